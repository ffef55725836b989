"""A bounded, weighted sample of rows, for work that needs them all in memory."""

from collections.abc import Callable

import numpy as np

from riskcore.compute import MANY_PARTS, Floats, Lazy, map_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.chunks import Chunk, joined
from riskcore.models.estimation.equation import Outcome

_GOLDEN_RATIO = 0.6180339887  # its multiples fall evenly between 0 and 1
_LATER_DIGITS = 1e6  # of a loan's draw, which are unrelated to the samples taken by its first
_MOST_TAKEN = 0.25  # about the largest share to take of the partitions that are read
_LONGEST_STRIDE = 16


def case_control_sample(
    portfolio: Portfolio, outcome: Outcome, columns: Callable[[Rows], Floats], most: int
) -> Chunk:
    """Up to about `most` rows of each outcome, weighted to stand for all."""
    rows, events = outcome.size(portfolio)
    other_share = min(1, most / max(rows - events, 1))
    event_share = min(1, most / max(events, 1))

    partitions = portfolio.partitions
    if isinstance(partitions, Lazy) and len(partitions) >= MANY_PARTS:
        # Each partition is a random sample of the loans, so some of them hold enough rows.
        stride = int(np.clip(_MOST_TAKEN / max(other_share, event_share), 1, _LONGEST_STRIDE))
        partitions = Lazy(partitions.__getitem__, range(0, len(partitions), stride))
    scale = len(portfolio.partitions) / len(partitions)

    def sample(part: Partition) -> Chunk:
        happens = outcome.happens(part)
        index = np.arange(len(part))[outcome.rows(portfolio, part).index]
        share = np.where(happens[index], event_share * scale, other_share * scale)
        # Evenly spread over each loan's periods, and the same whatever the partitioning.
        turn = part.numbers(c.DRAW)[index] * _LATER_DIGITS + part.period[index] * _GOLDEN_RATIO
        chosen = turn - np.floor(turn) < share
        index = index[chosen]
        x = columns(Rows.history(portfolio, part, index))
        return Chunk(x, happens[index], weight=scale / share[chosen])

    return joined(map_parts(sample, partitions))
