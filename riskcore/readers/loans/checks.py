"""Checks on loans' values: impossible ones, codes for missing, and sudden breaks."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.columns import plain_name
from riskcore.data.quality import Quality
from riskcore.readers.loans.memo import Memo
from riskcore.readers.loans.sequences import BY_LOAN
from riskcore.readers.loans.spells import EXITS

_period = pl.col(c.PERIOD)
_LEAST_LOANS = 10
_UNIT_STEP = 30
_MOST_DAYS_SKIPPED = 180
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


def check_units(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> None:
    """Many loans' values move a hundredfold at once when a new system writes another unit."""
    for name in (roles.get(role, "") for role in ("balance", "ltv", "rate")):
        if name not in frame.columns:
            continue
        size = pl.when(pl.col(name) > 0).then(pl.col(name))
        ratio = size / BY_LOAN.before(size)
        jumps = ~ratio.is_between(1 / _UNIT_STEP, _UNIT_STEP) & ~EXITS
        if not frame.select(jumps.any()).item():
            continue
        periods = frame.select(_period, jumps=jumps).group_by(c.PERIOD)
        found = periods.agg(pl.col("jumps").sum(), share=pl.col("jumps").mean())
        found = found.filter(pl.col("jumps") >= _LEAST_LOANS, pl.col("share") > 0.1)
        if found.height:
            quality.note(
                frame,
                jumps & _period.is_in(found[c.PERIOD].implode()),
                f"Change of unit in '{name}'",
                f"on {{loans}} it jumps more than {_UNIT_STEP}-fold, first in "
                f"{calendar.name(found[c.PERIOD].sort()[0])}. Results are wrong until the column "
                "has one unit throughout.",
                serious=True,
            )


def check_arrears(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> None:
    """Arrears cannot grow much faster than time passes."""
    if not (name := roles.get("delinquency")):
        return
    late, elapsed = pl.col(c.DAYS_LATE), (_period - BY_LOAN.before(_period)) * calendar.months * 31
    leaps = late - BY_LOAN.before(late) > elapsed + _MOST_DAYS_SKIPPED
    values = frame.select(late.filter(leaps).unique()).to_series().to_list()
    codes = [code for code in (99, 999, 9999) if any(days in (code, 30 * code) for days in values)]
    if codes:
        quality.suspects[name] = sorted({*quality.suspects.get(name, ()), *codes})
    remedy = f" (--missing {name}={codes[0]})" if codes else ""
    quality.note(
        frame,
        leaps,
        f"Leaps in '{name}'",
        "{rows} of {loans} fall behind by over half a year more than the time that passed, and "
        f"count as defaults. If the value stands for missing, say so on the Data page{remedy}.",
        serious=True,
    )


def check_end(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> None:
    """Forecasts start from the last period, so a mistyped date or a partial export empties them."""
    periods = frame.select(_period, stays=~EXITS).group_by(c.PERIOD)
    recent = periods.agg(pl.col("stays").sum(), rows=pl.len()).sort(c.PERIOD).tail(13)
    most_later = pl.col("rows").shift(-1).cum_max(reverse=True)
    whole = recent.filter(pl.col("stays") >= _LEAST_LOANS, most_later < pl.col("stays") / 2)
    if whole.height and "period" in roles:
        last = whole[c.PERIOD][0]
        quality.note(
            frame,
            _period > last,
            "Thin last periods",
            f"most loans were last reported in {calendar.name(last)}, and forecasts cover only the "
            "very last period. Correct the dates of the later {rows}, or add the filter "
            f"{roles['period']}<={calendar.label(last)}.",
            serious=True,
        )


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
