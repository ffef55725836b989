"""A bounded, weighted sample of rows, for work that needs them all in memory."""

from collections.abc import Callable

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.equation import Outcome
from riskcore.models.solver import Chunk

_GOLDEN = 0.6180339887


def case_control_sample(
    portfolio: Portfolio, outcome: Outcome, columns: Callable[[Rows], Floats], most: int
) -> Chunk:
    """Up to about `most` rows of each outcome, weighted to stand for all."""
    rows, events = outcome.size(portfolio)
    shares = np.minimum(1, most / np.maximum([rows - events, events], 1))

    def sample(part: Partition) -> tuple[np.ndarray, ...]:
        happens = outcome.happens(part)
        index = np.arange(len(part))[outcome.rows(portfolio, part).index]
        share = np.where(happens[index], shares[1], shares[0])
        # Evenly spread over each loan's periods, and the same whatever the partitioning.
        turn = part.numbers(c.DRAW)[index] * 1e6 + part.period[index] * _GOLDEN
        chosen = turn - np.floor(turn) < share
        index = index[chosen]
        return columns(Rows.history(portfolio, part, index)), happens[index], 1 / share[chosen]

    parts = zip(*portfolio.map(sample), strict=True)
    x, y, weight = (np.concatenate(each, axis=-1) for each in parts)
    return Chunk(x, y, weight)
