"""Correcting a model's level by its recent errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.model import Model

_MEMORY_MONTHS = 18  # how far back errors count
_HALF_LIFE_MONTHS = 3  # of an error's weight
_FADE_MONTHS = 24  # the half-life of the correction in a forecast
_FACTOR_LIMITS = (0.5, 2)


@dataclass(frozen=True)
class Correction:
    """Default hazards are `factor` times the model's at first; the gap halves every `half_life`."""

    factor: float
    half_life: float

    def at(self, ahead: Ints) -> Floats:
        """The multiplier so many periods after the origin, where 1 is the first projected."""
        return self.factor ** (0.5 ** ((ahead - 1) / self.half_life))


def corrections(
    model: Model, portfolio: Portfolio, origins: Sequence[int]
) -> list[Correction | None]:
    """For each origin, from the defaults up to it against those the model expected."""
    spec = model.spec
    calendar = portfolio.calendar
    wanted = spec.covariates is None if spec.recalibrate is None else spec.recalibrate
    # A file of today's loans has no record to learn from: its defaults have left it.
    if not wanted or not portfolio.defaults:
        return [None for _ in origins]
    memory = calendar.periods_in(_MEMORY_MONTHS)
    observed, expected = _defaults_by_period(model, portfolio, origins, memory)
    periods_back = np.arange(memory)[::-1]
    weights = 0.5 ** (periods_back * calendar.months / _HALF_LIFE_MONTHS)
    end_of_first_year = portfolio.periods[0] + calendar.per_year - 1

    def correction(origin: int) -> Correction | None:
        if origin < end_of_first_year:
            return None
        recent = slice(origin - origins[0], origin - origins[0] + memory)
        return _shrunk(observed[recent], expected[recent], weights, _FADE_MONTHS / calendar.months)

    return [correction(origin) for origin in origins]


def _defaults_by_period(
    model: Model, portfolio: Portfolio, origins: Sequence[int], memory: int
) -> tuple[Floats, Floats]:
    """Observed and expected, from the `memory` periods up to the first origin to the last one."""
    first = origins[0] - memory + 1
    periods = origins[-1] - first + 1
    # Each later period is scored on its own, so that none can touch an earlier one's sums.
    later = [(period, period) for period in range(origins[0] + 1, origins[-1] + 1)]
    spans = [(first, origins[0]), *later]

    def add(part: Partition) -> tuple[Floats, Floats]:
        observed = np.zeros(periods)
        expected = np.zeros(periods)
        for start, end in spans:
            index = part.rows_in(start, end)
            if model.traits.by_state:
                index = index[~np.isnan(part.months_late_before[index])]
            if len(index):
                hazard, _ = model.hazards(Rows.history(portfolio, part, index))
                place = part.period[index] - first
                observed += np.bincount(place, part.default[index], periods)
                expected += np.bincount(place, hazard, periods)
        return observed, expected

    observed, expected = sum_parts(add, portfolio.partitions)
    return observed, expected


def _shrunk(
    observed: Floats, expected: Floats, weights: Floats, half_life: float
) -> Correction | None:
    """Only the part of the error that chance would not explain: positive-part James-Stein.

    With the miss m = Σ w (O - E) and its Poisson variance v = Σ w² E, the factor is
    1 + (1 - v / m²) m / Σ w E if m² > v. Otherwise there is no correction.
    """
    miss = weights @ (observed - expected)
    variance = weights**2 @ expected
    if not miss**2 > variance > 0:
        return None
    factor = 1 + (1 - variance / miss**2) * miss / (weights @ expected)
    return Correction(float(np.clip(factor, *_FACTOR_LIMITS)), half_life)
