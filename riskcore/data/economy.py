"""Macro series on a portfolio's calendar."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from riskcore.cache import cached_property
from riskcore.compute import Flags, Floats, Ints
from riskcore.data.rules import Rule

# By role: the name of a rate, and that of an index.
SERIES_TITLES = {
    "unemployment": ("Unemployment", "Unemployment"),
    "house_prices": ("House price growth", "House prices"),
    "market_rate": ("Mortgage rates", "Mortgage rates"),
    "gdp": ("GDP growth", "GDP"),
    "inflation": ("Inflation", "Consumer prices"),
}


@dataclass(frozen=True, eq=False)
class Confined:
    """A change to a series for the loans that meet a rule, by period from `first`."""

    rule: Rule
    first: int
    changes: Floats
    relative: bool

    def applied(self, values: Floats, period: Ints, inside: Flags) -> Floats:
        """The series' values in those periods, changed for the loans that are `inside`."""
        change = np.append(0, self.changes).take(period - self.first + 1, mode="clip") * inside
        return values * (1 + change) if self.relative else values + change


@dataclass(frozen=True, eq=False)
class Series:
    """`values` has a column per period from `start`: row 0 is national, then one per region.

    A compounding series is an index that grows, such as house prices; the others are rates.
    """

    start: int
    values: Floats
    compounding: bool
    regions: tuple[str, ...] = ()
    by: str | None = None  # the loans' column of regions
    point: float = 1.0  # one percentage point: 0.01 for a rate that is written in fractions
    observed_until: int | None = None  # if later values are a forecast
    confined: tuple[Confined, ...] = ()  # on top of `values`; `Rows.macro` adds them

    @property
    def end(self) -> int:
        """The last period with a value."""
        return self.start + self.values.shape[1] - 1

    def at(self, period: Ints, row: Ints | int = 0) -> Floats:
        """Values by period, NaN outside the series."""
        place = period - (self.start - 1)
        if np.ndim(row) == 0:
            return self._padded[row].take(place, mode="clip")
        if np.shape(place)[1:] == (1,):  # steps, the same for all loans
            return self.by_region(period).take(row, axis=1)
        width = self._padded.shape[1]
        return self._padded.take(np.clip(place, 0, width - 1) + row * width)

    def by_region(self, steps: Ints) -> Floats:
        """Steps by regions, from a column of periods."""
        return self._padded.T.take(steps[:, 0] - (self.start - 1), axis=0, mode="clip")

    @cached_property
    def _padded(self) -> Floats:
        return np.pad(self.values, ((0, 0), (1, 1)), constant_values=np.nan)

    def rows_of(self, regions: Sequence[str]) -> Ints:
        """The row of each region, and then the national one for loans with none."""
        place = {region.lower(): row for row, region in enumerate(self.regions, 1)}
        return np.array([*(place.get(region.lower(), 0) for region in regions), 0])

    def until(self, period: int) -> "Series":
        """Without the values after a period."""
        return replace(self, values=self.values[:, : max(0, period - self.start + 1)])

    def continued(self, national: Floats) -> "Series":
        """Extended by a national path, from which each region keeps its last distance."""
        last = self.values[:, -1:]
        ahead = national * (last / last[0]) if self.compounding else national + (last - last[0])
        observed_until = self.observed.end
        return replace(self, values=np.hstack([self.values, ahead]), observed_until=observed_until)

    @property
    def observed(self) -> "Series":
        """Without any forecast."""
        return self if self.observed_until is None else self.until(self.observed_until)

    @property
    def in_points(self) -> Floats:
        """A rate in percentage points, and an index as 100 times its logarithm."""
        return 100 * np.log(self.values) if self.compounding else self.values / self.point

    def from_points(self, points: Floats) -> Floats:
        """The inverse of `in_points`."""
        return np.exp(points / 100) if self.compounding else points * self.point


@dataclass(frozen=True, eq=False)
class Economy:
    """Macro series by name, their roles, and the periods in which each intervention is in force."""

    series: Mapping[str, Series] = field(default_factory=dict)
    roles: Mapping[str, str] = field(default_factory=dict)
    policies: Mapping[str, tuple[range, ...]] = field(default_factory=dict)

    def point(self, name: str) -> float:
        """One percentage point of a series: 0.01 for a known rate that is written in fractions."""
        return self.series[name].point

    def role_of(self, name: str) -> str:
        """A series' role, or "" if it has none."""
        return next((role for role, series in self.roles.items() if series == name), "")

    def title(self, name: str) -> str:
        """A series' plain name, where its role gives it one."""
        titles = SERIES_TITLES.get(self.role_of(name))
        return titles[self.series[name].compounding] if titles else name

    @cached_property
    def memory(self) -> dict[Hashable, "Economy"]:
        """For the economies that are derived from this one."""
        return {}

    def until(self, period: int) -> "Economy":
        """As it was known at the end of a period."""
        return replace(self, series={name: s.until(period) for name, s in self.series.items()})

    def national(self) -> "Economy":
        """With every loan on the national values, whatever its region."""
        return replace(
            self, series={name: replace(s, by=None, confined=()) for name, s in self.series.items()}
        )

    def table(self, first: int, last: int) -> pd.DataFrame:
        """National values, a row per period."""
        periods = np.arange(first, last + 1)
        values = {name: series.at(periods) for name, series in self.series.items()}
        return pd.DataFrame(values, index=pd.Index(periods, name="period"))
