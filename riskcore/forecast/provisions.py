"""IFRS 9 stages and allowances, weighted over scenarios, and CECL."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.quality import CURED
from riskcore.data.rows import Rows
from riskcore.forecast.engine import chain
from riskcore.forecast.projection import Projection, Projector, loan_ids
from riskcore.messages import Caution, Note, Remedy, RiskcoreError, count

_WEIGHTED = ["pd", "lifetime_pd", "expected_loss", "lifetime_expected_loss"]


@dataclass(frozen=True, eq=False)
class Provisions:
    """`by_loan` holds the active loans and those still in default. `weights` is in words."""

    by_loan: pd.DataFrame
    weights: str
    notes: tuple[Note, ...]

    @property
    def ifrs9(self) -> float:
        """The total allowance: 12 months' loss in stage 1, and lifetime loss in stages 2 and 3."""
        return float(self.by_loan["allowance"].sum(min_count=1))

    @property
    def cecl(self) -> float:
        """The total allowance if every stage carries its lifetime loss."""
        return float(self.by_loan["lifetime_expected_loss"].sum(min_count=1))

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each of the three stages. Coverage is allowance over exposure."""
        groups = self.by_loan.groupby("stage")
        table = groups[["exposure", "allowance"]].sum().assign(loans=groups.size())
        table = table.reindex([1, 2, 3], fill_value=0).reset_index()
        table["coverage"] = table["allowance"] / table["exposure"]
        return table[["stage", "loans", "exposure", "allowance", "coverage"]]


def provisions(projector: Projector, projections: Sequence[Projection]) -> Provisions:
    """From 12-month projections, each weighted by its scenario's weight."""
    weights = np.array([each.scenario.weight for each in projections])
    if not weights.sum():
        raise RiskcoreError("The scenarios' weights add up to zero. Give at least one a weight.")
    weights = weights / weights.sum()
    weighted = list(zip(weights, projections, strict=True))
    loans = projections[0].by_loan.copy()
    loans[_WEIGHTED] = sum(weight * each.by_loan[_WEIGHTED] for weight, each in weighted)
    loans = _staged(projector, loans)
    impaired = pd.concat(projector.portfolio.map(lambda part: _impaired(projector, part)))
    if len(impaired):
        loans = pd.concat([loans, impaired], ignore_index=True)
    mix = ", ".join(f"{each.scenario.name} {weight:.0%}" for weight, each in weighted if weight)
    return Provisions(loans, mix, _notes(projector, mix))


def _staged(projector: Projector, loans: pd.DataFrame) -> pd.DataFrame:
    """The active loans, each with its stage (1 or 2) and its allowance."""
    triggers = pd.concat(projector.book.map(lambda part: _stage_triggers(projector, part)))
    loans = loans.merge(triggers, on="loan")
    late = loans.pop("late")
    multiplied = loans["pd"] >= projector.loss.stage_ratio * loans["foreseen_pd"]
    risen = loans["pd"] - loans["foreseen_pd"] > projector.loss.stage_rise
    stage_two = late | (multiplied & risen)
    loans["stage"] = np.where(stage_two, 2, 1)
    loans["allowance"] = np.where(
        stage_two, loans["lifetime_expected_loss"], loans["expected_loss"]
    )
    return loans


def _stage_triggers(projector: Projector, part: Partition) -> pd.DataFrame:
    """Whether each active loan is late, and the 12-month PD that its first row foresaw for now."""
    book = projector.book
    index = part.active_at(projector.origin)
    today = Rows.history(book, part, index)
    foreseen = np.zeros(0)
    if len(index):
        first = part.first_row[index]
        elapsed = (part.period[index] - part.period[first]).astype(float)
        ahead = np.arange(1, projector.calendar.per_year + 1)[:, None]
        as_first_reported = Rows(book, part, book.economy, first, ahead, elapsed)
        default, prepayment = projector.model.hazards(as_first_reported)
        running = ahead <= today.periods_left
        foreseen = chain(default * running, prepayment * running).default.sum(axis=0)
    late = today.own(c.MONTHS_LATE) >= 1 if book.has_arrears else np.zeros(len(index), bool)
    return pd.DataFrame({"loan": loan_ids(today), "foreseen_pd": foreseen, "late": late})


def _impaired(projector: Projector, part: Partition) -> pd.DataFrame:
    """Stage 3: default is certain, so the allowance is the balance times the LGD."""
    rows = Rows.history(projector.portfolio, part, np.flatnonzero(part.numbers(c.IMPAIRED) > 0))
    owed = rows.own(c.IMPAIRED)
    lost = owed * projector.lgd.of(replace(rows, economy=projector.baseline))
    return pd.DataFrame(
        {
            "loan": loan_ids(rows),
            "exposure": owed,
            "stage": 3,
            "pd": 1.0,
            "lifetime_pd": 1.0,
            "expected_loss": lost,
            "lifetime_expected_loss": lost,
            "allowance": lost,
        }
    )


def _notes(projector: Projector, mix: str) -> tuple[Note, ...]:
    loss = projector.loss
    notes = [
        Note(f"Scenario weights: {mix}.", "assumption"),
        Note(
            f"Stage 2: 30 or more days past due, or a 12-month PD at least {loss.stage_ratio:g} "
            f"times, and {100 * loss.stage_rise:g} points above, that foreseen for today's age "
            "when the loan was first reported, had the economy stood still.",
            "method",
        ),
        Note(
            "Stage 3: loans that the file still reports in default in its last period, with no "
            "loss recorded, at their LGD when they defaulted. CECL is lifetime loss on all stages.",
            "method",
        ),
    ]
    if cured := projector.portfolio.quality.findings.get(CURED):
        text = (
            f"In no stage, and with no allowance: {count(cured.loans, 'loan')} performing again "
            "after a default. To include them, let cured loans re-enter."
        )
        notes.append(Caution(text, "left out", remedy=Remedy("reentry")))
    return tuple(notes)
