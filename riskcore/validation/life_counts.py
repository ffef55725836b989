"""The loans at risk and their exits, by segment and age: what every curve is drawn from."""

from typing import Literal

import numpy as np
import pandas as pd

from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import check_choice
from riskcore.models.model import Model
from riskcore.screening.segments import segmenter

Axis = Literal["age", "period"]


def life_counts(
    portfolio: Portfolio, by: str | None = None, axis: Axis = "age", model: Model | None = None
) -> pd.DataFrame:
    """A row per segment and age, or period, in order. A loan's segment is that of its first row.

    With a model, `expected_defaults` and `expected_prepayments` add up its hazards.
    """
    portfolio.require_history("Curves by loan age")
    check_choice("axis", axis, Axis)
    segments = segmenter(portfolio, by, lambda part: part.starts)

    def tally(part: Partition) -> pd.DataFrame:
        order, labels = segments(part, part.first_row)
        time = part.numbers(c.AGE).astype(int) if axis == "age" else part.period
        rows = {
            "order": order,
            axis: time,
            "at_risk": np.ones(len(part), int),
            "defaults": part.default,
            "prepayments": part.prepaid,
        }
        if model is not None:
            hazards = model.hazards(Rows.history(portfolio, part))
            rows["expected_defaults"], rows["expected_prepayments"] = hazards
        totals = pd.DataFrame(rows).groupby(["order", axis], as_index=False).sum()
        return totals.assign(segment=np.array(labels, dtype=object)[totals["order"]])

    totals = pd.concat(portfolio.map(tally)).groupby(["order", "segment", axis]).sum()
    return totals.reset_index().drop(columns="order")
