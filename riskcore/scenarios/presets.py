"""Ready-made scenarios, which start from a portfolio's last observed values."""

from typing import Protocol

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.extraordinary import ordinary
from riskcore.messages import Unsupported, match_name
from riskcore.scenarios.scenario import Scenario
from riskcore.scenarios.trends import standing_still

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
    def economy(self) -> Economy:
        """Its macro series, which may run beyond its last period."""

    @property
    def calendar(self) -> Calendar:
        """The length and names of its periods."""

    @property
    def periods(self) -> range:
        """From the first observed period to the last."""


def preset(name: str, portfolio: History) -> Scenario:
    """The scenario "Baseline", "Mild", "Severe", or "Replay" of the worst three years loaded."""
    name = match_name("preset", name, PRESETS)
    if name == "Baseline":
        return Scenario()
    paths = _replay(portfolio) if name == "Replay" else _recession(portfolio, _SIZES[name])
    if not paths:
        raise Unsupported(
            f"The scenario '{name}' needs a history of unemployment or house prices. "
            "Load a macro file, or give a series one of those roles."
        )
    levels = {series: tuple(path.tolist()) for series, path in paths.items()}
    return from_today(Scenario(name, paths=levels), portfolio).as_source()


def from_today(scenario: Scenario, portfolio: History) -> Scenario:
    """The scenario as it sets out from a portfolio's last period."""
    return scenario.on(portfolio.economy.until(portfolio.periods[-1]), portfolio.calendar)


def _recession(portfolio: History, size: float) -> dict[str, Floats]:
    """Paths in straight lines through the severe changes, each scaled by `size`."""
    economy = portfolio.economy.until(portfolio.periods[-1])
    calendar = portfolio.calendar
    if not economy.roles.keys() & {"unemployment", "house_prices"}:
        return {}
    paths: dict[str, Floats] = {}
    for role, changes in _SEVERE.items():
        if name := economy.roles.get(role):
            series = economy.series[name]
            knots = [0, *map(calendar.periods_in, changes)]
            last = standing_still(economy, name, calendar, knots[-1])
            change = size * np.interp(np.arange(1, knots[-1] + 1), knots, [0, *changes.values()])
            change = change * economy.point(name)
            if role == "gdp" and series.compounding:
                change = np.cumsum(change) / 100 / calendar.per_year  # from growth to a level
            elif role == "market_rate":
                change = np.maximum(change, -abs(last) / 2)
            paths[name] = last * (1 + change) if series.compounding else last + change
    return paths


def _replay(portfolio: History) -> dict[str, Floats]:
    """Every series' changes over the worst ordinary stretch, applied to its last value."""
    economy = portfolio.economy.until(portfolio.periods[-1])
    steps = portfolio.calendar.periods_in(_REPLAY_MONTHS)
    calm = ordinary(economy, portfolio.calendar)
    start = _worst_start(calm, portfolio.periods[-1], steps)
    if start is None:
        return {}
    paths = {}
    for name, series in calm.series.items():
        then = series.at(start + np.arange(steps + 1))
        if np.isnan(then).any():
            continue
        last = standing_still(economy, name, portfolio.calendar, steps)
        if series.compounding:
            paths[name] = last * then[1:] / then[0]
        else:
            floor = 0 if series.values[0].min() > 0 else -np.inf
            paths[name] = np.maximum(last + then[1:] - then[0], floor)
    return paths


def _worst_start(economy: Economy, origin: int, steps: int) -> int | None:
    """The start of the largest rise in unemployment plus fall in prices, in standard deviations."""
    first = min((series.start for series in economy.series.values()), default=0)
    starts = np.arange(first, origin - steps + 1)
    scores = []
    for role, sign in (("unemployment", 1), ("house_prices", -1)):
        if name := economy.roles.get(role):
            series = economy.series[name]
            begin = series.at(starts)
            end = series.at(starts + steps)
            change = np.log(end / begin) if series.compounding else end - begin
            if np.isfinite(change).sum() > 1 and np.nanstd(change):
                scores.append(sign * change / np.nanstd(change))
    severity = np.sum(scores, axis=0)
    if not scores or np.isnan(severity).all():
        return None
    return int(starts[np.nanargmax(severity)])
