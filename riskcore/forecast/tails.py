"""Nine-quarter losses over the VAR's possible futures: their distribution, and a reverse stress."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from riskcore.compute import Floats
from riskcore.data.economy import Economy
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows
from riskcore.forecast.projection import STRESS_MONTHS, Projector
from riskcore.messages import Note, Progress, RiskcoreError, Unsupported, silent
from riskcore.scenarios.scenario import Scenario
from riskcore.scenarios.var import extended, fit_var

_SAMPLE_LOANS = 1500
_CONFIDENCES = (0.5, 0.9, 0.95, 0.99)
_FEWEST_PATHS = 20
_MOST_PATHS = 100_000
_PATHS_PER_REPORT = 10
# The reverse stress's search. Distances are in standard deviations.
_STRETCHES = 3
_TURNS = 3
_NUDGE = 0.05
_BRACKETS = (3.0, 8.0, 25.0)


class _Moments(NamedTuple):
    """Of the undiscounted loss on one macro path. Its variance is from which loans default."""

    mean: float
    variance: float


class _Futures:
    """The loss along any path of standard normal surprises, steps by series."""

    def __init__(self, projector: Projector) -> None:
        if not projector.macro_drivers:
            raise Unsupported(
                "The loss depends on no macro series. Load a macro file, or add one to the model."
            )
        self.whole = projector
        self.steps = projector.calendar.periods_in(STRESS_MONTHS)
        self.known = projector.portfolio.economy.until(projector.origin)
        self.var = fit_var(self.known, projector.series, projector.calendar)
        self.shape = (self.steps, len(self.var.names))
        # Sales after the horizon need prices beyond it.
        self.centre = self.var.forecast(
            self.steps + projector.calendar.periods_in(projector.loss.months_to_sale)
        )
        sample, self.notes = projector.book.sample_of(_SAMPLE_LOANS)
        self.sample = projector.of(sample)
        self.baseline, self.variance = self._moments(projector, np.zeros(self.shape))
        if not self.baseline > 0:
            raise Unsupported(
                "There is no loss to stress. Give a column the role 'balance', and an "
                "LGD above zero."
            )
        sample_baseline = self._moments(self.sample, np.zeros(self.shape)).mean
        self.scale = self.baseline / sample_baseline if sample_baseline else np.nan

    def economy(self, normals: Floats) -> Economy:
        surprises = np.zeros_like(self.centre)
        surprises[: self.steps] = normals @ self.var.root.T
        return extended(self.known, self.var, self.centre + self.var.response(surprises))

    def loss(self, normals: Floats, exact: bool = False) -> float:
        """Unless `exact`, on a sample of the loans, scaled to give the right baseline."""
        if exact:
            return self._moments(self.whole, normals).mean
        return self.scale * self._moments(self.sample, normals).mean

    def _moments(self, projector: Projector, normals: Floats) -> _Moments:
        def add(rows: Rows, flows: Flows) -> _Moments:
            # A loan loses L(k) with chance p(k), so `lost` is p L, and E[loss^2] is sum(p L^2).
            lost = projector.losses(rows, flows).lost
            mean_square = (lost**2 / np.maximum(flows.default, 1e-300)).sum(axis=0)
            return _Moments(lost.sum(), (mean_square - lost.sum(axis=0) ** 2).sum())

        parts = projector.roll(self.economy(normals), self.steps, add)
        mean, variance = np.sum(parts, axis=0) if parts else (0.0, 0.0)
        return _Moments(float(mean), float(variance))


@dataclass(frozen=True, eq=False)
class LossDistribution:
    """`losses` has an amount for each path; `baseline` is the expected one with no surprises."""

    losses: Floats
    baseline: float
    notes: tuple[Note, ...]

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
    projector: Projector, paths: int = 400, seed: int = 0, progress: Progress = silent
) -> LossDistribution:
    """Nine-quarter losses on seeded paths of the VAR, with chance in which loans default."""
    if not _FEWEST_PATHS <= paths <= _MOST_PATHS or seed < 0:
        raise RiskcoreError(
            f"Give {_FEWEST_PATHS} to {_MOST_PATHS:,} paths, and a seed of 0 or more."
        )
    futures = _Futures(projector)
    random = np.random.default_rng(seed)
    means = np.empty(paths)
    for path in range(paths):
        if path % _PATHS_PER_REPORT == 0:
            progress(path / paths, "Simulating macro paths")
        means[path] = futures.loss(random.standard_normal(futures.shape))
    # Given a path, loans default independently: a gamma with the right mean and variance.
    gamma_scale = max(futures.variance / futures.baseline, 1e-12)
    losses = random.gamma(means / gamma_scale, gamma_scale)
    text = (
        f"Undiscounted loss over nine quarters, on {paths:,} seeded paths of the VAR, with chance "
        "in which loans default. Surprises are normal and the model is taken as right, so "
        "real tails are fatter."
    )
    # Sampling is no cause for a warning here, as the sample is scaled to the whole book.
    sampling = [Note(note, note.kind, note.subject, note.remedy) for note in futures.notes]
    return LossDistribution(losses, futures.baseline, (Note(text, "method"), *sampling))


@dataclass(frozen=True, eq=False)
class ReverseStress:
    """`distance` is how far the scenario's surprises are from none, in standard deviations."""

    scenario: Scenario
    loss: float
    distance: float

    @property
    def chance(self) -> float:
        """Of a macro path at least this costly, to a first approximation."""
        return float(ndtr(-self.distance))


