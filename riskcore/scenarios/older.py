"""Scenarios from formats that held levels, and did not say where those set out from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from riskcore.data.economy import SERIES_TITLES, Economy
from riskcore.data.macro_names import macro_role
from riskcore.messages import Remedy, RiskcoreError, check_choice, listing
from riskcore.scenarios.footing import Footing
from riskcore.scenarios.scenario import CHANGED, Scenario

PathsAre = Literal["changes", "levels"]


def with_footing(
    scenario: Scenario,
    roles: Mapping[str, str] | None = None,
    history: Mapping[str, Sequence[float]] | None = None,
    months: int | None = None,
) -> Scenario:
    """From a study's `roles` and its `history` by title, or from a recession's straight start."""
    footing = {}
    for name in (*scenario.paths, *(each.series for each in scenario.shocks)):
        role = next((role for role, each in (roles or {}).items() if name in (role, each)), "")
        role = role or (name if name in SERIES_TITLES else macro_role(name))
        path = scenario.paths.get(name, ())
        as_rate, as_index = SERIES_TITLES.get(role, (name, name))
        past = (history or {}).get(as_index) or (history or {}).get(as_rate)
        today = past[-1] if past else None
        if today is None and scenario.name.removesuffix(CHANGED) in ("Mild", "Severe"):
            straight = len(path) > 2 and math.isclose(path[0] + path[2], 2 * path[1], rel_tol=1e-5)
            today = _before(path) if straight else None
        is_index = as_index in (history or {}) if past and as_rate != as_index else None
        footing[name] = Footing(role=role, today=today, is_index=is_index, months=months)
    return replace(scenario, footing=footing)


def check_start(scenario: Scenario, known: Economy) -> None:
    """Ask, if a path has no known start and does not go on from today's value."""
    jumps = []
    for given, path in scenario.paths.items():
        footing = scenario.footing.get(given)
        if (
            footing
            and footing.today is None
            and not footing.as_levels
            and path
            and (name := footing.series_in(known, given))
        ):
            today = known.series[name].values[0, -1]
            if abs(path[0] - today) > 2 * np.abs(np.diff(path)).max(initial=0):
                jumps.append(f"{known.title(name)} from {today:.4g} to {path[0]:.4g}")
    if jumps:
        raise RiskcoreError(
            f"The scenario '{scenario.name}' was saved by an earlier release, as levels with no "
            f"start. On this data it would at once take {listing(jumps)}. Say whether its paths "
            "are changes from their own start, or levels to be reached as they stand.",
            Remedy("older-paths", "changes|levels"),
        )


def answered(scenario: Scenario, paths_are: str) -> Scenario:
    """As changes, a path sets out from a step before its first value."""
    check_choice("meaning of older paths", paths_are, PathsAre)
    footing = dict(scenario.footing)
    for name, path in scenario.paths.items():
        if path and name in footing and footing[name].today is None:
            start = _before(path) if paths_are == "changes" else None
            footing[name] = replace(footing[name], today=start, as_levels=start is None)
    return replace(scenario, footing=footing)


def _before(path: Sequence[float]) -> float:
    return 2 * path[0] - path[1] if len(path) > 1 else path[0]
