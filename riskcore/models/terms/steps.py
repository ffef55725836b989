"""A step of comparable size for each term, so that effects can be drawn side by side."""

from collections.abc import Sequence

import numpy as np

from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.terms.encoding import Encoding, Numeric

_ROUND_STEPS = np.array([1, 2, 5, 10])


def usual_steps(encodings: Sequence[Encoding], portfolio: Portfolio) -> dict[str, float]:
    """A round number near each column's standard deviation.

    Classes, flags and splines have none: their estimates already compare two loans.
    """
    # Loans are dealt to partitions by id, so one of them is a random sample.
    rows = Rows.history(portfolio, portfolio.partitions[0])
    steps = {}
    for encoding in encodings:
        spline = isinstance(encoding, Numeric) and encoding.term.shape == "spline"
        if spline and len(encoding.names) > 1:
            continue
        for name, column in zip(encoding.names, encoding.columns(rows), strict=True):
            if np.ptp(column) and not np.isin(column, (0, 1)).all():
                steps[name] = _round(float(np.std(column)))
    return steps


def _round(value: float) -> float:
    candidates = _ROUND_STEPS * 10.0 ** np.floor(np.log10(value))
    return float(candidates[np.argmin(np.abs(np.log(candidates / value)))])