def reverse_stress(projector: Projector, loss: float, progress: Progress = silent) -> ReverseStress:
    """The most likely macro path whose expected nine-quarter loss is `loss`."""
    futures = _Futures(projector)
    if not loss > futures.baseline:
        raise RiskcoreError(
            f"The baseline already loses {futures.baseline:,.0f} over nine quarters. Give a "
            "larger loss."
        )
    basis = _stretch_basis(futures.steps)
    point: Floats = np.zeros((basis.shape[1], len(projector.series)))
    for turn in range(_TURNS):
        progress(turn / _TURNS, "Searching for the most likely path")
        direction = _steepest_direction(futures, basis, point)
        is_last = turn == _TURNS - 1
        point = direction * _distance_to(loss, futures, basis @ direction, exact=is_last)
    normals = basis @ point
    last_period = projector.origin + len(futures.centre)
    ahead = futures.economy(normals).table(projector.origin + 1, last_period)
    paths = {name: tuple(ahead[name]) for name in projector.series}
    return ReverseStress(
        scenario=Scenario("Reverse stress", paths=paths),
        loss=futures.loss(normals, exact=True),
        distance=float(np.linalg.norm(point)),
    )


def _stretch_basis(steps: int) -> Floats:
    """Steps by stretches, within which surprises are level. Orthonormal, so distances are kept."""
    stretch = np.arange(steps) * _STRETCHES // steps
    members = stretch[:, None] == np.unique(stretch)
    return members / np.sqrt(members.sum(axis=0))


def _steepest_direction(futures: _Futures, basis: Floats, point: Floats) -> Floats:
    """The unit vector along which the loss rises fastest at a point, by forward differences."""
    nudges = _NUDGE * np.eye(point.size).reshape(-1, *point.shape)
    nudged = np.array([futures.loss(basis @ (point + nudge)) for nudge in nudges])
    slope = nudged - futures.loss(basis @ point)
    direction = slope.reshape(point.shape) / (np.linalg.norm(slope) or 1)
    if point.any():
        # Turning only half way keeps the search from swinging.
        direction = direction + point / np.linalg.norm(point)
        direction /= np.linalg.norm(direction)
    return direction


def _distance_to(loss: float, futures: _Futures, direction: Floats, exact: bool) -> float:
    """How many standard deviations along a direction (steps by series) give this loss."""
    from scipy.optimize import brentq

    def excess(distance: float) -> float:
        return futures.loss(distance * direction, exact) - loss

    bracket = next((far for far in _BRACKETS if excess(far) > 0), None)
    if bracket is None:
        raise RiskcoreError(
            f"No path within {_BRACKETS[-1]:.0f} standard deviations loses {loss:,.0f}. Give a "
            "smaller loss."
        )
    return brentq(excess, 0, bracket, rtol=1e-6)
