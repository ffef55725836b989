"""IFRS 9 stages and allowances, weighted over scenarios, and CECL."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import map_parts
from riskcore.data import columns as c
from riskcore.data.book import reconciliation
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.workouts import COLUMNS, cases
from riskcore.forecast.collateral import ltv_of
from riskcore.forecast.loss import Overlay, balance
from riskcore.forecast.projection import Projection, Projector, loan_ids
from riskcore.forecast.staging import NO_TRIGGER, STILL_IMPAIRED, triggers
from riskcore.messages import Caution, Note, RiskcoreError, count
from riskcore.models.families.stated import OwnPdModel
from riskcore.scenarios.scenario import Scenario

_WORKOUT_MONTHS = 24
_WEIGHTED = ["pd", "lifetime_pd", "expected_loss", "lifetime_expected_loss"]


@dataclass(frozen=True, eq=False)
class Provisions:
    """`by_loan` has every loan of the book, with its state and stage. `weights` is in words.

    `book` runs from the file's total to the book's. `adjustments` are the overlays as they were
    given; they are in `ifrs9` and `cecl`, and in no loan's or stage's allowance.
    """

    by_loan: pd.DataFrame
    weights: str
    notes: tuple[Note, ...]
    book: pd.DataFrame
    adjustments: tuple[Overlay, ...] = ()

    @property
    def modelled(self) -> float:
        """Before overlays: 12 months' loss in stage 1, and lifetime loss in stages 2 and 3."""
        return float(self.by_loan["allowance"].sum(min_count=1))

    @property
    def overlays(self) -> pd.DataFrame:
        """A row per overlay, with its reason and its amount."""
        rows = [
            (each.reason, each.amount * self.modelled if each.relative else each.amount)
            for each in self.adjustments
        ]
        return pd.DataFrame(rows, columns=["reason", "allowance"]).astype({"allowance": float})

    @property
    def ifrs9(self) -> float:
        """The total allowance, with any overlays."""
        return self.modelled + float(self.overlays["allowance"].sum())

    @property
    def cecl(self) -> float:
        """The same, if every stage carries its lifetime loss."""
        lifetime = self.by_loan["lifetime_expected_loss"].sum(min_count=1)
        return float(lifetime + self.overlays["allowance"].sum())

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each of the three stages. Coverage is allowance over exposure."""
        table = self._totals("stage").reindex([1, 2, 3], fill_value=0).reset_index()
        return table.assign(coverage=table["allowance"] / table["exposure"])

    @property
    def triggers(self) -> pd.DataFrame:
        """Stages 2 and 3 by the first reason for which each loan is there."""
        return self._totals(["stage", "trigger"]).reset_index().query("stage > 1")

    @property
    def reconciliation(self) -> pd.DataFrame:
        """From the file's total to the book, its states and its stages."""
        stages = self.stages.rename(columns={"exposure": "balance"})
        stages["line"] = "In stage " + stages["stage"].astype(str)
        return pd.concat([self.book, stages[self.book.columns]], ignore_index=True)

    def with_overlays(self, overlays: Sequence[Overlay]) -> "Provisions":
        """With these, and a warning if they take away more than there is."""
        held = replace(self, adjustments=tuple(overlays))
        if not held.ifrs9 < 0:
            return held
        text = "The overlays release more than the whole allowance, which cannot be negative."
        return replace(held, notes=(Caution(text, "assumption", "overlays"), *held.notes))

    def _totals(self, by: str | list[str]) -> pd.DataFrame:
        return self.by_loan.groupby(by).agg(
            loans=("loan", "size"), exposure=("exposure", "sum"), allowance=("allowance", "sum")
        )


def provisions(projector: Projector, projections: Sequence[Projection]) -> Provisions:
    """From 12-month projections, each weighted by its scenario's weight."""
    scenarios = _shares([each.scenario for each in projections])
    loans = _mean([each for each in projections if each.scenario.weight], scenarios)
    loans = loans.merge(triggers(projector, scenarios), on="loan")
    risen = loans["trigger"] != NO_TRIGGER
    loans["stage"] = np.select([loans["trigger"] == STILL_IMPAIRED, risen], [3, 2], 1)
    loans["allowance"] = np.where(risen, loans["lifetime_expected_loss"], loans["expected_loss"])
    loans = pd.concat([loans, *_stage_3(projector, scenarios)], ignore_index=True)
    mix = ", ".join(f"{scenario.name} {100 * weight:.3g}%" for weight, scenario in scenarios)
    notes = (*_notes(projector, mix), *_dropped_defaults(projector.portfolio))
    book = reconciliation(projector.portfolio, projector.whole_book)
    return Provisions(loans, mix, notes, book)


