"""The part of the credit cycle that a model does not explain, and where it stands at an origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from riskcore.compute import Floats, Ints, sum_parts
from riskcore.data.calendar import Calendar
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.factor import DEGREES, Evidence, Sizes, learn_sizes, mode_of
from riskcore.models.model import Model

RECENT_MONTHS = 24  # before an origin, which are always read from the loans at hand


@dataclass(frozen=True)
class Factor:
    """The common factor of one step towards default, as the record that it is estimated from.

    From the period `first` on: the `rows` that could take the step, its `events`, and the number
    that the model `expected`.
    """

    sizes: Sizes
    first: int
    rows: tuple[float, ...] = ()
    events: tuple[float, ...] = ()
    expected: tuple[float, ...] = ()

    def record(self, first: int, last: int) -> Floats:
        """Rows, events and expected events by period; zero where nothing is recorded."""
        known = np.array([self.rows, self.events, self.expected]).reshape(3, -1)
        place = np.arange(first, last + 1) - self.first
        place[(place < 0) | (place >= known.shape[1])] = -1
        return np.column_stack([known, np.zeros(3)])[:, place]

    def level(self, record: Floats | None = None) -> "Level":
        """At the end of a record, which is its own unless given."""
        record = np.array([self.rows, self.events, self.expected]) if record is None else record
        mode = mode_of(Evidence.of_counts(record), self.sizes)
        rows, _, expected = record.sum(axis=1)
        elasticity = 1 - expected / max(rows, 1)
        return Level(float(mode.level[-1]), mode.variance, float(elasticity), self.sizes)


@dataclass(frozen=True)
class Level:
    """A factor's level at an origin, in log odds, and the `variance` of that estimate.

    `elasticity` is the share of a small change in it that reaches the log of the default rate.
    """

    value: float
    variance: float
    elasticity: float
    sizes: Sizes

    def ahead(self, steps: Ints) -> Floats:
        """The level that is expected so many periods later."""
        return self.value * self.sizes.persistence**steps

    def variance_over(self, horizon: int) -> float:
        """Of the factor's mean over the next periods, about what is expected of it."""
        sizes = self.sizes
        left = sizes.persistence ** np.arange(horizon + 1)
        step_variance = sizes.level_variance * (1 - sizes.persistence**2)
        today = self.variance * left[1:].sum() ** 2
        steps = step_variance * (left[:-1].cumsum() ** 2).sum()
        shocks = horizon * sizes.shock_square * DEGREES / (DEGREES - 2)
        return float(today + steps + shocks) / horizon**2


def spread_over(levels: Sequence[Level], horizon: int) -> float:
    """The standard deviation that the factors give the log of the default rate."""
    return float(np.sqrt(sum(each.elasticity**2 * each.variance_over(horizon) for each in levels)))


def learn_factors(model: Model, portfolio: Portfolio) -> tuple[Factor, ...]:
    """One for each step towards default, from the whole history.

    Their sizes are learnt around the mean miss, or a biased model would widen its own range.
    """
    periods = portfolio.periods
    return tuple(
        Factor(
            learn_sizes(Evidence.of_counts(record, free=1), portfolio.calendar.months),
            periods[0],
            *map(tuple, record.round(6).tolist()),
        )
        for record in _records(model, portfolio, [(periods[0], periods[-1])])
    )


def levels_at(
    factors: Sequence[Factor], model: Model, portfolio: Portfolio, origins: Sequence[int]
) -> list[tuple[Level, ...]]:
    """For each origin, from the record up to it. The sizes stay as they were learnt.

    Recent periods, and those that the factors have not seen, are read from the portfolio.
    """
    calendar = portfolio.calendar
    first = min(factors[0].first, origins[0])
    records = np.array([each.record(first, origins[-1]) for each in factors])
    unseen = factors[0].first + len(factors[0].rows)
    since = min(unseen, origins[0] - calendar.periods_in(RECENT_MONTHS) + 1)
    # A file's first period has no state before it, and may have lost the loans that left in it.
    since = max(since, first, portfolio.periods[0] + 1)
    # A file with no default at all is of today's loans: its defaults have left it.
    if since <= origins[-1] and portfolio.defaults:
        # What follows an origin is scored apart, so that it cannot touch that origin's sums.
        ends = [since - 1, *(origin for origin in origins if origin >= since)]
        spans = [(before + 1, end) for before, end in pairwise(ends)]
        near = portfolio
        if origins[-1] - origins[0] < calendar.per_year:
            near = portfolio.around(since - model.memory(portfolio) - 1, origins[-1])
        records[..., since - first :] = _records(model, near, spans)

    return [
        tuple(map(Factor.level, factors, records[..., : origin - first + 1])) for origin in origins
    ]


def factor_paths(factors: Sequence[Factor], model: Model, calendar: Calendar) -> pd.DataFrame:
    """By step and period, with hindsight: the multipliers on the odds, and the counts behind."""
    tables = []
    for factor, name in zip(factors, model.steps_to_default, strict=True):
        periods = range(factor.first, factor.first + len(factor.rows))
        mode = mode_of(Evidence.of_counts(factor.record(periods[0], periods[-1])), factor.sizes)
        columns = {
            "equation": name,
            "period": list(map(calendar.label, periods)),
            "events": np.array(factor.events, int),
            "expected": factor.expected,
            "level": np.exp(mode.level),
            "with_shock": np.exp(mode.level + mode.shock),
        }
        tables.append(pd.DataFrame(columns, periods))
    return pd.concat(tables)


def _records(model: Model, portfolio: Portfolio, spans: Sequence[tuple[int, int]]) -> Floats:
    """Steps to default, by rows, events and expected events, by the periods of adjoining spans."""
    first = spans[0][0]
    periods = spans[-1][1] - first + 1

    def add(part: Partition) -> tuple[Floats]:
        totals = np.zeros((len(model.steps_to_default), 3, periods))
        for start, end in spans:
            index = np.sort(part.rows_in(start, end))  # as stored, which is far quicker to read
            if len(index):
                place = part.period[index] - first
                happened, chances = model.outturns(Rows.history(portfolio, part, index))
                for total, *step in zip(totals, chances > 0, happened, chances, strict=True):
                    total += [np.bincount(place, each, periods) for each in step]
        return (totals,)

    (records,) = sum_parts(add, portfolio.partitions)
    return records
