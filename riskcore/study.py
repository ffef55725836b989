"""The user's choices: the dashboard's state, a saved file, and input to the command line."""

import base64
import json
import zlib
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from riskcore.cohorts.regression import CohortSpec
from riskcore.data.definitions import Definitions
from riskcore.forecast.loss import LossAssumptions
from riskcore.forecast.scenario import Scenario
from riskcore.messages import RiskcoreError
from riskcore.models.spec import Spec
from riskcore.validation.backtests import BacktestPlan

FORMAT = "riskcore study"
FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Study:
    """It holds no loan rows. `variants` are models kept for comparison with `spec`.

    `scenario` is the one being worked on; `scenarios` are saved, with their weights.
    """

    definitions: Definitions = field(default_factory=Definitions)
    spec: Spec = field(default_factory=Spec)
    variants: dict[str, Spec] = field(default_factory=dict)
    scenario: Scenario | None = None
    scenarios: tuple[Scenario, ...] = ()
    cohorts: CohortSpec = field(default_factory=CohortSpec)
    seed: int = 0
    loss: LossAssumptions = field(default_factory=LossAssumptions)
    plan: BacktestPlan = field(default_factory=BacktestPlan)

    @property
    def weighted_scenarios(self) -> tuple[Scenario, ...]:
        """Those over which allowances are averaged."""
        return self.scenarios or (Scenario(),)

    @property
    def compared_scenarios(self) -> list[Scenario]:
        """The baseline, the saved scenarios and the one being worked on."""
        named = {each.name: each for each in (Scenario(), *self.scenarios)}
        current = self.scenario or Scenario()
        twin = named.setdefault(current.name, current)
        if (twin.paths, [s for s in twin.shocks if s.change]) != (
            current.paths,
            [s for s in current.shocks if s.change],
        ):
            named["Current"] = replace(current, name=f"{current.name}, changed")
        return list(named.values())

    def to_json(self) -> str:
        choices = TypeAdapter(Study).dump_python(self, mode="json")
        return json.dumps({"format": FORMAT, "version": FORMAT_VERSION} | choices, indent=2)

    def save(self, path: str | PathLike[str]) -> None:
        Path(path).write_text(self.to_json() + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Study":
        return cls.from_json(Path(path).read_bytes(), Path(path).name)

    @classmethod
    def from_json(cls, text: str | bytes, name: str = "The study") -> "Study":
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
            raise RiskcoreError(f"{name} is not a riskcore study, or is damaged. Save it again.")
        version = content.pop("version", None)
        if version != FORMAT_VERSION:
            raise RiskcoreError(
                f"{name} has format version {version}, and this riskcore reads version "
                f"{FORMAT_VERSION}. Upgrade riskcore to open it."
            )
        try:
            return TypeAdapter(cls).validate_python(content, extra="forbid")
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise RiskcoreError(
                f"{name} is damaged at '{place}': {first['msg']}. Correct it, or save it again."
            ) from None


def scenario_link(scenario: Scenario) -> str:
    """A scenario as text for a URL, led by its format's version."""
    paths = {name: tuple(float(f"{v:.7g}") for v in path) for name, path in scenario.paths.items()}
    packed = zlib.compress(
        TypeAdapter(Scenario).dump_json(replace(scenario, paths=paths), exclude_defaults=True)
    )
    return "1." + base64.urlsafe_b64encode(packed).decode().rstrip("=")


def scenario_from_link(text: str) -> Scenario:
    version, _, packed = text.partition(".")
    try:
        if version == "1":
            content = zlib.decompressobj().decompress(
                base64.urlsafe_b64decode(packed + "=="), 2**20
            )
            return TypeAdapter(Scenario).validate_json(content)
    except (ValueError, zlib.error):
        pass
    raise RiskcoreError(
        "The link's scenario is cut off, or from a newer riskcore. Ask for the whole link."
    )
