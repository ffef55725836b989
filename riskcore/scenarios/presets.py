"""Ready-made scenarios, which start from a portfolio's last observed values."""

from typing import Protocol

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.messages import Unsupported, match_name
from riskcore.scenarios.scenario import Scenario

# Per role: months ahead, and the change from today by then. The severe one is sized like the
# Federal Reserve's severely adverse scenario of 2026.
_SEVERE = {
    "unemployment": {21: 5.5, 39: 3.5},
    "house_prices": {24: -0.3, 39: -0.24},
    "market_rate": {24: -0.9},
    "gdp": {9: -6.0, 24: 0.0},
}
_SIZES = {"Mild": 1 / 3, "Severe": 1.0}
_REPLAY_MONTHS = 36
PRESETS = ("Baseline", "Mild", "Severe", "Replay")


class History(Protocol):
    """A portfolio of loans or of cohorts."""

    @property
    def economy(self) -> Economy: ...
    @property
    def calendar(self) -> Calendar: ...
    @property
    def periods(self) -> range: ...


def preset(name: str, portfolio: History) -> Scenario:
    """ "Baseline", "Mild", "Severe", or "Replay" of the worst three years in the loaded history."""
    name = match_name("preset", name, PRESETS)
    if name == "Baseline":
        return Scenario()
    paths = _replay(portfolio) if name == "Replay" else _recession(portfolio, _SIZES[name])
    if not paths:
        raise Unsupported(
            f"The scenario '{name}' needs a history of unemployment or house prices. "
            "Load a macro file, or give a series one of those roles."
        )
    return Scenario(name, paths={series: tuple(path.tolist()) for series, path in paths.items()})


def _recession(portfolio: History, size: float) -> dict[str, Floats]:
    economy, calendar, paths = (
        portfolio.economy.until(portfolio.periods[-1]),
        portfolio.calendar,
        {},
    )
    for role, marks in _SEVERE.items():
        if name := economy.roles.get(role):
            series, at = economy.series[name], [0, *map(calendar.periods_in, marks)]
            change = size * np.interp(np.arange(1, at[-1] + 1), at, [0, *marks.values()])
            last = series.values[0, -1]
            change = change * economy.point(name)
            if role == "gdp" and series.compounding:
                change = np.cumsum(change) / 100 / calendar.per_year
            elif role == "market_rate":
                change = np.maximum(change, -abs(last) / 2)
            paths[name] = last * (1 + change) if series.compounding else last + change
    return paths if economy.roles.keys() & {"unemployment", "house_prices"} else {}


def _replay(portfolio: History) -> dict[str, Floats]:
    """The stretch with the largest rise in unemployment and fall in prices, each by its spread."""
    economy, steps = (
        portfolio.economy.until(portfolio.periods[-1]),
        portfolio.calendar.periods_in(_REPLAY_MONTHS),
    )
    first = min((series.start for series in economy.series.values()), default=0)
    starts = np.arange(first, portfolio.periods[-1] - steps + 1)
    badness = []
    for role, sign in (("unemployment", 1), ("house_prices", -1)):
        if name := economy.roles.get(role):
            begin, end = (economy.series[name].at(starts + each) for each in (0, steps))
            change = np.log(end / begin) if economy.series[name].compounding else end - begin
            if np.isfinite(change).sum() > 1 and np.nanstd(change):
                badness.append(sign * change / np.nanstd(change))
    if not badness or np.isnan(np.sum(badness, axis=0)).all():
        return {}
    worst, paths = starts[np.nanargmax(np.sum(badness, axis=0))], {}
    for name, series in economy.series.items():
        then, last = series.at(worst + np.arange(steps + 1)), series.values[0, -1]
        if not np.isnan(then).any():
            floor = 0 if series.values[0].min() > 0 else -np.inf
            paths[name] = (
                last * then[1:] / then[0]
                if series.compounding
                else np.maximum(last + then[1:] - then[0], floor)
            )
    return paths
