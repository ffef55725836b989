"""Correcting a model's level by its recent errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.model import Model

MEMORY_MONTHS = 18  # how far back errors count
_HALF_LIFE_MONTHS = 3  # of an error's weight
# The model's own weight, in events. Lowering a forecast takes more evidence than raising it.
_EVENTS_TO_RAISE = 20
_EVENTS_TO_LOWER = 100
_FADE_MONTHS = 24  # the half-life of the correction in a forecast
_FACTOR_LIMITS = (0.5, 2)


@dataclass(frozen=True)
class Correction:
    """Each step to default has its chance times a factor, whose log halves every `half_life`."""

    factors: tuple[float, ...]
    half_life: float

    @property
    def factor(self) -> float:
        """About what the hazard of default is multiplied by at first."""
        return float(np.prod(self.factors))

    def at(self, ahead: Ints, severity: Floats | float = 0.0) -> list[Floats]:
        """The multipliers so many periods after the origin, where 1 is the first projected.

        Good luck in quiet times says nothing of a recession, so at a `severity` of 1 it is gone.
        """
        kept = 1 - severity if self.factor < 1 else 1.0
        return [factor ** (kept * 0.5 ** ((ahead - 1) / self.half_life)) for factor in self.factors]


def corrections(
    model: Model, portfolio: Portfolio, origins: Sequence[int]
) -> list[Correction | None]:
    """For each origin, from the events up to it, O, against those that the model expected, E.

    The factor is (Σ w O + k) / (Σ w E + k): the mean of a Poisson rate under a gamma prior.
    """
    spec = model.spec
    calendar = portfolio.calendar
    usual = spec.covariates is None and not model.is_stated
    wanted = usual if spec.recalibrate is None else spec.recalibrate
    # A file of today's loans has no record to learn from: its defaults have left it.
    if not wanted or not portfolio.defaults:
        return [None for _ in origins]
    memory = calendar.periods_in(MEMORY_MONTHS)
    # What follows an origin is scored apart, so that it cannot touch that origin's sums.
    later = [(before + 1, origin) for before, origin in pairwise(origins)]
    spans = [(origins[0] - memory + 1, origins[0]), *later]
    near = portfolio
    if origins[-1] - origins[0] < calendar.per_year:
        near = portfolio.around(spans[0][0] - model.memory(portfolio) - 1, origins[-1])
    observed, expected = outturns_by_period(model, near, spans)
    weights = 0.5 ** (np.arange(memory)[::-1] * calendar.months / _HALF_LIFE_MONTHS)
    end_of_first_year = portfolio.periods[0] + calendar.per_year - 1

    def correction(origin: int) -> Correction | None:
        recent = slice(origin - origins[0], origin - origins[0] + memory)
        if origin < end_of_first_year or not expected[:, recent].any():
            return None
        happened, foreseen = (each[:, recent] @ weights for each in (observed, expected))
        factors = (happened + _EVENTS_TO_RAISE) / (foreseen + _EVENTS_TO_RAISE)
        if factors.prod() < 1:
            factors = (happened + _EVENTS_TO_LOWER) / (foreseen + _EVENTS_TO_LOWER)
        factors = np.clip(factors, *_FACTOR_LIMITS)
        return Correction(tuple(factors.tolist()), _FADE_MONTHS / calendar.months)

    return [correction(origin) for origin in origins]


def outturns_by_period(
    model: Model, portfolio: Portfolio, spans: Sequence[tuple[int, int]]
) -> tuple[Floats, Floats]:
    """Observed and expected events, steps to default by periods, over adjoining spans."""
    first = spans[0][0]
    periods = spans[-1][1] - first + 1

    def add(part: Partition) -> tuple[Floats]:
        totals = np.zeros((2, model.steps_to_default, periods))
        for start, end in spans:
            index = np.sort(part.rows_in(start, end))  # as stored, which is far quicker to read
            if len(index):
                place = part.period[index] - first
                outturns = model.outturns(Rows.history(portfolio, part, index))
                totals += [
                    [np.bincount(place, step, periods) for step in each] for each in outturns
                ]
        return (totals,)

    ((observed, expected),) = sum_parts(add, portfolio.partitions)
    return observed, expected
