"""Where a projected loss sits: by segment, and within one loan."""

import numpy as np
import pandas as pd

from riskcore.data.partition import Partition
from riskcore.data.rows import Rows
from riskcore.data.single_loans import Values, what_if
from riskcore.forecast.engine import Run, Start
from riskcore.forecast.loss import balance, discount, exposure
from riskcore.forecast.projection import Projection, Projector, loan_ids
from riskcore.forecast.reasons import one_loans_reasons
from riskcore.scenarios.scenario import Scenario
from riskcore.screening.segments import segmenter


def by_segment(projector: Projector, result: Projection, by: str) -> pd.DataFrame:
    """Loans, mean PDs, exposure and losses, grouped by today's value of a column."""
    book = projector.book
    origin = projector.origin
    segments = segmenter(book, by, lambda part: part.active_at(origin))

    def label(part: Partition) -> pd.DataFrame:
        index = part.active_at(origin)
        order, names = segments(part, index)
        ids = loan_ids(Rows.history(book, part, index))
        return pd.DataFrame(
            {"loan": ids, "order": order, "segment": np.array(names, dtype=object)[order]}
        )

    loans = result.by_loan.merge(pd.concat(book.map(label)), on="loan")
    groups = loans.groupby(["order", "segment"])
    sums = groups[["exposure", "expected_loss", "lifetime_expected_loss"]].sum(min_count=1)
    table = pd.concat(
        [groups.size().rename("loans"), groups[["pd", "lifetime_pd"]].mean(), sums], axis=1
    )
    return table.reset_index().drop(columns="order")


def schedule(
    projector: Projector, scenario: Scenario, loan: str | None, changes: Values
) -> pd.DataFrame:
    """One loan period by period: an active one, or the typical one, with any values changed."""
    single = projector.of(what_if(projector.book, [changes], loan))

    def tabulate(run: Run) -> pd.DataFrame:
        rows, flows = run.rows, run.flows
        alive = np.vstack([[1], flows.survival[:-1]])
        owed = balance(rows) * np.vstack([[1], rows.outstanding])
        interest = np.nan_to_num(rows.rate) / 100 / single.calendar.per_year
        columns = {
            "survival": alive,
            "hazard": flows.default / np.maximum(alive, 1e-300),
            "marginal_pd": flows.default,
            "cumulative_pd": flows.default.cumsum(axis=0),
            "cumulative_prepayment": flows.prepayment.cumsum(axis=0),
            "interest_rate": rows.rate / 100,
            "instalment": owed[:-1] * (1 + interest) - owed[1:],
            "exposure": exposure(rows, single.loss),
            "lgd": single.lgd.of(rows),
            "discount_factor": discount(rows, single.loss),
            "expected_loss": run.losses(single.lgd, single.loss).discounted,
        }
        steps = range(1, len(alive) + 1)
        when = {
            "step": steps,
            "period": [single.calendar.label(single.origin + step) for step in steps],
        }
        figures = {name: np.broadcast_to(v, rows.shape)[:, 0] for name, v in columns.items()}
        return pd.DataFrame(when | figures)

    return single.roll(single.path(scenario), single.steps, tabulate)[0]


def drivers(
    projector: Projector, scenario: Scenario, loan: str | None, changes: Values, typical: Values
) -> pd.DataFrame:
    """What each of the model's terms adds to the loan's 12-month PD, against a `typical` loan."""
    loans = what_if(projector.book, [changes], loan), what_if(projector.book, [typical])
    start = Start(projector.path(scenario), projector.adjustments)
    return one_loans_reasons(projector.model, start, *(projector.of(each).book for each in loans))
