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
from riskcore.messages import Caution, RiskcoreError, count

_WEIGHTED = ["pd", "lifetime_pd", "expected_loss", "lifetime_expected_loss"]


@dataclass(frozen=True, eq=False)
class Provisions:
    """`by_loan` holds the active loans and those still in default."""

    by_loan: pd.DataFrame
    weights: str
    notes: tuple[str, ...]

    @property
    def ifrs9(self) -> float:
        return float(self.by_loan["allowance"].sum(min_count=1))

    @property
    def cecl(self) -> float:
        return float(self.by_loan["lifetime_expected_loss"].sum(min_count=1))

    @property
    def stages(self) -> pd.DataFrame:
        groups = self.by_loan.groupby("stage")
        table = groups[["exposure", "allowance"]].sum().assign(loans=groups.size())
        table = table.reindex([1, 2, 3], fill_value=0).reset_index()
        return table.assign(coverage=table["allowance"] / table["exposure"])[
            ["stage", "loans", "exposure", "allowance", "coverage"]
        ]


def provisions(projector: Projector, projections: Sequence[Projection]) -> Provisions:
    """From 12-month projections, each weighted by its scenario's weight."""
    weights = np.array([each.scenario.weight for each in projections])
    if not weights.sum():
        raise RiskcoreError("The scenarios' weights add up to zero. Give at least one a weight.")
    weights, loss = weights / weights.sum(), projector.loss
    loans = projections[0].by_loan.copy()
    loans[_WEIGHTED] = sum(
        w * each.by_loan[_WEIGHTED] for w, each in zip(weights, projections, strict=True)
    )
    loans = loans.merge(
        pd.concat(projector.book.map(lambda part: _at_recognition(projector, part))), on="loan"
    )
    foreseen = loans["foreseen_pd"]
    risen = (loans["pd"] >= loss.stage_ratio * foreseen) & (
        loans["pd"] - foreseen > loss.stage_rise
    )
    loans["stage"] = np.where(risen | loans.pop("late"), 2, 1)
    loans["allowance"] = loans["expected_loss"].where(
        loans["stage"] == 1, loans["lifetime_expected_loss"]
    )
    impaired = pd.concat(projector.portfolio.map(lambda part: _impaired(projector, part)))
    mix = ", ".join(
        f"{each.scenario.name} {w:.0%}" for w, each in zip(weights, projections, strict=True) if w
    )
    notes = [
        f"Scenario weights: {mix}.",
        f"Stage 2: 30 or more days past due, or a 12-month PD at least {loss.stage_ratio:g} times, "
        f"and {100 * loss.stage_rise:g} points above, that foreseen for today's age when the loan "
        "was first reported, had the economy stood still.",
        "Stage 3: loans that the file still reports in default in its last period, with no loss "
        "recorded, at their LGD when they defaulted. CECL is lifetime loss on all stages.",
    ]
    if cured := projector.portfolio.quality.findings.get(CURED):
        notes.append(
            Caution(
                f"In no stage, and with no allowance: {count(cured.loans, 'loan')} "
                "performing again "
                "after a default. To include them, let cured loans re-enter (--reentry)."
            )
        )
    return Provisions(
        pd.concat([loans, impaired], ignore_index=True) if len(impaired) else loans,
        mix,
        tuple(notes),
    )


def _at_recognition(projector: Projector, part: Partition) -> pd.DataFrame:
    book, index = projector.book, part.active_at(projector.origin)
    now, first = Rows.history(book, part, index), part.first_row[index]
    ahead = np.arange(1, projector.calendar.per_year + 1)[:, None]
    then = Rows(
        book,
        part,
        book.economy,
        first,
        ahead,
        (part.period[index] - part.period[first]).astype(float),
    )
    running = ahead <= now.periods_left
    foreseen = (
        chain(*(each * running for each in projector.model.hazards(then))).default.sum(axis=0)
        if len(index)
        else []
    )
    late = now.own(c.MONTHS_LATE) >= 1 if book.has_arrears else np.zeros(len(index), bool)
    return pd.DataFrame(
        {"loan": loan_ids(now), "foreseen_pd": np.array(foreseen, float), "late": late}
    )


def _impaired(projector: Projector, part: Partition) -> pd.DataFrame:
    rows = Rows.history(projector.portfolio, part, np.flatnonzero(part.numbers(c.IMPAIRED) > 0))
    owed = rows.own(c.IMPAIRED)
    lost = owed * projector.lgd.of(replace(rows, economy=projector.baseline))
    certain = dict.fromkeys(["pd", "lifetime_pd"], 1.0) | dict.fromkeys(
        [*_WEIGHTED[2:], "allowance"], lost
    )
    return pd.DataFrame({"loan": loan_ids(rows), "exposure": owed, "stage": 3} | certain)
