"""Which macro series a loss depends on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.data.economy import Series
from riskcore.forecast.projection import Projector
from riskcore.messages import Progress, silent
from riskcore.scenarios.scenario import Scenario, Shock

_STANDARD_DEVIATIONS = 2
_LARGEST_INDEX_MOVE = 0.5


def tornado(projector: Projector, progress: Progress = silent) -> pd.DataFrame:
    """Lifetime loss with each series in turn lower and higher, for good.

    The step is two standard deviations of its yearly changes, reached over a year.
    """
    year = projector.calendar.per_year
    known = projector.portfolio.economy.until(projector.origin)

    def loss_with(shock: Shock) -> float:
        return projector.project(Scenario(shocks=(shock,))).lifetime_expected_loss

    rows = []
    for done, name in enumerate(projector.macro_drivers):
        progress(done / len(projector.macro_drivers), f"Moving {name}")
        series = known.series[name]
        size = _move_size(series, year)
        moved_by = f"{size:.1%}" if series.compounding else f"{size / known.point(name):.2g} points"
        lower = loss_with(Shock(name, -size, relative=series.compounding, ramp=year))
        higher = loss_with(Shock(name, size, relative=series.compounding, ramp=year))
        rows.append((name, moved_by, lower, higher))
    table = pd.DataFrame(rows, columns=["series", "moved_by", "loss_if_lower", "loss_if_higher"])
    swing = (table["loss_if_higher"] - table["loss_if_lower"]).abs()
    return table.iloc[np.argsort(-swing)].reset_index(drop=True)


def _move_size(series: Series, year: int) -> float:
    """A fraction for an index, and in its own unit for a rate. A year or less of data gives 0."""
    level = np.log(series.values[0]) if series.compounding else series.values[0]
    if len(level) <= year:
        return 0.0
    size = _STANDARD_DEVIATIONS * float(np.std(level[year:] - level[:-year]))
    return min(size, _LARGEST_INDEX_MOVE) if series.compounding else size


def waterfall(
    projector: Projector, scenario: Scenario, progress: Progress = silent
) -> pd.DataFrame:
    """From the baseline's lifetime loss to the scenario's, adding one driver at a time."""
    path = projector.path(scenario)
    so_far = Scenario()
    steps = {"Baseline": so_far}
    for name in projector.macro_drivers:
        series = path.series[name]
        ahead = series.at(np.arange(projector.origin + 1, series.end + 1))
        so_far = replace(so_far, paths=so_far.paths | {name: tuple(ahead)})
        steps[name] = so_far
    if confined := tuple(each for each in scenario.shocks if each.where and each.change):
        steps["Shocks to segments"] = so_far = replace(so_far, shocks=confined)
    if scenario.policies:
        steps["Interventions"] = replace(so_far, policies=scenario.policies)
    totals: list[float] = []
    for name, step in steps.items():
        progress(len(totals) / len(steps), f"Adding {name}")
        totals.append(projector.project(step).lifetime_expected_loss)
    return pd.DataFrame(
        {
            "driver": list(steps),
            "added_loss": np.diff(totals, prepend=0),
            "lifetime_expected_loss": totals,
        }
    )