def weighted_losses(projector: Projector, scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """Each loan's 12-month and lifetime loss as `provisions` has them, with no staging."""
    shares = _shares(scenarios)
    loans = _mean([projector.project(each) for _, each in shares], shares)
    return pd.concat([loans, *_stage_3(projector, shares)], ignore_index=True)


def in_default(projector: Projector, scenario: Scenario) -> list[pd.DataFrame]:
    """The loans in default under one scenario, a table per partition."""
    return _stage_3(projector, [(1.0, scenario)])


def _shares(scenarios: Sequence[Scenario]) -> list[tuple[float, Scenario]]:
    """The scenarios that have a weight, each with its share."""
    if not (total := sum(each.weight for each in scenarios)):
        raise RiskcoreError("The scenarios' weights add up to zero. Give at least one a weight.")
    return [(each.weight / total, each) for each in scenarios if each.weight]


def _mean(projections: Sequence[Projection], shares: list[tuple[float, Scenario]]) -> pd.DataFrame:
    loans = projections[0].by_loan.copy()
    weighted = zip(shares, projections, strict=True)
    loans[_WEIGHTED] = sum(share * each.by_loan[_WEIGHTED] for (share, _), each in weighted)
    return loans


def _stage_3(projector: Projector, shares: list[tuple[float, Scenario]]) -> list[pd.DataFrame]:
    paths = [(share, projector.path(scenario)) for share, scenario in shares]
    return projector.whole_book.defaulted.map(lambda part: _in_default(projector, part, paths))


def _in_default(
    projector: Projector, part: Partition, paths: Sequence[tuple[float, Economy]]
) -> pd.DataFrame:
    """Stage 3: the whole loss that is expected, less what has been written off already."""
    book = projector.whole_book.defaulted
    rows = Rows.history(book, part, part.ends)
    owed = balance(rows)
    found = cases(part.table(COLUMNS), book.roles, projector.origin).fill_null(0)
    latest = np.searchsorted(found["last_row"].to_numpy(), part.ends)
    # A loss that left the balance as it was has not been written off it.
    fall = np.maximum(found["owed"].to_numpy()[latest] - owed, 0)
    written_off = np.clip(found["loss"].to_numpy()[latest], 0, fall)
    gross_up = 1 + written_off / np.where(owed > 0, owed, np.inf)
    lgd = sum(
        weight * projector.lgd.in_default(replace(rows, economy=path), gross_up)
        for weight, path in paths
    )
    known = ~np.isnan(rows.own(c.BALANCE))
    lost = np.where(known, np.clip(lgd * (owed + written_off) - written_off, 0, owed), np.nan)
    return pd.DataFrame(
        {
            "loan": loan_ids(rows),
            "exposure": np.where(known, owed, np.nan),
            "ltv": np.broadcast_to(ltv_of(rows), owed.shape),
            "pd": 1.0,
            "lifetime_pd": 1.0,
            "expected_loss": lost,
            "lifetime_expected_loss": lost,
            "state": "defaulted",
            "trigger": "default",
            "stage": 3,
            "allowance": lost,
        }
    )


def _dropped_defaults(portfolio: Portfolio) -> list[Note]:
    """Loans that defaulted, have no recorded end, and are no longer in the file."""
    last = portfolio.periods[-1]
    has_losses = bool(portfolio.roles.keys() & {"loss", "lgd"})
    # With no losses in the file, no case has an end, and only recent ones can be taken as open.
    since = (
        portfolio.periods[0]
        if has_losses
        else last - portfolio.calendar.periods_in(_WORKOUT_MONTHS)
    )

    def add(part: Partition) -> tuple[int, float]:
        found = cases(part.table(COLUMNS), portfolio.roles, last).filter("dropped")
        rows = found["last_row"].to_numpy()
        rows = rows[part.period[rows] >= since]
        return len(rows), float(np.nansum(part.numbers(c.BALANCE)[rows]))

    loans, owed = np.sum([(0, 0), *map_parts(add, portfolio.workouts)], axis=0)
    if not loans:
        return []
    text = (
        f"The file drops loans in default: {count(int(loans), 'loan')} that last owed {owed:,.0f} "
        f"have no recorded end{'' if has_losses else f', from the last {_WORKOUT_MONTHS} months'}. "
        "They are not in stage 3, so the allowance is too low if they are still on the book."
    )
    return [Caution(text, "left out", "stage 3")]


def _notes(projector: Projector, mix: str) -> list[Note]:
    loss = projector.loss
    portfolio = projector.portfolio
    expected = "by the model, had the economy stood still"
    if isinstance(projector.model, OwnPdModel):
        expected = "by each loan's first row in the file; today's PD where that is blank"
    if "origination_pd" in portfolio.roles:
        expected = f"by '{portfolio.roles['origination_pd']}'"
    notes = [
        Note(f"Scenario weights: {mix}.", "assumption"),
        Note(
            "Stage 2: 30 or more days past due or past maturity; in forbearance; cured under "
            f"{loss.probation_months} months ago; or a {loss.stage_rule} PD at least "
            f"{loss.stage_ratio:g} times, and {100 * loss.stage_rise:g} points above, that "
            f"expected at origination for the same periods ({expected}).",
            "method",
        ),
        Note(
            "Stage 3: loans in default in the last period, by their time in default and today's "
            "collateral, less what is written off. CECL is lifetime loss on all stages.",
            "method",
        ),
    ]
    if loss.stage_3_months:
        text = (
            f"A cured loan stays in stage 3 for {count(loss.stage_3_months, 'month')}, with its "
            "lifetime loss as its allowance. It counts as performing in the PD and in capital."
        )
        notes.append(Note(text, "method"))
    if len(portfolio.periods) <= portfolio.calendar.periods_in(loss.probation_months):
        text = (
            f"The file covers {portfolio.calendar.span(len(portfolio.periods))}, so loans that "
            "cured before it are not known: they miss their probation and their higher PD. Load "
            "the history to include them."
        )
        notes.append(Caution(text, "assumption", "cured loans"))
    return notes
