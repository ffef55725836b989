"""Joining neighbouring fine bins into those that are shown."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, xlogy

from riskcore.compute import Ints

Groups = list[list[int]]

_CLEAR = 0.001  # p-value below which a pattern is taken as more than noise


def deviance(counts: Ints) -> float:
    """The G statistic for equal default rates. `counts` is bins by (good, bad)."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return float(2 * xlogy(counts, counts / np.where(expected > 0, expected, 1)).sum())


def association(counts: Ints) -> float:
    """The p-value of that test."""
    used = int((counts.sum(axis=1) > 0).sum())
    return float(chdtrc(used - 1, max(deviance(counts), 0))) if used > 1 else 1.0


def _trend(counts: Ints) -> float:
    """The p-value of the Cochran-Armitage test for a steady rise or fall."""
    size, bad = counts.sum(axis=1), counts[:, 1]
    total = max(size.sum(), 1)
    rank, rate = np.arange(len(size)) - np.arange(len(size)) @ size / total, bad.sum() / total
    variance = rate * (1 - rate) * (size @ rank**2)
    return float(chdtrc(1, (rank @ bad) ** 2 / variance)) if variance > 0 else 1.0


def pooled(counts: Ints, groups: Groups) -> Ints:
    return np.array([counts[group].sum(axis=0) for group in groups]).reshape(-1, 2)


def _rising(counts: list[list[int]], places: range, sign: int) -> Groups:
    """Pool adjacent violators until the default rate only rises (or, with sign -1, falls)."""
    stack: list[tuple[list[int], int, int]] = []
    for place in places:
        group, (good, bad) = [place], counts[place]
        while stack and sign * (bad * stack[-1][1] - stack[-1][2] * good) <= 0:
            earlier = stack.pop()
            group, good, bad = earlier[0] + group, earlier[1] + good, earlier[2] + bad
        stack.append((group, good, bad))
    return [group for group, _, _ in stack]


def monotone(counts: Ints) -> Groups:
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
        return (
            turning if chdtrc(max(len(turning) - len(groups), 1), max(gain, 0)) < 0.01 else groups
        )
    if _trend(counts) < 10 * _CLEAR:
        return groups
    while len(groups) > 1:
        table = pooled(counts, groups)
        alike = [association(table[place : place + 2]) for place in range(len(groups) - 1)]
        place = int(np.argmax(alike))
        if alike[place] < _CLEAR:
            break
        groups[place : place + 2] = [groups[place] + groups[place + 1]]
    return groups
