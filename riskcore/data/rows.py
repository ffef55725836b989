"""Loans in past, lagged and projected periods alike, with their records and their economy."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskcore.cache import cached_property
from riskcore.compute import Flags, Floats, Ints
from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.contracts import Contracts, is_plain
from riskcore.data.derivation import derive
from riskcore.data.economy import Economy, Series
from riskcore.data.extraordinary import Stated, ordinary
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rules import Rule, meets
from riskcore.messages import match_name

ASSUMED_TERM_YEARS = 30
ASSUMED_LEAST_YEARS_LEFT = 5

_MOST_ROWS_REMEMBERED = 20_000
_KEPT_OF_HISTORY = 2


class _Schedules(NamedTuple):
    """For the `chosen` loans, whose contracts are not plain: steps by loans, from step 0."""

    chosen: Flags
    rates: Floats
    outstanding: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """The loans of some rows of a partition, `ahead` periods after those rows.

    With `ahead` 0 these are the rows themselves; below 0, their lags. With a column of steps
    they are a projection, and values broadcast to steps by loans. Nothing recorded after a
    row is ever read: later periods are derived from the row and from `economy`.

    With `elapsed`, the loans are as foreseen at those rows for so many periods later: older and
    further repaid, in an economy that has stood still.
    """

    portfolio: Portfolio
    partition: Partition
    economy: Economy
    index: Ints | slice
    ahead: Ints | int = 0
    elapsed: Floats | None = None

    @classmethod
    def history(
        cls, portfolio: Portfolio, partition: Partition, index: Ints | None = None
    ) -> "Rows":
        """A partition's rows as recorded: those at `index`, or all."""
        return cls(portfolio, partition, portfolio.economy, slice(None) if index is None else index)

    def lagged(self, periods: int) -> "Rows":
        """The same loans, so many periods earlier."""
        if not periods:
            return self
        return self.shared(periods, lambda: replace(self, ahead=self.ahead - periods))

    def in_ordinary_times(self, stated: Stated) -> "Rows":
        """The same loans, in the economy without its extraordinary periods."""
        economy = ordinary(self.economy, self.portfolio.calendar, stated)
        if economy is self.economy:
            return self
        return self.shared(("ordinary", stated), lambda: replace(self, economy=economy))

    def detached(self) -> "Rows":
        """The same rows in a partition of their own, without their loans' other rows."""
        own = Partition.of(self.partition.table()[self.index])
        return replace(self, partition=own, index=slice(None))

    def split_steps(self, steps: int) -> tuple["Rows", "Rows"]:
        """A projection's first steps, and the rest."""
        ahead = np.asarray(self.ahead)
        return replace(self, ahead=ahead[:steps]), replace(self, ahead=ahead[steps:])

    @cached_property
    def origin(self) -> Ints:
        """The period of the rows themselves; one value if a projection's loans all share it."""
        periods = self.partition.period[self.index]
        # One shared origin keeps macro values to one per step.
        shared = np.ndim(self.ahead) and len(periods) and periods.min() == periods.max()
        return periods[:1] if shared else periods

    @cached_property
    def period(self) -> Ints:
        """The period whose economy applies, for each row or step."""
        return self.origin + (self.ahead if self.elapsed is None else np.minimum(self.ahead, 0))

    @cached_property
    def aged(self) -> Floats | Ints | int:
        """The periods by which the loans are older than in the rows themselves."""
        return self.ahead if self.elapsed is None else self.ahead + self.elapsed

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """What values broadcast to: (rows,), or (steps, loans) in a projection."""
        return np.broadcast_shapes(np.shape(self.ahead), self.own(c.AGE).shape)

    @cached_property
    def periods_left(self) -> Floats:
        """From the rows themselves to maturity. A loan past maturity is given a year."""
        per_year = self.portfolio.calendar.per_year
        assumed = np.maximum(
            ASSUMED_TERM_YEARS * per_year - self.own(c.AGE), ASSUMED_LEAST_YEARS_LEFT * per_year
        )
        remaining = self.own(c.REMAINING)
        left = np.where(remaining <= 0, per_year, remaining)
        return np.maximum(np.where(np.isnan(remaining), assumed, left), 1)

    @cached_property
    def periodic_rate(self) -> Floats:
        """The loan's interest rate as a fraction per period, 0 where unknown."""
        return np.nan_to_num(self.own(c.RATE)) / 100 / self.portfolio.calendar.per_year

    @cached_property
    def outstanding(self) -> Floats:
        """The scheduled balance as a share of the last recorded one."""
        if not self.projected:
            return np.ones(1)
        if self._schedules and self._schedules.chosen.all():
            return self._scheduled(np.ones(1), self._schedules.outstanding)
        paid = np.maximum(self.aged, 0)
        share = share_outstanding(self.periodic_rate, self.periods_left, paid)
        return (
            share
            if self._schedules is None
            else self._scheduled(share, self._schedules.outstanding)
        )

    @cached_property
    def rate(self) -> Floats:
        """The loan's interest rate in percent a year: as recorded, and then as it resets."""
        recorded = self.recorded(c.RATE)
        if not self.projected or self._schedules is None:
            return recorded
        return np.where(
            np.asarray(self.aged) > 0, self._scheduled(recorded, self._schedules.rates), recorded
        )

    @cached_property
    def _schedules(self) -> _Schedules | None:
        """None if every loan is a plain one."""
        chosen = ~is_plain(self)
        if not chosen.any():
            return None
        steps = np.arange(int(np.max(self.aged)) + 1)[:, None]
        contracts = Contracts.of(self).where(chosen)
        rates = contracts.rates(self.market_path(steps)[:, chosen])
        periodic = rates / 100 / self.portfolio.calendar.per_year
        return _Schedules(chosen, rates, contracts.outstanding(periodic))

    def market_path(self, steps: Ints) -> Floats:
        """The market rate in percent, steps by loans, or NaN. Its last value holds."""
        market = np.full((len(steps), self.shape[-1]), np.nan)
        if name := self.economy.roles.get("market_rate"):
            ahead = steps if self.elapsed is None else np.zeros_like(steps)
            known_until = self.economy.series[name].end
            market[:] = self.market_rate(name, np.minimum(self.origin + ahead, known_until))
        return market

    def _scheduled(self, plain: Floats, table: Floats) -> Floats:
        """The plain loans' values, with the others' looked up in a table of steps by loans."""
        assert self._schedules is not None
        if self._schedules.chosen.all() and np.shape(self.aged)[1:] == (1,):
            return table[np.maximum(self.aged, 0)[:, 0]]
        chosen = self._schedules.chosen
        steps = np.broadcast_to(np.maximum(self.aged, 0), self.shape)[..., chosen].astype(int)
        values = np.array(np.broadcast_to(plain, self.shape))
        values[..., chosen] = table[steps, np.arange(table.shape[1])]
        return values

    def own(self, name: str) -> Floats:
        """A column of the rows themselves, whatever `ahead` is."""
        if not self._is_block:
            return self.partition.numbers(name)[self.index].astype(float, copy=False)
        if name not in self._gathered:
            self._gathered[name] = self.partition.numbers(name)[self.index].astype(float)
            self._gathered[name].setflags(write=False)
        return self._gathered[name]

    @cached_property
    def _is_block(self) -> bool:
        """Whether these are few enough rows to keep what is gathered for them."""
        if isinstance(self.index, slice):
            return False
        return bool(np.ndim(self.ahead)) or len(self.index) <= _MOST_ROWS_REMEMBERED

    @cached_property
    def _gathered(self) -> dict[str, Floats]:
        return {}

    def optional(self, name: str) -> Floats:
        """As `own`, but NaN if the portfolio has no such column."""
        if name in self.partition.columns:
            return self.own(name)
        return self.partition.optional(name, self.index)

    def values(self, name: str) -> Floats:
        """A numeric covariate, NaN where unknown. It broadcasts to `shape`."""
        return self.shared(name, lambda: derive(self, name))

    @property
    def vintage(self) -> Floats:
        """The year of origination, even where the file has a column called Vintage."""
        return (self.originated // self.portfolio.calendar.per_year).astype(float)

    def shared(self, key: Hashable, work_out: Callable[[], Any]) -> Any:
        """A result that is worked out once for all of a projection's equations.

        Of a whole history only the last few are kept, which serve a term and its products.
        """
        if key not in self._known:
            if not self._is_block and len(self._known) >= _KEPT_OF_HISTORY:
                del self._known[next(iter(self._known))]
            self._known[key] = work_out()
        return self._known[key]

    @cached_property
    def _known(self) -> dict[Hashable, Any]:
        return {}

    def labels(self, name: str) -> tuple[Ints, list[str]]:
        """A categorical covariate's codes, -1 where blank, and the levels they point to."""
        return self._pick(self.partition.codes(name), -1), self.partition.levels(name)

    @cached_property
    def projected(self) -> bool:
        """Whether any value lies after the rows themselves."""
        return bool(np.max(self.aged) > 0)

    @cached_property
    def _recorded_at(self) -> Ints | None:
        """The row that holds each value, or None if it is always the row itself."""
        if np.min(self.ahead) >= 0:
            return None
        index = np.arange(len(self.partition))[self.index]
        back, step = np.unique(np.maximum(-np.ravel(self.ahead), 0), return_inverse=True)
        rows = np.stack([self.partition.earlier(index, int(periods)) for periods in back])
        return rows[step] if np.ndim(self.ahead) else rows[0]

    def _pick(self, column: np.ndarray, blank: float) -> np.ndarray:
        rows = self._recorded_at
        return column[self.index] if rows is None else np.where(rows >= 0, column[rows], blank)

    def recorded(self, name: str) -> Floats:
        """A column at a lag as it was then, and in later periods as it was last."""
        if self._recorded_at is None:
            return self.own(name)
        return self._pick(self.partition.numbers(name), np.nan).astype(float, copy=False)

    def macro(self, name: str, period: Ints) -> Floats:
        """A series' values in the given periods, for each loan's region if it has regions."""
        series = self.economy.series[name]
        values = series.at(period, 0 if series.by is None else self._regions(series))
        for each in series.confined:
            values = each.applied(values, period, self.in_segment(each.rule))
        return values

    def between(
        self, name: str, one: Ints, other: Ints, compare: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """A series' values in two sets of periods, compared; once per region, if possible."""
        series = self.economy.series[name]
        if series.by and not series.confined and np.shape(one)[1:] == np.shape(other)[1:] == (1,):
            by_region = compare(series.by_region(one), series.by_region(other))
            return by_region.take(self._regions(series), axis=1)
        return compare(self.macro(name, one), self.macro(name, other))

    def economies(self) -> tuple[Ints, Ints]:
        """Loans grouped by their regions and shocks: each one's group, and each group's first."""
        key = np.zeros(self.shape[-1], np.int64)
        for series in self.economy.series.values():
            if series.by:
                key = key * (len(series.regions) + 1) + self._regions(series)
            for each in series.confined:
                key = 2 * key + self.in_segment(each.rule)
        _, first, group = np.unique(key, return_index=True, return_inverse=True)
        return group, first

    def _regions(self, series: Series) -> Ints:
        """Each loan's row of a series."""
        assert series.by is not None
        if (key := (series.by, series.regions)) not in self._rows_of_regions:
            places = series.rows_of(self.partition.levels(series.by))
            self._rows_of_regions[key] = places.take(self.partition.codes(series.by)[self.index])
        return self._rows_of_regions[key]

    @cached_property
    def _rows_of_regions(self) -> dict[Hashable, Ints]:
        return {}

    def in_segment(self, rule: Rule) -> Flags:
        """Whether each loan meets a rule on a covariate, as its row has it."""
        name = match_name("covariate", rule.column, self.portfolio.covariates)
        today = Rows(self.portfolio, self.partition, self.portfolio.economy, self.index)
        if not self.portfolio.covariates[name].categorical:
            values = np.broadcast_to(today.values(name), today.shape)
            numbered = name == c.VINTAGE and not self.portfolio.calendar.dated
            return meets(rule, values * self.portfolio.calendar.per_year if numbered else values)
        codes, levels = today.labels(name)
        # Another partition may hold the levels that this one lacks.
        known = {level.casefold() for level in levels}
        others = [each for each in dict.fromkeys(rule.values) if each.casefold() not in known]
        return meets(rule, pd.Categorical.from_codes(codes, [*levels, *others], validate=False))

    @cached_property
    def originated(self) -> Ints:
        """The period in which each loan was made."""
        return self.partition.period[self.index] - self.own(c.AGE).astype(int)

    def market_rate(self, name: str, period: Ints) -> Floats:
        """A series of interest rates, in percent."""
        return self.macro(name, period) / self.economy.point(name)
