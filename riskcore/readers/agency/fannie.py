"""Fannie Mae's single-family files: the single file, and the legacy pair."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from riskcore.messages import Caution
from riskcore.readers.agency import fields as f
from riskcore.readers.agency.fields import LOAN, PERIOD, Layout
from riskcore.readers.agency.history import NOTES, status

_WIDTHS = (108, 110, 113, 114)
_ACQUISITION_WIDTHS = range(23, 27)
_PERFORMANCE_WIDTHS = range(28, 32)
_ABSENT = 999  # a position beyond any file's width, which reads as blank
_SLASHED_DATE = r"\d\d?/(\d\d?/)?\d{4}"

# The single file's position for each field of the legacy files, in their order.
_ACQUISITION = (
    2, 4, 5, 8, 10, 13, 14, 15, 20, 21, 22, 23, 24, 26, 27, 28, 29, 30, 31, 33, 34, 35, 25,
)  # fmt: skip
_PERFORMANCE = (
    2, 3, 6, 9, 12, 16, 17, 18, 19, 32, 40, 42, 44, 45, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61,
    62, 63, 64,
)  # fmt: skip

Position = Callable[[int], int]
Month = Callable[[int], pl.Expr]


def _origination(at: Position, month: Month = f.month) -> dict[str, pl.Expr]:
    return {
        LOAN: f.text(at(2)),
        "origination_month": month(at(14)),
        "term_months": f.whole(at(13)),
        "original_balance": f.number(at(10)),
        "original_rate": f.number(at(8)),
        "original_ltv": f.whole(at(20)),
        "original_cltv": f.whole(at(21)),
        "credit_score": pl.coalesce(
            pl.min_horizontal(f.whole(at(24)), f.whole(at(25))), f.whole(at(111))
        ),
        "dti": f.whole(at(23)),
        "borrowers": f.whole(at(22)),
        "units": f.whole(at(29)),
        "insurance_percent": f.whole(at(34)).fill_null(0),
        "channel": f.code(at(4)),
        "first_time_buyer": f.code(at(26), "U"),
        "purpose": f.code(at(27)),
        "property_type": f.code(at(28)),
        "occupancy": f.code(at(30), "U"),
        "state": f.code(at(31)),
    }


def _contract(month: Month) -> dict[str, pl.Expr]:
    """Only the single file has these. Interest-only ends a month before principal is due."""
    interest_only = pl.coalesce((month(38) - month(14) - 1).cast(pl.Float32), f.whole(13))
    return {
        "interest_only_months": pl.when(f.flag(37, "Y")).then(interest_only),
        "first_reset_months": f.whole(90),
        "reset_every_months": f.whole(91),
        "margin": f.whole(99),
        "rate_cap": (f.number(8) + f.number(98)).cast(pl.Float32),
        "reset_cap": f.whole(97),
    }


def _performance(at: Position, month: Month = f.month) -> dict[str, pl.Expr]:
    disposed = month(at(53))
    expenses = f.total(*map(at, (54, 55, 56, 57, 58, 64)))
    proceeds = f.total(*map(at, (59, 60, 61, 62)))
    return {
        LOAN: f.text(at(2)),
        PERIOD: month(at(3)),
        "interest_rate": f.number(at(9)),
        "balance": pl.coalesce(f.number(at(12), 0), f.number(at(46), 0)),
        "maturity_month": month(at(19)),
        **status(at(40), at(44)),
        "modified": f.flag(at(42), "Y"),
        "forbearance": f.flag(at(102), "F"),
        "resolution_month": disposed,
        "net_costs": pl.when(disposed.is_not_null()).then(expenses - proceeds),
        "months_unpaid": (disposed - month(at(51))).cast(pl.Int16),
        "interest_free": f.whole(at(63)),
    }


def _legacy(order: tuple[int, ...]) -> Position:
    return lambda position: order.index(position) + 1 if position in order else _ABSENT


def _as_published(position: int) -> int:
    return position


def recognise(fields: list[str]) -> Layout | None:
    """The layout whose width, loan id and dates a first record fits, if any."""
    width = len(fields)
    if width >= min(_WIDTHS) and re.fullmatch(r"\d+ \d\d?(19|20)\d\d", " ".join(fields[1:3])):
        return _single_file(fields)
    if not re.fullmatch(r"\d{12}", fields[0]):
        return None
    if width in _ACQUISITION_WIDTHS and re.fullmatch(_SLASHED_DATE, fields[7]):
        columns = _origination(_legacy(_ACQUISITION))
    elif width in _PERFORMANCE_WIDTHS and re.fullmatch(_SLASHED_DATE, fields[1]):
        columns = _performance(_legacy(_PERFORMANCE))
    else:
        return None
    return Layout("fannie-mae-legacy", "Fannie Mae", columns, notes=NOTES)


def _single_file(fields: list[str]) -> Layout:
    width = len(fields)
    origination = fields[13]
    maturity = fields[18]
    month = f.month if "/" in origination + maturity else f.plain_month
    columns = _origination(_as_published, month) | _performance(_as_published, month)
    columns |= _contract(month)
    layout = Layout("fannie-mae", "Fannie Mae", columns, paired=False, notes=NOTES)
    ends_on_separator = width - 1 in _WIDTHS and not fields[-1]
    if width in _WIDTHS or ends_on_separator:
        return layout
    wider = Caution(
        f"The file has {width} fields; the known layouts have 108, 110, 113 or 114. "
        "Any fields added at the end are ignored.",
        "reading",
    )
    return replace(layout, cautions=(wider,))
