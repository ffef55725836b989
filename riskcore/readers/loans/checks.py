"""Checks on loans' values: impossible ones, codes for missing, and sudden breaks.

They only report. What such values mean is for the user to say.
"""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.columns import plain_name
from riskcore.data.quality import Quality
from riskcore.messages import Remedy
from riskcore.readers.formats.ratios import PERCENT_IN
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.outcomes import DAYS_PER_MONTH
from riskcore.readers.loans.sequences import BY_LOAN, EXITS
from riskcore.readers.loans.units import MONTHS_IN, change_of_unit

_period = pl.col(c.PERIOD)

_LEAST_LOANS = 10  # for a break to be the file's, and not a few loans' own
_FRACTIONS_BELOW = {"rate": 0.2, "ltv": 2, "original_ltv": 2}
_GAP = 5  # times that, from which a value is a percentage
_SERIOUS_SHARE = 0.01  # of the rows

_UNIT_JUMP = 30  # a ratio from one period to the next
_LEAST_SHARE_JUMPING = 0.1

_LONGEST_MONTH = 31
_MOST_DAYS_SKIPPED = 180
_ARREARS_CODES = (99, 999, 9999)

_CODES = (0, -1, -9, *(sign * (10**nines - 1) for nines in range(2, 13) for sign in (1, -1)))
_NEVER_ZERO = re.compile(r"score|fico|ltv|rate|income|value|term|balance|dti")
_VALUES_SAMPLED = 20_000
_LEAST_DISTINCT_VALUES = 8  # with fewer, the column is a set of codes itself

_POSSIBLE = {  # rates and LTVs in percent, and terms in months
    "balance": (0, np.inf),
    "original_balance": (0, np.inf),
    "ltv": (0, 300),
    "original_ltv": (0, 300),
    "rate": (-5, 100),
    "term": (1, 720),
}


