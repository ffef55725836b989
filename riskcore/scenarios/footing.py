"""What a scenario's values set out from, so that it means the same changes on other data."""

import math
from dataclasses import dataclass

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.scenarios.trends import standing_still

_NEVER_NEGATIVE = ("unemployment", "market_rate")
_SAME = 1e-5  # older studies kept a series' last value to six digits


@dataclass(frozen=True, kw_only=True)
class Footing:
    """One series, as it stood when a scenario was made. None is what an older format left unsaid.

    today: its last value. A path is a change from this: a ratio for an index, else in points.
    way_back: amid an extraordinary leap, the path that the changes were made to instead.
    point: one percentage point of a rate. months: the length of a period.
    as_levels: with no `today`, the user has said that the path is to be reached as it stands.
    """

    role: str = ""
    today: float | None = None
    is_index: bool | None = None
    point: float | None = None
    months: int | None = None
    way_back: tuple[float, ...] = ()
    as_levels: bool = False

    @classmethod
    def of(cls, known: Economy, name: str, calendar: Calendar, steps: int) -> "Footing":
        """At the end of an economy, for a path of so many steps."""
        series = known.series[name]
        today = float(series.values[0, -1])
        still = standing_still(known, name, calendar, steps) if steps else np.zeros(0)
        return cls(
            role=known.role_of(name),
            today=today,
            is_index=series.compounding,
            point=series.point,
            months=calendar.months,
            way_back=tuple(still.tolist()) if (still != today).any() else (),
        )

    def series_in(self, economy: Economy, name: str) -> str | None:
        """By its role, and failing that by its name."""
        if self.role in economy.roles and economy.role_of(name) != self.role:
            return economy.roles[self.role]
        return name if name in economy.series else economy.roles.get(name)

    def is_that_of(self, known: Economy, name: str, calendar: Calendar) -> bool:
        """Whether values need no change to suit that series."""
        today = float(known.series[name].values[0, -1])
        same_start = self.today is None or math.isclose(self.today, today, rel_tol=_SAME)
        return same_start and self.months in (None, calendar.months)

    def periods(self, periods: int, calendar: Calendar) -> int:
        """So many of its own periods, in those of a calendar."""
        return max(round(periods * (self.months or calendar.months) / calendar.months), 1)

    def moved(self, path: tuple[float, ...], onto: "Footing") -> tuple[float, ...]:
        """The path that makes the same changes, at the same times, from another footing."""
        assert onto.months and onto.point
        months = self.months or onto.months
        was_index = onto.is_index if self.is_index is None else self.is_index
        start = self._start(len(path))
        change = (
            np.array(path) / start - 1 if was_index else (path - start) / (self.point or onto.point)
        )
        # One file may have GDP as an index, and another its growth in percent a year.
        if was_index and not onto.is_index:
            change = np.diff(change, prepend=0) * 1200 / months
        elif onto.is_index and not was_index:
            change = np.cumsum(change) * months / 1200
        steps = max(round(len(path) * months / onto.months), 1)
        wanted, given = np.arange(1, steps + 1) * onto.months, np.arange(len(path) + 1) * months
        change = np.interp(wanted, given, [0, *change])
        start = onto._start(steps)
        values = start * (1 + change) if onto.is_index else start + change * onto.point
        if onto.role in _NEVER_NEGATIVE and min(path) >= 0:
            values = np.maximum(values, np.minimum(start, 0))
        return tuple(values.tolist())

    def in_unit_of(self, onto: "Footing") -> float:
        """What an amount that is added to this series is multiplied by, to be added to that."""
        if self.is_index and onto.is_index:
            return (onto.today or 1) / (self.today or 1)
        return (onto.point or 1) / (self.point or onto.point or 1)

    def _start(self, steps: int) -> Floats:
        return np.array(self.way_back or [self.today]).take(np.arange(steps), mode="clip")
