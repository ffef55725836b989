"""Extraordinary periods: leaps in unemployment or GDP, and those series without them.

Such a leap, as in a lockdown, says little about borrowers, and passes sooner than a recession.
Each period is judged by earlier ones alone, so a backtest may use the result at any origin.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.dates import read_span
from riskcore.data.economy import Economy, Series
from riskcore.messages import RiskcoreError

Stated = tuple[str, ...] | None
"""Periods as START..END; None has them found, and an empty tuple says that there are none."""

# The smallest move within a quarter that counts as a leap: in points of a rate, and in percent of an index of GDP.
_LEAST_LEAP = {"unemployment": 3.0, "gdp": 8.0, "gdp index": 5.0}
_ORDINARY_SHARE = 1 / 3  # of that threshold: how much of a leap the model still sees
_ROBUST_DEVIATIONS = 6
_NORMAL_MEDIAN = 0.6745  # the median size of a standard normal
_LASTING_MONTHS = (18, 36)  # between these, a leap that has not passed becomes the new level
_HALF_LIFE_MONTHS = 5


def ordinary(economy: Economy, calendar: Calendar, stated: Stated = None) -> Economy:
    """The economy without its leaps. A forecast loses what is left of one, and nothing else."""
    if stated == ():
        return economy
    key = (calendar, stated)
    if key not in economy.memory:
        spans = None if stated is None else [read_periods(each, calendar) for each in stated]
        calmed = {
            name: _without_leaps(economy.series[name], role, calendar, spans)
            for role, name in economy.roles.items()
            if role in _LEAST_LEAP
        }
        economy.memory[key] = replace(economy, series={**economy.series, **calmed})
    return economy.memory[key]


def still_left(calendar: Calendar, steps: int) -> Floats:
    """The share of today's leap that is expected to remain in each period ahead."""
    return 0.5 ** (np.arange(1, steps + 1) * calendar.months / _HALF_LIFE_MONTHS)


def read_periods(text: str, calendar: Calendar) -> range:
    """From START..END, or one date."""
    start, _, end = text.partition("..")
    where = "Extraordinary periods"
    span = range(
        read_span(start, calendar, where)[0], read_span(end or start, calendar, where).stop
    )
    if not span:
        raise RiskcoreError(f"{where}: '{text}' ends before it starts. Write START..END.")
    return span


def episodes(economy: Economy, calendar: Calendar, stated: Stated = None) -> pd.DataFrame:
    """A row per series and run of periods, with its furthest value and what that counts as."""
    rows = []
    for name, calm in ordinary(economy, calendar, stated).series.items():
        raw = economy.series[name].observed.values[0]
        counted = calm.observed.values[0]
        places = np.flatnonzero(~np.isclose(raw, counted, equal_nan=True))
        for run in filter(len, np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)):
            peak = run[np.abs(raw - counted)[run].argmax()]
            first, last = (calendar.label(calm.start + place) for place in run[[0, -1]])
            rows.append((name, first, last, raw[peak], counted[peak]))
    return pd.DataFrame(rows, columns=["series", "first", "last", "furthest", "counted_as"])


def starts_in_a_leap(economy: Economy, calendar: Calendar) -> bool:
    """Whether unemployment tumbles in its first year, from a peak whose start was not seen."""
    if "unemployment" not in economy.roles:
        return False
    early = economy.series[economy.roles["unemployment"]].observed.in_points[0]
    early = early[: calendar.per_year + 1]
    return bool(len(early) and early[0] - early.min() > _LEAST_LEAP["unemployment"])


def _without_leaps(
    series: Series, role: str, calendar: Calendar, spans: list[range] | None
) -> Series:
    history = series.observed
    calm = _calmed(history, role, calendar, spans)
    if calm is None:
        return series
    result = replace(history, values=history.from_points(calm))
    ahead = series.in_points[0, calm.shape[1] :]
    if not len(ahead):
        return result
    excess = history.in_points[0, -1] - calm[0, -1]
    return result.continued(series.from_points(ahead - excess * still_left(calendar, len(ahead))))


def _calmed(
    history: Series, role: str, calendar: Calendar, spans: list[range] | None
) -> Floats | None:
    """In points: each region is held near its level before the leap. None if there is no leap."""
    points = history.in_points
    is_growth = role == "gdp" and not history.compounding
    least = _LEAST_LEAP["gdp index" if role == "gdp" and history.compounding else role]
    band = _ORDINARY_SHARE * least
    quarter = calendar.periods_in(3)
    size = points.shape[1]
    if spans is None:
        # A year has time for larger ordinary moves than a quarter.
        leaps = _leaps(points[0], quarter, least * np.sqrt(quarter * calendar.months / 3))
        if is_growth:  # it leaps both ways, so only a year of calm shows which way is back
            leaps = [place for place in leaps if place > calendar.per_year]
        else:  # the way back from a leap is no new one
            worse = 1 if role == "unemployment" else -1
            leaps = [at for at in leaps if worse * (points[0, at] - points[0, at - quarter]) > 0]
        runs = [range(place, size) for place in leaps]
    else:
        runs = [range(s.start - history.start, min(s.stop - history.start, size)) for s in spans]
    runs = sorted((run for run in runs if run and run.start > 0), key=lambda run: run.start)
    if not runs:
        return None
    calm = points.copy()
    over = 0
    for run in runs:
        if spans is None and run.start < over:
            continue
        last_before = max(run.start - quarter, 0) if spans is None else run.start - 1
        first_before = max(last_before - calendar.per_year + 1, 0) if is_growth else last_before
        before = np.median(calm[:, first_before : last_before + 1], axis=1, keepdims=True)
        during = points[:, run.start : run.stop]
        excess = np.nan_to_num(during - np.clip(during, before - band, before + band))
        if spans is None:
            excess *= np.interp(np.arange(len(run)) * calendar.months, _LASTING_MONTHS, (1, 0))
            excess = excess[:, : np.append(excess[0] == 0, True).argmax()]
        over = run.start + excess.shape[1]
        calm[:, run.start : over] = during[:, : excess.shape[1]] - excess
    return calm


def _leaps(national: Floats, quarter: int, least: float) -> list[int]:
    """Where a quarter's change is large, both in itself and beside the earlier ones."""
    changes = np.abs(national[quarter:] - national[:-quarter])
    return [
        int(place + quarter)
        for place in np.flatnonzero(changes > least)
        if not place
        or changes[place] > _ROBUST_DEVIATIONS * np.median(changes[:place]) / _NORMAL_MEDIAN
    ]
