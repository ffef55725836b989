"""Nine-quarter losses over the possible futures: their distribution, and a reverse stress."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.forecast.futures import Futures
from riskcore.forecast.projection import STRESS_MONTHS, Projector
from riskcore.forecast.uncertainty import ModelError, model_error, outcomes
from riskcore.messages import Note, Progress, RiskcoreError, Unsupported, silent
from riskcore.scenarios.scenario import Scenario

_LOSS = 1  # its place in `Moments`
_CONFIDENCES = (0.5, 0.9, 0.95, 0.99)
_FEWEST_PATHS = 20
_MOST_PATHS = 100_000
_PATHS_PER_REPORT = 10
_OUTCOMES = 20_000  # about so many are drawn over all paths, since they cost little
# The reverse stress's search. Distances are in standard deviations.
_TURNS = 3
_BRACKETS = (3.0, 8.0, 25.0)


def _futures(projector: Projector) -> Futures:
    if not projector.macro_drivers:
        raise Unsupported(
            "The loss depends on no macro series. Load a macro file, or add one to the model."
        )
    futures = Futures(projector, STRESS_MONTHS / projector.calendar.months)
    if not futures.baseline.mean[_LOSS] > 0:
        raise Unsupported(
            "There is no loss to stress. Give a column the role 'balance', and an LGD above zero."
        )
    return futures


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """`losses` has some outcomes for each path; `baseline` is the mean with no surprises."""

    losses: Floats
    baseline: float
    notes: tuple[Note, ...]

    def chance_of(self, loss: float) -> float:
        """The share of outcomes that lose at least so much."""
        return float((self.losses >= loss).mean())

    @property
    def table(self) -> pd.DataFrame:
        """Value at risk is a quantile of the losses; expected shortfall their mean from it up."""
        rows = []
        for confidence in _CONFIDENCES:
            value_at_risk = np.quantile(self.losses, confidence)
            shortfall = self.losses[self.losses >= value_at_risk].mean()
            rows.append((confidence, value_at_risk, shortfall))
        return pd.DataFrame(rows, columns=["confidence", "value_at_risk", "expected_shortfall"])


def loss_distribution(
    projector: Projector,
    paths: int = 400,
    seed: int = 0,
    progress: Progress = silent,
    error: ModelError | None = None,
) -> LossDistribution:
    """Nine-quarter losses on seeded macro paths, with the model's error and with chance."""
    if not _FEWEST_PATHS <= paths <= _MOST_PATHS or seed < 0:
        raise RiskcoreError(
            f"Give {_FEWEST_PATHS} to {_MOST_PATHS:,} paths, and a seed of 0 or more."
        )
    futures = _futures(projector)
    random = np.random.default_rng(seed)
    means = np.empty(paths)
    for path in range(paths):
        if path % _PATHS_PER_REPORT == 0:
            progress(path / paths, "Simulating macro paths")
        means[path] = futures.expected(futures.var.draw(random, futures.steps))[_LOSS]
    parts = (error or model_error(projector)).parts(futures.steps, futures.baseline.lgd)
    log_error = float(np.linalg.norm([part[_LOSS] for part in parts.values()]))
    baseline, variance = (float(each[_LOSS]) for each in futures.baseline[:2])
    repeated = np.repeat(means, max(_OUTCOMES // paths, 1))
    losses = outcomes(repeated, log_error, variance / baseline, _LOSS, random)
    text = (
        f"Undiscounted loss over nine quarters, on {paths:,} seeded macro paths. "
        f"On each, the model and the LGD may be wrong by {log_error:.0%} (a standard "
        "deviation), and chance decides which loans default."
    )
    return LossDistribution(losses, baseline, (Note(text, "method"), *futures.notes))


@dataclass(frozen=True, eq=False)
class ReverseStress:
    """`distance` is how far the scenario's surprises are from none, in standard deviations.

    `chance` is of a macro path at least this costly, to a first approximation. `overall_chance`
    is of so large a loss from any cause, as `LossDistribution` has it.
    """

    scenario: Scenario
    loss: float
    distance: float
    chance: float
    overall_chance: float = np.nan


def reverse_stress(projector: Projector, loss: float, progress: Progress = silent) -> ReverseStress:
    """The most likely macro path whose expected nine-quarter loss is `loss`."""
    futures = _futures(projector)
    baseline = futures.baseline.mean[_LOSS]
    if not loss > baseline:
        raise RiskcoreError(
            f"The baseline already loses {baseline:,.0f} over nine quarters. Give a larger loss."
        )
    basis = futures.basis
    point: Floats = np.zeros((basis.shape[1], len(projector.series)))
    for turn in range(_TURNS):
        progress(turn / _TURNS, "Searching for the most likely path")
        direction = futures.steepest(point)[_LOSS]
        if point.any():
            # Turning only half way keeps the search from swinging.
            direction = direction + point / np.linalg.norm(point)
            direction /= np.linalg.norm(direction)
        is_last = turn == _TURNS - 1
        point = direction * _distance_to(loss, futures, basis @ direction, exact=is_last)
    normals = basis @ point
    last_period = projector.origin + len(futures.centre)
    ahead = futures.economy(normals).table(projector.origin + 1, last_period)
    paths = {name: tuple(ahead[name]) for name in projector.series}
    distance = float(np.linalg.norm(point))
    return ReverseStress(
        scenario=Scenario("Reverse stress", paths=paths),
        loss=float(futures.expected(normals, exact=True)[_LOSS]),
        distance=distance,
        chance=futures.var.chance_beyond(distance),
    )


def _distance_to(loss: float, futures: Futures, direction: Floats, exact: bool) -> float:
    """How many standard deviations along a direction (steps by series) give this loss."""
    from scipy.optimize import brentq

    def excess(distance: float) -> float:
        return futures.expected(distance * direction, exact)[_LOSS] - loss

    bracket = next((far for far in _BRACKETS if excess(far) > 0), None)
    if bracket is None:
        raise RiskcoreError(
            f"No path within {_BRACKETS[-1]:.0f} standard deviations loses {loss:,.0f}. Give a "
            "smaller loss."
        )
    return brentq(excess, 0, bracket, rtol=1e-6)
