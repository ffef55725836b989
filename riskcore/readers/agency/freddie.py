"""Freddie Mac's origination and performance files, before and from Release 47."""

import re

import polars as pl

from riskcore.messages import Note
from riskcore.readers.agency import fields as f
from riskcore.readers.agency.fields import LOAN, PERIOD, Layout
from riskcore.readers.agency.history import NOTES, status

_LOAN_ID = r"[FA]\d{2,3}Q\d\d{6,7}"
_RELEASE_47_WIDTH = 35
_ROUNDING = 1  # dollars by which a stated loss may differ from its parts
_NOTE = Note(
    "Freddie Mac gives no origination date, so age is 1 in the month of the first payment.",
    "assumption",
    "origination_month",
)


def _origination() -> dict[str, pl.Expr]:
    """Release 47 moved the interest-only flag from 31 to 30; no other field there holds a Y."""
    return {
        LOAN: f.text(20),
        "origination_month": f.month(2, year_first=True) - 1,
        "maturity_month": f.month(4, year_first=True),
        "term_months": f.whole(22),
        "original_balance": f.number(11),
        "original_rate": f.number(13),
        "original_ltv": f.whole(12, 999),
        "original_cltv": f.whole(9, 999),
        "credit_score": f.whole(1, 9999),
        "dti": f.whole(10, 999),
        "borrowers": f.whole(23, 99),
        "units": f.whole(7, 99),
        "insurance_percent": f.whole(6, 999),
        "channel": f.code(14, "9"),
        "first_time_buyer": f.code(3, "9"),
        "purpose": f.code(21, "9"),
        "property_type": f.code(18, "99"),
        "occupancy": f.code(8, "9"),
        "state": f.code(17),
        "interest_only_months": pl.when(f.flag(30, "Y") | f.flag(31, "Y")).then(f.whole(22)),
    }


def _performance(width: int) -> dict[str, pl.Expr]:
    # Up to Release 47, proceeds were positive and expenses and losses negative.
    sign = 1 if width >= _RELEASE_47_WIDTH else -1
    sale_proceeds = f.text(15).cast(pl.Float64, strict=False)  # may be a letter
    recoveries_and_expenses = f.total(14, 16, 17)
    balance_and_interest = f.number(27) + f.total(28)
    rebuilt = balance_and_interest + sign * (sale_proceeds + recoveries_and_expenses)
    stated = sign * f.number(22)
    return {
        LOAN: f.text(1),
        PERIOD: f.month(2, year_first=True),
        "interest_rate": f.number(11),
        "balance": pl.coalesce(f.number(3, 0), f.number(27, 0)),
        "months_to_maturity": f.whole(6),
        **status(4, 9),
        "modified": f.flag(8, "Y", "P"),
        "forbearance": f.flag(30, "F"),
        "realised_loss": stated,
        "loss_disagrees": (stated - rebuilt).abs() > _ROUNDING,
        "resolution_month": pl.when(stated.is_not_null()).then(f.month(10, year_first=True)),
    }


def recognise(fields: list[str]) -> Layout | None:
    """The performance or the origination layout, by where a first record has its loan id."""
    if re.fullmatch(_LOAN_ID, fields[0]) and re.fullmatch(r"\d{6}", fields[1]):
        columns = _performance(len(fields))
    elif re.fullmatch(_LOAN_ID, fields[19]):
        columns = _origination()
    else:
        return None
    return Layout("freddie-mac", "Freddie Mac", columns, notes=(*NOTES, _NOTE))
