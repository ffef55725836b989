"""Sudden changes along loans' histories, which point to a fault in the export."""

from collections.abc import Mapping

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.quality import Quality
from riskcore.data.sequences import BY_LOAN
from riskcore.data.spells import EXITS

_period = pl.col(c.PERIOD)
_LEAST_LOANS = 10
_UNIT_STEP = 30
_MOST_DAYS_SKIPPED = 180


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
