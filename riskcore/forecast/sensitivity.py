"""Which macro series a loss depends on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskcore.forecast.projection import Projector
from riskcore.messages import Progress, silent
from riskcore.scenarios.scenario import Scenario, Shock


def tornado(projector: Projector, progress: Progress = silent) -> pd.DataFrame:
    """Lifetime loss with each series in turn lower and higher, for good.

    The step is two standard deviations of its yearly changes, reached over a year.
    """
    year, known, rows = (
        projector.calendar.per_year,
        projector.portfolio.economy.until(projector.origin),
        [],
    )
    for done, name in enumerate(projector.macro_drivers):
        progress(done / len(projector.macro_drivers), f"Moving {name}")
        series = known.series[name]
        level = np.log(series.values[0]) if series.compounding else series.values[0]
        size = (
            min(
                2 * float(np.std(level[year:] - level[:-year])),
                0.5 if series.compounding else np.inf,
            )
            if len(level) > year
            else 0.0
        )
        shocks = (Shock(name, side * size, series.compounding, ramp=year) for side in (-1, 1))
        losses = [
            projector.project(Scenario(shocks=(shock,))).lifetime_expected_loss for shock in shocks
        ]
        rows.append(
            (
                name,
                f"{size:.1%}" if series.compounding else f"{size / known.point(name):.2g} points",
                *losses,
            )
        )
    table = pd.DataFrame(rows, columns=["series", "moved_by", "loss_if_lower", "loss_if_higher"])
    return table.iloc[
        np.argsort(-(table["loss_if_higher"] - table["loss_if_lower"]).abs())
    ].reset_index(drop=True)


def waterfall(
    projector: Projector, scenario: Scenario, progress: Progress = silent
) -> pd.DataFrame:
    """From the baseline's lifetime loss to the scenario's, adding one driver at a time."""
    ahead = (
        projector.path(scenario).table(
            projector.origin + 1, projector.baseline.series[projector.macro_drivers[0]].end
        )
        if projector.macro_drivers
        else {}
    )
    steps = {"Baseline": Scenario()}
    for name in projector.macro_drivers:
        so_far = [*steps.values()][-1]
        steps[name] = replace(so_far, paths=so_far.paths | {name: tuple(ahead[name])})
    if scenario.policies:
        steps["Interventions"] = replace([*steps.values()][-1], policies=scenario.policies)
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
