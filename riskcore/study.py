"""The user's choices: the dashboard's state, a saved file, and input to the command line."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from riskcore.data.definitions import Definitions
from riskcore.forecast.loss import LossAssumptions
from riskcore.forecast.scenario import Scenario
from riskcore.messages import RiskcoreError
from riskcore.models.spec import Spec
from riskcore.validation.windows import MacroPath

FORMAT = "riskcore study"
FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Study:
    """It holds no loan rows. `variants` are models kept for comparison with `spec`."""

    definitions: Definitions = field(default_factory=Definitions)
    spec: Spec = field(default_factory=Spec)
    variants: dict[str, Spec] = field(default_factory=dict)
    scenario: Scenario | None = None
    loss: LossAssumptions = field(default_factory=LossAssumptions)
    first_origin: str | int | None = None
    refit_every: int | None = None
    macro_path: MacroPath = "forecast"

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
