"""Joining neighbouring fine bins into those that are shown."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from riskcore.compute import Ints

Groups = list[list[int]]
"""For each merged bin, the places of its fine bins."""

_CLEAR = 0.001  # p-value below which a pattern is taken as more than noise
_LIKELY = 0.01  # and that for a trend, or for a turn in a clear pattern


def deviance(counts: Ints) -> float:
    """The G statistic for equal default rates, 2 Σ O ln(O / E). `counts` is bins by (good, bad)."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return float(2 * xlogy(counts, counts / np.where(expected > 0, expected, 1)).sum())


def association(counts: Ints) -> float:
    """The p-value of the G test: chi-squared, with one degree fewer than the bins in use."""
    used = int((counts.sum(axis=1) > 0).sum())
    return float(chdtrc(used - 1, max(deviance(counts), 0))) if used > 1 else 1.0


def _trend(counts: Ints) -> float:
    """The p-value of the Cochran-Armitage test for a steady rise or fall.

    With centred ranks t, sizes n, defaults d and overall rate p: (Σ t d)² / (p (1 - p) Σ n t²).
    """
    size = counts.sum(axis=1)
    bad = counts[:, 1]
    total = max(size.sum(), 1)
    rank = np.arange(len(size))
    centred = rank - rank @ size / total
    rate = bad.sum() / total
    variance = rate * (1 - rate) * (size @ centred**2)
    return float(chdtrc(1, (centred @ bad) ** 2 / variance)) if variance > 0 else 1.0


def pooled(counts: Ints, groups: Groups) -> Ints:
    """The counts of the merged bins, as groups by (good, bad)."""
    return np.array([counts[group].sum(axis=0) for group in groups]).reshape(-1, 2)


class _Pool(NamedTuple):
    places: list[int]
    good: int
    bad: int


def _rising(counts: list[list[int]], places: range, sign: int) -> Groups:
    """Pool adjacent violators until the default rate only rises (or, with sign -1, falls)."""
    pools: list[_Pool] = []
    for place in places:
        group = [place]
        good, bad = counts[place]
        # The odds are compared crosswise, which needs no division by an empty count.
        while pools and sign * (bad * pools[-1].good - pools[-1].bad * good) <= 0:
            earlier = pools.pop()
            group = earlier.places + group
            good += earlier.good
            bad += earlier.bad
        pools.append(_Pool(group, good, bad))
    return [pool.places for pool in pools]


def monotone(counts: Ints) -> Groups:
    """The isotonic regression of the default rate, rising or falling: whichever explains more."""
    options = (_rising(counts.tolist(), range(len(counts)), sign) for sign in (1, -1))
    return max(options, key=lambda groups: deviance(pooled(counts, groups)))


def _with_one_turn(counts: Ints) -> Iterator[Groups]:
    cells = counts.tolist()
    for turn in range(2, len(cells), 2):
        for sign in (1, -1):
            yield _rising(cells, range(turn), sign) + _rising(cells, range(turn, len(cells)), -sign)


def automatic(counts: Ints) -> Groups:
    """Monotone, or with one turn if that is clearly better. Noise ends as a single bin."""
    groups = monotone(counts)
    if len(counts) > 2 and association(counts) < _CLEAR:
        turning = max(_with_one_turn(counts), key=lambda each: deviance(pooled(counts, each)))
        gain = deviance(pooled(counts, turning)) - deviance(pooled(counts, groups))
        extra_bins = max(len(turning) - len(groups), 1)
        return turning if chdtrc(extra_bins, max(gain, 0)) < _LIKELY else groups
    if _trend(counts) < _LIKELY:
        return groups
    return _merged_until_distinct(counts, groups)


def _merged_until_distinct(counts: Ints, groups: Groups) -> Groups:
    """Join the most alike neighbours, until all neighbours clearly differ."""
    while len(groups) > 1:
        table = pooled(counts, groups)
        alike = [association(table[place : place + 2]) for place in range(len(groups) - 1)]
        place = int(np.argmax(alike))
        if alike[place] < _CLEAR:
            break
        groups[place : place + 2] = [groups[place] + groups[place + 1]]
    return groups
