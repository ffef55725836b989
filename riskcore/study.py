"""The user's choices: the dashboard's state, a saved file, and input to the command line."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import GetPydanticSchema, TypeAdapter, ValidationError
from pydantic_core import core_schema

from riskcore.cohorts.regression import CohortSpec
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_span
from riskcore.data.definitions import Definitions
from riskcore.data.portfolio import Portfolio
from riskcore.explore.view import View
from riskcore.fitted import DataRecord, Fitted, long_run_of
from riskcore.forecast.collateral import ltv_name
from riskcore.forecast.experience import experience_of
from riskcore.forecast.lgd import COLLATERAL_FIELDS, Lgd, fit_lgd
from riskcore.forecast.limits import LendingLimit
from riskcore.forecast.loss import LossAssumptions, Overlay
from riskcore.forecast.projection import Projection, Projector
from riskcore.forecast.years import BalanceSheet
from riskcore.messages import (
    Caution,
    Note,
    Progress,
    Remedy,
    RiskcoreError,
    Unsupported,
    listing,
    silent,
)
from riskcore.models.fitting import fit
from riskcore.models.model import Model
from riskcore.models.spec import Spec
from riskcore.readers.formats import STUDY_FORMAT
from riskcore.resources import version, write_file
from riskcore.results import Results
from riskcore.scenarios.baseline import MacroBaseline
from riskcore.scenarios.older import with_footing
from riskcore.scenarios.presets import from_today, preset
from riskcore.scenarios.scenario import CHANGED, Scenario
from riskcore.screening.ranking import Ranking, screen
from riskcore.validation.plan import BacktestPlan

FORMAT = STUDY_FORMAT
FORMAT_VERSION = 6
_OF_LGD = ("lgd", "lgd_method", *COLLATERAL_FIELDS)


def _load_fitted(saved: Any) -> Fitted | None:
    try:
        return None if saved is None else Fitted.load(saved)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        place = error if isinstance(error, RiskcoreError) else ""
        raise ValueError(f"the fitted model is not as it was saved{place}") from None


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

    def __post_init__(self) -> None:
        """Scenarios are known by their names, so a repeated one gets a number."""
        named: dict[str, Scenario] = {}
        for each in self.scenarios:
            names = (each.name + (f" ({n})" if n > 1 else "") for n in range(1, len(named) + 2))
            name = next(name for name in names if name not in named)
            named[name] = each if name == each.name else replace(each, name=name)
        object.__setattr__(self, "scenarios", tuple(named.values()))

    def with_fit(self, portfolio: Portfolio, model: Model | None = None) -> "Study":
        """With a model and LGD for the portfolio, ready to save. A saved model keeps its record."""
        study = self.footed_on(portfolio)
        if (saved := self.saved_for(self.spec)) and model is None:
            if saved.approved or saved.differences(portfolio):
                return study
            model = replace(saved.model, spec=self.spec)
        self._check_approval()
        model = model or fit(portfolio, self.spec)
        lgd = long_run = None
        with suppress(Unsupported):
            lgd = fit_lgd(portfolio, self.loss)
        with suppress(Unsupported):
            long_run = long_run_of(portfolio) if portfolio.timed else None
        definitions = portfolio.definitions
        if portfolio.calendar.dated:
            # A file with one date does not show the length of its period.
            definitions = replace(definitions, frequency=portfolio.calendar.frequency)
        experience = experience_of(model, portfolio) if portfolio.timed else None
        fitted = Fitted(DataRecord.of(portfolio), model, lgd, experience, long_run)
        return replace(study, definitions=definitions, spec=model.spec, fitted=fitted)

    def with_approval(self, by: str) -> "Study":
        """Its fitted model then labels every result, and is not refitted unless it is dropped."""
        if not (by.strip() and self.fitted):
            raise RiskcoreError("An approval needs a fitted model, and says who gave it and when.")
        return replace(self, fitted=replace(self.fitted, approved=" ".join(by.split())))

    def with_scenarios(self, change: Callable[[Scenario], Scenario]) -> "Study":
        """With each of its scenarios changed, the baseline's too."""
        own_view, current = (
            each and change(each) for each in (self.baseline.scenario, self.scenario)
        )
        baseline = replace(self.baseline, scenario=own_view)
        saved = tuple(map(change, self.scenarios))
        return replace(self, baseline=baseline, scenario=current, scenarios=saved)

    def footed_on(self, portfolio: Portfolio) -> "Study":
        """With a record of what its scenarios set out from, where they have none yet."""

        def footed(scenario: Scenario) -> Scenario:
            named = {*scenario.paths, *(each.series for each in scenario.shocks)}
            with suppress(RiskcoreError):  # whatever uses it will say why
                return (
                    scenario
                    if named <= scenario.footing.keys()
                    else from_today(scenario, portfolio)
                )
            return scenario

        return self.with_scenarios(footed)

    def with_stress(self, portfolio: Portfolio) -> "Study":
        """If no scenario is chosen yet, with a severe recession, where the data allows one."""
        if self.scenario:
            return self
        try:
            saved = (each for each in self.scenarios if each.name == "Severe")
            return replace(self, scenario=next(saved, None) or preset("Severe", portfolio))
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
        """The saved fit, if it is of this spec. Switching the common factor needs no new one."""
        if not self.fitted:
            return None
        saved = self.fitted.model.spec
        return self.fitted if replace(spec, recalibrate=saved.recalibrate) == saved else None

    @property
    def refitted(self) -> list[str]:
        """The settings that are not those of the saved fit, and so have it learnt again."""
        if not self.fitted:
            return []
        was, lgd = vars(self.fitted.model.spec), self.fitted.lgd
        names = [
            name for name in was if name != "recalibrate" and was[name] != getattr(self.spec, name)
        ]
        return names + [
            name
            for name in _OF_LGD
            if lgd and getattr(lgd.assumptions, name) != getattr(self.loss, name)
        ]

    def notes_on(self, portfolio: Portfolio) -> list[Note]:
        """Whether results come from the saved fit, and on what data."""
        if not self.fitted:
            return []
        notes: list[Note] = []
        if changed := self.refitted:
            what = "its LGD is" if self.saved_for(self.spec) else "PD and LGD are"
            text = (
                f"These settings are not those of the saved model: {listing(changed)}. So {what} "
                f"worked out anew, from {portfolio.name}."
            )
            notes.append(Caution(text, "other data", "refit"))
        if self.saved_for(self.spec):
            notes += [*self.fitted.label, *self.fitted.differences(portfolio)]
        return notes

    def period_of_results(self, calendar: Calendar) -> int | None:
        """That for which its results were saved, if it has any on this calendar."""
        if not (self.results and self.results.date and self.fitted):
            return None
        if self.fitted.data.calendar != calendar:
            return None
        return read_span(self.results.date.split()[-1], calendar, "Its date")[-1]

    def _check_approval(self) -> None:
        if self.fitted and self.fitted.approved and self.refitted:
            raise RiskcoreError(
                f"The study's model is approved ({self.fitted.approved}), and these settings would "
                f"change it: {listing(self.refitted)}. Leave them as saved, or refit and give up "
                "the approval.",
                Remedy("refit"),
            )

    def model_for(self, portfolio: Portfolio, progress: Progress = silent) -> Model:
        """The saved model if `spec` still describes it, and otherwise a new fit."""
        self._check_approval()
        if saved := self.saved_for(self.spec):
            return replace(saved.model_for(portfolio), spec=self.spec)
        return fit(portfolio, self.spec, progress=progress)

    def projector(self, portfolio: Portfolio, model: Model) -> Projector:
        """With the saved LGD, for as long as its settings are those chosen."""
        self._check_approval()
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
        return None if set(self.refitted) & set(_OF_LGD) else lgd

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
            name = current.name + (" again" if current.name.endswith(CHANGED) else CHANGED)
            return [*named.values(), replace(current, name=name, source=None)]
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
        except (ValueError, RecursionError) as error:
            content = None
            if isinstance(error, json.JSONDecodeError) and FORMAT in error.doc[:1000]:
                place = f"line {error.lineno}, column {error.colno}"
                raise RiskcoreError(
                    f"{name} is damaged at {place}. Correct it, or save it again."
                ) from None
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
            study = TypeAdapter(cls).validate_python(content, extra="forbid")
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise RiskcoreError(
                f"{name} is damaged at '{place}': "
                f"{first['msg'].removeprefix('Value error, ')}. Correct it, or save it again."
            ) from None
        return study._with_older_scenarios() if found < 6 else study

    def _with_older_scenarios(self) -> "Study":
        """They held levels. Their start is worked out from whatever else the study recorded."""
        results = self.results
        footed = partial(with_footing, history=results.history if results else None)
        if self.fitted:
            data = self.fitted.data
            footed = partial(footed, roles=data.roles, months=data.calendar.months)
        study = self.with_scenarios(footed)
        if results and results.choices == self.checksum:
            return replace(study, results=replace(results, choices=study.checksum))
        return study
