"""Values that cannot be right, or that look like codes for missing."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.memo import Memo
from riskcore.data.values import plain_name

_CODES = (0, -1, -9, -99, -999, -9999, 99, 999, 9999, 99999, 999999)
_POSSIBLE = {
    "balance": (0, np.inf),
    "original_balance": (0, np.inf),
    "ltv": (0, 300),
    "original_ltv": (0, 300),
    "rate": (-5, 100),
    "term": (1, 720),
}
_NEVER_ZERO = re.compile(r"score|fico|ltv|rate|income|value|term|balance|dti")


def placeholders(frame: pl.DataFrame) -> dict[str, list[float]]:
    """Round codes that stand well apart from all of a column's other values."""
    found: dict[str, list[float]] = {}
    for column in frame.select(pl.selectors.float()):
        if column.name.startswith(c.PREFIX):
            continue
        values = column.drop_nulls().to_numpy()
        rest = values[:: 1 + len(values) // 20_000]
        rest = rest[~np.isin(rest, _CODES)]
        if len(np.unique(rest)) < 8:
            continue
        low, lower, upper, high = np.quantile(rest, [0.005, 0.25, 0.75, 0.995])
        for code in _CODES:
            apart = code > high + (high - low) / 2 or code < low - (upper - lower) / 4
            likely = code or _NEVER_ZERO.search(plain_name(column.name))
            if apart and likely and (values == code).any():
                found.setdefault(column.name, []).append(code)
    return found


def check_values(frame: pl.DataFrame, roles: Mapping[str, str], memo: Memo) -> None:
    """Report only: what such values mean is for the user to say."""
    quality = memo.quality
    for name, codes in quality.suspects.items():
        for code in codes if name in frame.columns else ():
            flags = pl.col(name) == code
            common = frame.select(flags.mean()).item() or 0
            quality.note(
                frame,
                flags,
                f"Suspect {code} in '{name}'",
                "{rows} of {loans}, far from all other values. If it stands for missing, say so "
                f"on the Data page (--missing {name}={code}).",
                serious=bool(code) or common > 0.01,
            )
    for role, (low, high) in _POSSIBLE.items():
        if (name := roles.get(role, "")) in frame.columns:
            value, codes = pl.col(name), quality.suspects.get(name, [])
            scale = min(memo.decisions.get("ltv" if "ltv" in role else role, 1), 1)
            outside = ~(value * scale).is_between(low, high) & ~value.is_in(list(map(float, codes)))
            impossible = frame.select(outside).to_series()
            quality.note(
                frame,
                pl.lit(impossible),
                f"Impossible values in '{name}'",
                f"{{rows}} of {{loans}} are below {low}"
                + (f" or above {high / scale:g}." if high < np.inf else "."),
                serious=impossible.sum() > 0.01 * impossible.count(),
            )
    quality.note(
        frame,
        pl.col(c.AGE) < -1,
        "Rows before origination",
        "{rows} of {loans}. Check the origination dates.",
        serious=True,
    )
