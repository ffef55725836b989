"""Lending limits: what a cap on LTV or on debt service would have cost and saved."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.book import with_column
from riskcore.data.dates import read_span
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.projection import Projection, Projector, loan_ids
from riskcore.forecast.staging import at_origination
from riskcore.messages import Caution, Note, RiskcoreError, Unsupported, check_choice, count

Ratio = Literal["ltv", "dti"]
Treatment = Literal["refuse", "shrink"]
RATIO_NAMES = {"ltv": "LTV", "dti": "debt service to income"}
_USUAL_CAP = {"ltv": 80.0, "dti": 40.0}
_CAPS_TRIED = {"ltv": (60, 70, 75, 80, 85, 90, 95, 100), "dti": (25, 30, 35, 40, 45, 50)}
_DTI_NAME = re.compile(r"(^|_)(dti|dsti|dsr|pti|debt_?inc|debt_service\w*|debt_to_income\w*)($|_)")
_LARGEST_FRACTION = 3
_FIGURES = ["pd", "lifetime_expected_loss"]


@dataclass(frozen=True, kw_only=True)
class LendingLimit:
    """A cap, in percent, on a ratio at origination.

    on: "ltv", or "dti" for debt service to income.
    since: the first period of origination, as the file writes it; all loans if None.
    treatment: loans over the cap are refused, or shrunk to it.
    exempt: the share of all that was lent, as a fraction, which may stay over the cap.
    """

    on: Ratio = "ltv"
    cap: float = 80.0
    since: str | int | None = None
    treatment: Treatment = "refuse"
    exempt: float = 0.0

    def __post_init__(self) -> None:
        check_choice("ratio", self.on, Ratio)
        check_choice("treatment", self.treatment, Treatment)
        if not _LARGEST_FRACTION < self.cap < 1000:
            raise RiskcoreError(f"The cap is {self.cap:g}. Give it in percent, such as 80.")
        if not 0 <= self.exempt <= 1:
            raise RiskcoreError("The exempt share must be a fraction, such as 0.15 for 15%.")

    def on_ratio(self, on: str) -> "LendingLimit":
        """The same limit on that ratio. Another ratio starts from its usual cap."""
        check_choice("ratio", on, Ratio)
        return self if on == self.on else replace(self, on=cast(Ratio, on), cap=_USUAL_CAP[on])


@dataclass(frozen=True, eq=False)
class Limits:
    """`table` has a row per cap, after one with none. Figures are of today's active loans.

    Losses are for life. Each `avoided_per_unit` is the loss avoided over the lending lost.
    """

    limit: LendingLimit
    stress: str
    table: pd.DataFrame
    notes: tuple[Note, ...]

    @property
    def at_cap(self) -> pd.Series:
        """The row of the limit's own cap."""
        return self.table[self.table["cap"] == self.limit.cap].iloc[0]


def dti_name(portfolio: Portfolio) -> str | None:
    """The number that its name shows to be debt service over income."""
    numbers = (
        name
        for name, each in portfolio.covariates.items()
        if each.kind == "recorded" and not each.categorical
    )
    return next((name for name in numbers if _DTI_NAME.search(c.plain_name(name))), None)


def ratios(portfolio: Portfolio) -> list[Ratio]:
    """Those that the data can cap."""
    known: dict[Ratio, object] = {
        "ltv": portfolio.roles.keys() & {"ltv", "original_ltv"},
        "dti": dti_name(portfolio),
    }
    return [name for name, column in known.items() if column]


def lending_limits(
    projector: Projector, limit: LendingLimit, projections: Sequence[Projection]
) -> Limits:
    """`projections` are those of the baseline and of the stress, with no cap."""
    book = projector.book
    if limit.on not in ratios(book):
        remedy = (
            "Name its column 'dti'"
            if limit.on == "dti"
            else "Give a column the role 'original_ltv'"
        )
        raise Unsupported(f"The file has no {RATIO_NAMES[limit.on]} to cap. {remedy}.")
    if np.isnan(projections[0].exposure):
        raise Unsupported("Lending limits need balances. Give a column the role 'balance'.")
    loans = pd.concat(book.map(lambda part: _at_first(book, part, limit))).set_index("loan")
    loans = loans.loc[projections[0].by_loan["loan"]].reset_index()
    in_fractions = limit.on == "dti" and loans["ratio"].median() < _LARGEST_FRACTION
    loans["ratio"] = (loans["ratio"] * (100 if in_fractions else 1)).round(6)
    if not loans["covered"].any():
        raise Unsupported(
            f"No active loan was made since {limit.since}. Choose a period before the file's last, "
            f"{book.calendar.name(book.periods[-1])}."
        )
    caps = sorted({*_CAPS_TRIED[limit.on], limit.cap}, reverse=True)
    rows = [_with_cap(projector, loans, replace(limit, cap=cap), projections) for cap in caps]
    none = _with_cap(projector, loans.assign(covered=False), limit, projections)
    table = pd.DataFrame([none | {"cap": np.nan}, *rows])
    for name in ("baseline", "stress"):
        avoided = table[f"{name}_loss"][0] - table[f"{name}_loss"]
        table[f"{name}_avoided_per_unit"] = avoided / table["lending_lost"].replace(0, np.nan)
    notes = _notes(loans, limit, in_fractions)
    return Limits(limit, projections[1].scenario.name, table, notes)


