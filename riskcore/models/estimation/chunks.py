"""Rows of a design, in the form that the likelihoods add up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskcore.compute import Flags, Floats, Ints

_OTHERS_PER_EVENT = 10


@dataclass(frozen=True, eq=False)
class Chunk:
    """`x` has a row per term, the intercept first, and a column per observation.

    `groups` gives the first observation of each cluster; `more` is for other likelihoods' needs.
    """

    x: Floats
    y: Flags
    weight: Floats | None = None
    groups: Ints | None = None
    more: Any = None


def thinned(chunk: Chunk, budget: int) -> Chunk:
    """Up to `budget` evenly spaced rows, at most half of them events, weighted to stand for all."""
    counted = True if chunk.weight is None else chunk.weight > 0
    events = np.flatnonzero(chunk.y & counted)
    others = np.flatnonzero(~chunk.y & counted)
    most_events = budget // 2
    kept_events = events[:: 1 + len(events) // most_events]
    others_at_least = budget // 6
    enough_others = others_at_least + _OTHERS_PER_EVENT * len(kept_events)
    most_others = min(budget - len(kept_events), enough_others)
    kept_others = others[:: 1 + len(others) // most_others]

    index = np.sort(np.concatenate([kept_events, kept_others]))
    y = chunk.y[index]
    event_weight = len(events) / max(len(kept_events), 1)
    other_weight = len(others) / max(len(kept_others), 1)
    weight = np.where(y, event_weight, other_weight)
    if chunk.weight is not None:
        weight *= chunk.weight[index]
    return Chunk(np.array([row[index] for row in chunk.x]), y, weight)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    """Weighted chunks as one, without their clusters."""
    return Chunk(
        np.concatenate([chunk.x for chunk in chunks], axis=-1),
        np.concatenate([chunk.y for chunk in chunks]),
        np.concatenate([chunk.weight for chunk in chunks if chunk.weight is not None]),
    )


def pieces(chunk: Chunk, count: int) -> list[Chunk]:
    """A weighted chunk cut into equal runs of rows, for as many threads."""
    assert chunk.weight is not None
    xs = np.array_split(chunk.x, count, axis=1)
    ys = np.array_split(chunk.y, count)
    weights = np.array_split(chunk.weight, count)
    return [Chunk(x, y, weight) for x, y, weight in zip(xs, ys, weights, strict=True)]
