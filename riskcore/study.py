"""The user's choices: the dashboard's state, a saved file, and input to the command line."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import GetPydanticSchema, TypeAdapter, ValidationError
from pydantic_core import core_schema

from riskcore.cohorts.regression import CohortSpec
from riskcore.data.definitions import Definitions
from riskcore.data.portfolio import Portfolio
from riskcore.explore.view import View
from riskcore.fitted import DataRecord, Fitted
from riskcore.forecast.collateral import ltv_name
from riskcore.forecast.experience import experience_of
from riskcore.forecast.lgd import COLLATERAL_FIELDS, Lgd, fit_lgd
from riskcore.forecast.limits import LendingLimit
from riskcore.forecast.loss import LossAssumptions, Overlay
from riskcore.forecast.projection import Projection, Projector
from riskcore.forecast.years import BalanceSheet
from riskcore.messages import Progress, RiskcoreError, Unsupported, silent
from riskcore.models.fitting import fit
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.readers.formats import STUDY_FORMAT
from riskcore.resources import version, write_file
from riskcore.results import Results
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.scenarios.presets import preset
from riskcore.scenarios.scenario import CHANGED, Scenario
from riskcore.screening.ranking import Ranking, screen
from riskcore.validation.plan import BacktestPlan

FORMAT = STUDY_FORMAT
FORMAT_VERSION = 6


def _load_fitted(saved: Any) -> Fitted | None:
    try:
        return None if saved is None else Fitted.load(saved)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError("the fitted model is not as it was saved") from None


_KEPT_APART = GetPydanticSchema(
    lambda *_: core_schema.no_info_plain_validator_function(
        _load_fitted,
        serialization=core_schema.plain_serializer_function_ser_schema(lambda f: f and f.saved),
    )
)


@dataclass(frozen=True, kw_only=True)
class Study:
    """Every choice behind an analysis, and no loan rows.

    `variants` are models kept for comparison with `spec`.
    `scenario` is the one being worked on; `scenarios` are saved, with their weights. `overlays`
    are added to the allowances. `view` is what an `Analysis` looks at, and `bands` are the edges
    by which it stratifies. `balance_sheet` is that of the table by year, and `limit` the lending
    limit that is tried. `fitted` is set by `with_fit`, and `results` by `riskcore.with_results`.
    """

    definitions: Definitions = field(default_factory=Definitions)
    spec: Spec = field(default_factory=Spec)
    variants: dict[str, Spec] = field(default_factory=dict)
    baseline: MacroBaseline = field(default_factory=MacroBaseline)
    scenario: Scenario | None = None
    scenarios: tuple[Scenario, ...] = ()
    cohorts: CohortSpec = field(default_factory=CohortSpec)
    seed: int = 0
    loss: LossAssumptions = field(default_factory=LossAssumptions)
    overlays: tuple[Overlay, ...] = ()
    plan: BacktestPlan = field(default_factory=BacktestPlan)
    backtest_horizon: int | None = None
    screening_horizon: int | None = None
    screening_state: int | None = None
    view: View = field(default_factory=View)
    bands: dict[str, tuple[float, ...]] = field(default_factory=dict)
    balance_sheet: BalanceSheet = "run-off"
    limit: LendingLimit = field(default_factory=LendingLimit)
    results: Results | None = field(default=None, compare=False, repr=False)
    fitted: Annotated[Fitted | None, _KEPT_APART] = field(default=None, compare=False, repr=False)

    def with_fit(self, portfolio: Portfolio, model: Model | None = None) -> "Study":
        """With a model and LGD for the portfolio, ready to save. A saved model keeps its record."""
        if (saved := self.saved_for(self.spec)) and model is None:
            return self if saved.differences(portfolio) else self.with_fit(portfolio, saved.model)
        model = model or fit(portfolio, self.spec)
        lgd = None
        with suppress(Unsupported):
            lgd = fit_lgd(portfolio, self.loss)
        definitions = portfolio.definitions
        if portfolio.calendar.dated:
            # A file with one date does not show the length of its period.
            definitions = replace(definitions, frequency=portfolio.calendar.frequency)
        experience = experience_of(model, portfolio) if portfolio.timed else None
        fitted = Fitted(DataRecord.of(portfolio), model, lgd, experience)
        return replace(self, definitions=definitions, spec=model.spec, fitted=fitted)

    def with_stress(self, portfolio: Portfolio) -> "Study":
        """If no scenario is chosen yet, with a severe recession, where the data allows one."""
        if self.scenario:
            return self
        try:
            return replace(self, scenario=preset("Severe", portfolio))
        except RiskcoreError:
            return replace(self, scenario=Scenario())

    def screen(self, portfolio: Portfolio) -> Ranking:
        """The covariates by Information Value, with the study's bins, horizon and state."""
        spec = self.spec
        return screen(
            portfolio,
            horizon=self.screening_horizon,
            threshold=spec.min_iv,
            binning=spec.binning,
            bins=spec.bins,
            state=self.screening_state,
        )

    def saved_for(self, spec: Spec) -> Fitted | None:
        """The saved fit, if it is of this spec."""
        return self.fitted if self.fitted and self.fitted.model.spec == spec else None

    def model_for(self, portfolio: Portfolio, progress: Progress = silent) -> Model:
        """The saved model if `spec` still describes it, and otherwise a new fit."""
        saved = self.saved_for(self.spec)
        return saved.model_for(portfolio) if saved else fit(portfolio, self.spec, progress=progress)

    def projector(self, portfolio: Portfolio, model: Model) -> Projector:
        """With the saved LGD, for as long as its settings are those chosen."""
        saved = self.saved_for(model.spec)
        experience = saved.experience if saved else None
        lgd = self._saved_lgd(portfolio, model)
        return Projector(model, portfolio, self.loss, lgd, experience, self.baseline)

    def _saved_lgd(self, portfolio: Portfolio, model: Model) -> Lgd | None:
        saved = self.saved_for(model.spec)
        if saved is None or saved.lgd is None:
            return None
        lgd = saved.lgd
        # A collateral-based LGD is all assumptions, so there is no estimate to keep.
        if lgd.method == "collateral" or (lgd.method == "fitted" and not ltv_name(portfolio)):
            return None
        read = ("lgd", "lgd_method", *COLLATERAL_FIELDS)
        unchanged = all(getattr(lgd.assumptions, name) == getattr(self.loss, name) for name in read)
        return lgd if unchanged else None

    def project(
        self, portfolio: Portfolio, scenario: Scenario | None = None, model: Model | None = None
    ) -> Projection:
        """The whole book today, whatever the view, with the saved model and LGD if any."""
        return self.projector(portfolio, model or self.model_for(portfolio)).project(scenario)

    @property
    def weighted_scenarios(self) -> tuple[Scenario, ...]:
        """Those over which allowances are averaged."""
        return self.scenarios or (Scenario(),)

    @property
    def compared_scenarios(self) -> list[Scenario]:
        """The baseline, the saved scenarios and the one being worked on."""
        named = {each.name: each for each in (Scenario(), *self.scenarios)}
        current = self.scenario or Scenario()
        if named.setdefault(current.name, current).canonical != current.canonical:
            return [*named.values(), replace(current, name=current.name + CHANGED)]
        return list(named.values())

    @property
    def checksum(self) -> str:
        """Of the choices that move the whole book's results today, and of the model's data."""
        moving = replace(self, view=View(), results=None, fitted=None)
        choices = TypeAdapter(Study).dump_json(moving, exclude_defaults=True)
        data = self.fitted.data.digest if self.fitted else ""
        return hashlib.sha256(choices + data.encode()).hexdigest()[:32]

    def to_json(self) -> str:
        """The text of a study file."""
        about = {"format": FORMAT, "version": FORMAT_VERSION, "product": version()}
        return json.dumps(about | TypeAdapter(Study).dump_python(self, mode="json"), indent=1)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the study file, which `load` opens in this and every later release."""
        write_file(Path(path), f"{self.to_json()}\n".encode())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Study":
        """Open a study file."""
        return cls.from_json(Path(path).read_bytes(), Path(path).name)

    @classmethod
    def from_json(cls, text: str | bytes, name: str = "The study") -> "Study":
        """From the text of a study file. `name` stands for it in messages."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise RiskcoreError(f"{name} is not a riskcore study, or is damaged. Save it again.")
        found = content.pop("version", None)
        content.pop("product", None)
        if found not in range(1, FORMAT_VERSION + 1):
            raise RiskcoreError(
                f"{name} has format version {found}, and this riskcore reads versions "
                f"up to {FORMAT_VERSION}. Upgrade riskcore to open it."
            )
        if found == 1 and isinstance(content.setdefault("loss", {}), dict):
            content["loss"].setdefault("stage_rule", "12-month")  # the only rule that it had
        if found < 3:
            content.setdefault("baseline", {"method": "var"})  # the only one that they had
        try:
            return TypeAdapter(cls).validate_python(content, extra="forbid")
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise RiskcoreError(
                f"{name} is damaged at '{place}': "
                f"{first['msg'].removeprefix('Value error, ')}. Correct it, or save it again."
            ) from None