def _at_first(book: Portfolio, part: Partition, limit: LendingLimit) -> pd.DataFrame:
    """Each active loan's ratio and amount at origination, and whether the limit covers it."""
    today = Rows.history(book, part, part.active_at(book.periods[-1]))
    age = np.maximum(today.own(c.AGE), 0)
    new = Rows.history(book, at_origination(today, age))
    if limit.on == "dti":
        ratio = new.optional(dti_name(book) or "")
    elif "ltv" in book.roles:
        ratio = 100 * new.optional(book.roles["ltv"]) / book.ltv_unit
    else:
        ratio = 100 * new.optional(book.roles["original_ltv"]) / book.original_ltv_unit
    first = (
        -np.inf if limit.since is None else read_span(limit.since, book.calendar, "The limit")[0]
    )
    return pd.DataFrame(
        {
            "loan": loan_ids(today),
            "draw": today.own(c.DRAW),
            "ratio": ratio,
            "lent": np.nan_to_num(new.own(c.BALANCE)),
            "covered": book.periods[-1] - age >= first,
        }
    )


def _with_cap(
    projector: Projector,
    loans: pd.DataFrame,
    limit: LendingLimit,
    projections: Sequence[Projection],
) -> dict[str, float]:
    over = (loans["covered"] & (loans["ratio"] > limit.cap)).to_numpy()
    allowed = limit.exempt * loans["lent"][loans["covered"]].sum()
    # The exempt share is spread evenly over the loans that exceed the cap.
    bound = over * max(1 - allowed / (loans["lent"][over].sum() or np.inf), 0)
    shrinks = limit.treatment == "shrink"
    kept = np.where(over, shrinks * limit.cap / loans["ratio"].where(over, 1), 1)
    exposure = np.nan_to_num(projections[0].by_loan["exposure"].to_numpy())
    lost = float((bound * (1 - kept) * exposure).sum())
    row = {
        "cap": limit.cap,
        "loans_over": int(over.sum()),
        "lending_lost": lost,
        "share_lost": lost / exposure.sum(),
    }
    smaller = (
        _shrunk(projector, loans["draw"][over], kept[over]) if shrinks and bound.any() else None
    )
    for name, result in zip(("baseline", "stress"), projections, strict=True):
        before = np.nan_to_num(result.by_loan[_FIGURES].to_numpy())
        after = np.zeros_like(before)
        if smaller:
            after[over] = np.nan_to_num(
                smaller.project(result.scenario).by_loan[_FIGURES].to_numpy()
            )
        pds, losses = (before + bound[:, None] * (after - before)).sum(axis=0)
        remaining = len(loans) - (0 if shrinks else bound.sum())
        row |= {f"{name}_pd": pds / (remaining or np.nan), f"{name}_loss": losses}
    return row


def _shrunk(projector: Projector, draws: pd.Series, shares: Floats) -> Projector:
    """Those loans at a share of their size, on the same houses and incomes."""
    book = projector.book.with_loans(draws.to_numpy())
    share_of = pd.Series(shares, draws.to_numpy())
    roles = ("balance", "original_balance", "ltv", "original_ltv")
    scaled = {c.BALANCE, c.BALLOON, c.INSTALMENT, dti_name(book), *map(book.roles.get, roles)}

    def shrink(part: Partition) -> Partition:
        share = share_of[part.numbers(c.DRAW)].to_numpy()
        for name in [name for name in part.columns if name in scaled]:
            part = with_column(part, pl.Series(name, part.numbers(name) * share))
        return part

    return projector.of(replace(book, partitions=tuple(book.map(shrink))))


def _notes(loans: pd.DataFrame, limit: LendingLimit, in_fractions: bool) -> tuple[Note, ...]:
    notes = [
        Caution(
            "House prices, interest rates and borrowers do not respond to the cap. A real one "
            "would also cool prices, and some borrowers would find another way.",
            "assumption",
        ),
        Note(
            "Only loans that are on the book and not in default count, at today's balances. Those "
            "that have been repaid or have defaulted are in neither the cost nor the saving.",
            "method",
        ),
    ]
    if limit.treatment == "shrink":
        text = "A shrunk loan's balance, LTV and debt service fall alike. Its arrears stay."
        notes.append(Note(text, "assumption"))
    if in_fractions:
        notes.append(Note("Debt service to income is read as a fraction.", "reading"))
    if blank := int((loans["covered"] & loans["ratio"].isna()).sum()):
        text = f"The ratio is unknown for {count(blank, 'loan')}, which the cap leaves alone."
        notes.append(Caution(text, "left out"))
    return tuple(notes)
