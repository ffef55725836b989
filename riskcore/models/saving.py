"""A fitted model as plain JSON values, and back."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from riskcore.messages import Note, note_from
from riskcore.models.families import model_class
from riskcore.models.model import Model


def plain(value: Any) -> Any:
    """As dicts, lists, text and finite numbers. JSON has no infinity or NaN, so they are text."""
    if isinstance(value, Note):
        return value.as_dict()
    if isinstance(value, pd.DataFrame):
        return _save_table(value)
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value


def save_model(model: Model) -> dict[str, Any]:
    """Every field of the model, in a form that `json.dumps` takes and `load_model` reads."""
    return {"kind": model.kind} | plain(model)


def load_model(saved: Mapping[str, Any]) -> Model:
    """The model that `save_model` wrote, as an instance of its family's class in the table.

    Raises ValueError, KeyError or TypeError if the values are not those of such a model.
    """
    cls = model_class(saved["family"])
    if saved["kind"] != cls.kind:
        raise ValueError(f"a {saved['family']} model is not saved as '{saved['kind']}'")
    values: dict[str, Any] = {
        "table": _load_table(saved["table"]),
        "tables": {name: _load_table(each) for name, each in saved["tables"].items()},
        "notes": tuple(note_from(note) for note in saved["notes"]),
    }
    types = cls.field_types()
    for field in fields(cls):
        if field.name in saved and field.name not in values:
            adapter = TypeAdapter(types[field.name])
            values[field.name] = adapter.validate_python(saved[field.name], extra="forbid")
    return cls(**values)


def _save_table(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Column by column. `numeric` marks those in which "inf" and "nan" stand for numbers."""
    return [
        {"name": name, "numeric": column.dtype.kind == "f", "values": plain(column.tolist())}
        for name, column in table.items()
    ]


def _load_table(columns: list[dict[str, Any]]) -> pd.DataFrame:
    table = {}
    for column in columns:
        values = column["values"]
        # A DataFrame would take an empty list for numbers, where a Series does not.
        table[column["name"]] = np.array(values, float) if column["numeric"] else pd.Series(values)
    return pd.DataFrame(table)