def check_units(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> None:
    """Warn where many loans' values jump at once, as when a new system writes another unit."""
    for role in ("balance", "ltv", "rate"):
        name = roles.get(role, "")
        if name not in frame.columns:
            continue
        size = pl.when(pl.col(name) > 0).then(pl.col(name))
        ratio = size / BY_LOAN.before(size)
        jumps = ~ratio.is_between(1 / _UNIT_JUMP, _UNIT_JUMP) & ~EXITS
        if not frame.select(jumps.any()).item():
            continue
        periods = _periods_with_many(frame, jumps)
        if len(periods):
            jump = frame.select(ratio.filter(jumps & (_period == periods[0])).median()).item()
            statement = change_of_unit(role, jump, calendar.label(periods[0] - 1))
            quality.note(
                frame,
                jumps & _period.is_in(periods.implode()),
                f"Change of unit in '{name}'",
                f"on {{loans}} it jumps more than {_UNIT_JUMP}-fold, first in "
                f"{calendar.name(periods[0])}. Results are wrong until the column "
                "has one unit throughout. State both units, and it is converted.",
                serious=True,
                subject=name,
                remedy=Remedy("unit", f"{name}={statement}"),
            )


def _periods_with_many(frame: pl.DataFrame, jumps: pl.Expr) -> pl.Series:
    periods = frame.select(_period, jumps=jumps).group_by(c.PERIOD)
    totals = periods.agg(loans=pl.col("jumps").sum(), share=pl.col("jumps").mean())
    many = totals.filter(pl.col("loans") >= _LEAST_LOANS, pl.col("share") > _LEAST_SHARE_JUMPING)
    return many[c.PERIOD].sort()


def check_arrears(
    frame: pl.DataFrame, roles: Mapping[str, str], calendar: Calendar, quality: Quality
) -> None:
    """Warn where arrears grow much faster than time passes, which a code such as 999 explains."""
    if not (name := roles.get("delinquency")):
        return
    late = pl.col(c.DAYS_LATE)
    days_elapsed = (_period - BY_LOAN.before(_period)) * calendar.months * _LONGEST_MONTH
    leaps = late - BY_LOAN.before(late) > days_elapsed + _MOST_DAYS_SKIPPED
    reached = set(frame.select(late.filter(leaps).unique()).to_series())
    codes = [code for code in _ARREARS_CODES if reached & {code, code * DAYS_PER_MONTH}]
    if codes:
        quality.suspects[name] = sorted({*quality.suspects.get(name, ()), *codes})
    quality.note(
        frame,
        leaps,
        f"Leaps in '{name}'",
        "{rows} of {loans} fall behind by over half a year more than the time that passed, and "
        "count as defaults. If the value stands for missing, say so.",
        serious=True,
        subject=name,
        remedy=Remedy("missing", f"{name}={codes[0]}" if codes else ""),
    )


def placeholders(frame: pl.DataFrame) -> dict[str, list[float]]:
    """By column, the round codes that stand well apart from all of its other values."""
    found = {
        column.name: _placeholders_in(column)
        for column in frame.select(pl.selectors.float())
        if not column.name.startswith(c.PREFIX)
    }
    return {name: codes for name, codes in found.items() if codes}


def _placeholders_in(column: pl.Series) -> list[float]:
    values = column.drop_nulls().to_numpy()
    sample = values[:: 1 + len(values) // _VALUES_SAMPLED]
    others = sample[~np.isin(sample, _CODES)]
    if len(np.unique(others)) < _LEAST_DISTINCT_VALUES:
        return []
    # Amounts have long upper tails, so a code must stand further off above than below.
    low, lower_quartile, upper_quartile, high = np.quantile(others, [0.005, 0.25, 0.75, 0.995])
    floor = low - (upper_quartile - lower_quartile) / 4
    ceiling = high + (high - low) / 2
    zero_is_suspect = bool(_NEVER_ZERO.search(plain_name(column.name)))
    far = values[(values < floor) | (values > ceiling)]
    return [code for code in _CODES if (code or zero_is_suspect) and code in far]


def check_values(frame: pl.DataFrame, roles: Mapping[str, str], memo: Memo) -> None:
    """Report suspected codes for missing, impossible values, and rows before origination."""
    for name, codes in memo.quality.suspects.items():
        if name in frame.columns:
            for code in codes:
                _report_placeholder(frame, name, code, memo.quality)
    for role in _POSSIBLE:
        if roles.get(role) in frame.columns:
            _report_impossible(frame, roles[role], role, memo)
    for role, edge in _FRACTIONS_BELOW.items():
        if roles.get(role) in frame.columns:
            _report_mixed_units(frame, roles[role], edge, memo.quality)
    memo.quality.note(
        frame,
        pl.col(c.AGE) < -1,  # a first report may come one period early
        "Rows before origination",
        "{rows} of {loans}. Check the origination dates.",
        serious=True,
        subject=roles.get("origination") or roles.get("age", ""),
    )


def _report_mixed_units(frame: pl.DataFrame, name: str, edge: float, quality: Quality) -> None:
    """Loans that start in two groups about a hundred times apart, with next to none between."""
    first = frame.select(pl.col(name).filter(BY_LOAN.first & (pl.col(name) > 0))).to_series()
    values = first.to_numpy()
    small, large = values[values < edge], values[values >= _GAP * edge]
    if min(len(small), len(large)) < max(_LEAST_LOANS, _SERIOUS_SHARE * len(values)):
        return
    between = len(values) - len(small) - len(large)
    if between < len(small) / 10 and 50 < np.median(large) / np.median(small) < 200:
        quality.note(
            frame,
            BY_LOAN.first & pl.col(name).is_between(0, edge, closed="none"),
            f"Two units in '{name}'",
            "{loans} seem to be in fractions, and the others in percent. Write all in one unit.",
            serious=True,
            subject=name,
            kind="suspect data",
        )


def _report_placeholder(frame: pl.DataFrame, name: str, code: float, quality: Quality) -> None:
    coded = pl.col(name) == code
    share = frame.select(coded.mean()).item() or 0
    quality.note(
        frame,
        coded,
        f"Suspect {code} in '{name}'",
        "{rows} of {loans}, far from all other values. If it stands for missing, say so.",
        serious=code != 0 or share > _SERIOUS_SHARE,
        subject=name,
        remedy=Remedy("missing", f"{name}={code}"),
        kind="suspect data",
    )


def _report_impossible(frame: pl.DataFrame, name: str, role: str, memo: Memo) -> None:
    low, high = _POSSIBLE[role]
    unit = memo.units[name].value if name in memo.units else ""
    scale = (PERCENT_IN | MONTHS_IN).get(unit, 1)
    value = pl.col(name)
    reported_already = value.is_in([float(code) for code in memo.quality.suspects.get(name, [])])
    outside = ~(value * scale).is_between(low, high)
    impossible = frame.select(outside & ~reported_already).to_series()
    limits = f"below {low / scale:g} or above {high / scale:g}" if high < np.inf else f"below {low}"
    memo.quality.note(
        frame,
        pl.lit(impossible),
        f"Impossible values in '{name}'",
        f"{{rows}} of {{loans}} are {limits}.",
        serious=impossible.sum() > _SERIOUS_SHARE * impossible.count(),
        subject=name,
        kind="suspect data",
    )
