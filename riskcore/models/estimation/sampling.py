"""A bounded, weighted sample of rows, for work that needs them all in memory."""

from collections.abc import Callable

import numpy as np

from riskcore.compute import MANY_PARTS, Floats, Lazy, map_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Outcome
from riskcore.models.estimation.solver import Chunk

_GOLDEN = 0.6180339887


def case_control_sample(
    portfolio: Portfolio, outcome: Outcome, columns: Callable[[Rows], Floats], most: int
) -> Chunk:
    """Up to about `most` rows of each outcome, weighted to stand for all."""
    rows, events = outcome.size(portfolio)
    shares = np.minimum(1, most / np.maximum([rows - events, events], 1))

    partitions, scale = portfolio.partitions, 1.0
    if isinstance(partitions, Lazy) and len(partitions) >= MANY_PARTS:
        # Each partition is a random sample of the loans, so some of them hold enough rows.
        step = int(np.clip(0.25 / shares.max(), 1, 16))
        some = Lazy(partitions.__getitem__, range(0, len(partitions), step))
        partitions, shares = some, shares * len(partitions) / len(some)
        scale = len(portfolio.partitions) / len(some)

    def sample(part: Partition) -> tuple[np.ndarray, ...]:
        happens = outcome.happens(part)
        index = np.arange(len(part))[outcome.rows(portfolio, part).index]
        share = np.where(happens[index], shares[1], shares[0])
        # Evenly spread over each loan's periods, and the same whatever the partitioning.
        turn = part.numbers(c.DRAW)[index] * 1e6 + part.period[index] * _GOLDEN
        chosen = turn - np.floor(turn) < share
        index = index[chosen]
        return columns(Rows.history(portfolio, part, index)), happens[index], scale / share[chosen]

    parts = zip(*map_parts(sample, partitions), strict=True)
    x, y, weight = (np.concatenate(each, axis=-1) for each in parts)
    return Chunk(x, y, weight)
