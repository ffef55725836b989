"""How far a scenario takes each series, and the scenario that takes one as far as is wanted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskcore.data.economy import Economy
from riskcore.scenarios.scenario import Scenario, Shock, series_name

_FLAT = 0.05  # points: a path that moves less has no shape to scale


@dataclass(frozen=True)
class Peak:
    """A series `step` periods ahead: a rate in points, and an index in percent from today."""

    series: str
    is_index: bool
    today: float
    value: float
    step: int
    shaped: bool  # whether the scenario has a path for it, whose furthest point this is


def peak_of(scenario: Scenario, path: Economy, name: str, origin: int, ramp: int) -> Peak:
    """At the furthest point of the scenario's own path; with none, once a shock is in full force.

    `path` is the economy under the scenario. `ramp` serves where the scenario has no shock.
    """
    series = path.series[name]
    today = float(series.at(np.array(origin)))

    def points(values: np.ndarray) -> np.ndarray:
        return 100 * (values / today - 1) if series.compounding else values / series.point

    start = float(points(np.array(today)))
    paths = {series_name(path, each): values for each, values in scenario.paths.items()}
    distance = np.abs(points(np.array(paths.get(name, ()))) - start)
    shaped = bool(distance.max(initial=0) > _FLAT)
    ramps = [each.ramp for each in _national_shocks(scenario, path, name)]
    step = int(distance.argmax()) + 1 if shaped else max(ramps, default=ramp)
    step = min(step, series.end - origin)
    value = float(points(series.at(np.array(origin + step))))
    return Peak(name, series.compounding, start, value, step, shaped)


def with_peak(
    scenario: Scenario,
    path_of: Callable[[Scenario], Economy],
    name: str,
    value: float,
    origin: int,
    timing: Shock,
) -> Scenario:
    """With that series' `Peak` at `value`: its path is scaled, or else it gets a shock.

    A new shock is timed like `timing`.
    """
    path = path_of(replace(scenario, follow=False))
    series = path.series[name]
    shocks = _national_shocks(scenario, path, name)
    bare = replace(scenario, shocks=tuple(each for each in scenario.shocks if each not in shocks))
    timing = shocks[0] if shocks else timing
    peak = peak_of(bare, path_of(replace(bare, follow=False)), name, origin, timing.ramp)
    if not peak.shaped:
        relative = series.compounding
        change = (
            (100 + value) / (100 + peak.value) - 1
            if relative
            else (value - peak.value) * series.point
        )
        shock = replace(timing, series=name, change=float(change), relative=relative, where=None)
        return replace(bare, shocks=(*bare.shocks, shock))
    today = series.at(np.array(origin))
    scale = (value - peak.today) / (peak.value - peak.today)
    paths = dict(bare.paths)
    for given, own in bare.paths.items():
        if series_name(path, given) == name:
            paths[given] = tuple((today + scale * (np.array(own) - today)).tolist())
    return replace(bare, paths=paths)


def as_in(start: Scenario, scenario: Scenario, name: str, economy: Economy) -> Scenario:
    """The scenario with one series' path and national shocks as `start` has them."""
    replaced = _national_shocks(scenario, economy, name)
    kept = [each for each in scenario.shocks if each not in replaced]
    shocks = [*kept, *_national_shocks(start, economy, name)]
    order = {shock: place for place, shock in enumerate(start.shocks)}
    own = {key: path for key, path in start.paths.items() if series_name(economy, key) == name}
    shocks.sort(key=lambda shock: order.get(shock, len(order)))
    return replace(scenario, shocks=tuple(shocks), paths=scenario.paths | own)


def _national_shocks(scenario: Scenario, path: Economy, name: str) -> list[Shock]:
    return [
        each
        for each in scenario.shocks
        if each.change and not each.where and series_name(path, each.series) == name
    ]
