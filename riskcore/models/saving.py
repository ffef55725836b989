"""A fitted model as plain JSON values, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from riskcore.messages import Caution
from riskcore.models.families.hazard import HazardModel
from riskcore.models.families.mixture import MixtureModel
from riskcore.models.families.transition import TransitionModel
from riskcore.models.model import Model

_KINDS: dict[str, type[Model]] = {
    "hazards": HazardModel,
    "transitions": TransitionModel,
    "mixture": MixtureModel,
}


def plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so they are written as text."""
    if isinstance(value, Caution):
        return {"warning": str(value)}
    if isinstance(value, pd.DataFrame):
        return [
            {
                "name": name,
                "numeric": value[name].dtype.kind == "f",
                "values": plain(value[name].tolist()),
            }
            for name in value
        ]
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def note_from(saved: Any) -> str:
    return Caution(saved["warning"]) if isinstance(saved, dict) else str(saved)


def save_model(model: Model) -> dict[str, Any]:
    return {"kind": next(name for name, kind in _KINDS.items() if type(model) is kind)} | plain(
        model
    )


def load_model(saved: Mapping[str, Any]) -> Model:
    kind = _KINDS[saved["kind"]]
    values: dict[str, Any] = {
        "table": _table(saved["table"]),
        "tables": {name: _table(each) for name, each in saved["tables"].items()},
        "notes": tuple(map(note_from, saved["notes"])),
    }
    types = get_type_hints(kind)
    for field in fields(kind):
        if field.name in saved and field.name not in values:
            values[field.name] = TypeAdapter(types[field.name]).validate_python(
                saved[field.name], extra="forbid"
            )
    return kind(**values)


def _table(columns: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            each["name"]: np.array(each["values"], float) if each["numeric"] else each["values"]
            for each in columns
        }
    )
