"""Correcting a model's level by its recent errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.model import Model

_MEMORY_MONTHS = 18
_HALF_LIFE_MONTHS = 3
_FADE_MONTHS = 24


@dataclass(frozen=True)
class Correction:
    """Default hazards are `factor` times the model's at first; the gap halves every `half_life`."""

    factor: float
    half_life: float

    def at(self, ahead: Ints) -> Floats:
        return self.factor ** (0.5 ** ((ahead - 1) / self.half_life))


def corrections(
    model: Model, portfolio: Portfolio, origins: Sequence[int]
) -> list[Correction | None]:
    """For each origin, from the defaults up to it against those the model expected."""
    spec, calendar = model.spec, portfolio.calendar
    if not (spec.covariates is None if spec.recalibrate is None else spec.recalibrate):
        return [None] * len(origins)
    memory = calendar.periods_in(_MEMORY_MONTHS)
    first = origins[0] - memory + 1
    # Each later period is scored on its own, so that none can touch an earlier one's sums.
    spans = [
        (first, origins[0]),
        *((period, period) for period in range(origins[0] + 1, origins[-1] + 1)),
    ]

    def add(part: Partition) -> tuple[Floats]:
        sums = np.zeros((2, origins[-1] - first + 1))
        for start, end in spans:
            index = part.rows_in(start, end)
            if model.family == "transition":
                index = index[~np.isnan(part.months_late_before[index])]
            if len(index):
                expected = model.hazards(Rows.history(portfolio, part, index))[0]
                place = part.period[index] - first
                sums += [
                    np.bincount(place, each, sums.shape[1])
                    for each in (part.default[index], expected)
                ]
        return (sums,)

    (sums,) = sum_parts(add, portfolio.partitions)
    weights = 0.5 ** (np.arange(memory)[::-1] * calendar.months / _HALF_LIFE_MONTHS)
    recent = (sums[:, origin - origins[0] :][:, :memory] for origin in origins)
    found = [_shrunk(each[0], each[1], weights, _FADE_MONTHS / calendar.months) for each in recent]
    # A file of today's loans has no record to learn from: its defaults have left it.
    enough = portfolio.periods[0] + calendar.per_year - 1
    return [
        each if origin >= enough and portfolio.defaults else None
        for origin, each in zip(origins, found, strict=True)
    ]


def _shrunk(
    observed: Floats, expected: Floats, weights: Floats, half_life: float
) -> Correction | None:
    """Only the part of the error that chance would not explain (a James-Stein estimate)."""
    miss, noise = weights @ (observed - expected), weights**2 @ expected
    if not miss**2 > noise > 0:
        return None
    factor = 1 + (1 - noise / miss**2) * miss / (weights @ expected)
    return Correction(float(np.clip(factor, 0.5, 2)), half_life)
