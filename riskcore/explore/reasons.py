"""Each loan's main reasons, in a few words."""

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import what_if
from riskcore.explore.snapshot import Snapshot
from riskcore.forecast.engine import Start
from riskcore.forecast.projection import loan_ids
from riskcore.forecast.reasons import reasons, today_of, values_as_text
from riskcore.models.model import Model

MOST_REASONS = 3
_LEAST_EFFECT = 0.2  # on the log odds


def reason_words(portfolio: Portfolio, name: str, value: str) -> str:
    """As in "credit_score 612" and "2 months late"."""
    if name == c.MONTHS_LATE and value.isdigit():
        return c.state_name(int(value))
    if name == c.PREVIOUSLY_DEFAULTED:
        return "cured after a default"
    return f"{portfolio.title(name)} {value}"


def main_reasons(
    model: Model, start: Start | None, active: Portfolio, snapshot: Snapshot
) -> np.ndarray:
    """For each loan of the snapshot, those that raise its PD most above the typical loan's."""
    if not active.partitions:
        return np.full(len(snapshot.ids), "defaulted", object)
    typical = today_of(what_if(active, [{}]))
    last = active.periods[-1]

    def of(part: Partition) -> pd.Series:
        rows = Rows.history(active, part, part.active_at(last) if active.timed else None)
        if not rows.shape[-1]:
            return pd.Series(dtype=object)
        found = reasons(model, start, rows, typical)
        values = [values_as_text(rows, name) for name in found.names]
        leading = np.argsort(-found.log_odds, axis=0, kind="stable")[:MOST_REASONS].T
        words = [
            "; ".join(
                reason_words(active, found.names[place], values[place][loan])
                for place in places
                if found.log_odds[place, loan] > _LEAST_EFFECT
            )
            for loan, places in enumerate(leading)
        ]
        return pd.Series(words, loan_ids(rows), object)

    return pd.concat(active.map(of)).reindex(snapshot.ids, fill_value="defaulted").to_numpy()
