"""Nine-quarter losses over the VAR's possible futures: their distribution, and a reverse stress."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from riskcore.compute import Floats
from riskcore.data.economy import Economy
from riskcore.data.rows import Rows
from riskcore.forecast.engine import Flows
from riskcore.forecast.projection import STRESS_MONTHS, Projector
from riskcore.messages import Progress, RiskcoreError, Unsupported, silent
from riskcore.scenarios.scenario import Scenario
from riskcore.scenarios.var import extended, fit_var

_SAMPLE_LOANS = 1500
_BLOCKS = 3
_FARTHEST = 25.0  # standard deviations


class _Futures:
    """The loss along any path of standard normal surprises, steps by series."""

    def __init__(self, projector: Projector) -> None:
        if not projector.macro_drivers:
            raise Unsupported(
                "The loss depends on no macro series. Load a macro file, or add one to the model."
            )
        self.projector, self.steps = projector, projector.calendar.periods_in(STRESS_MONTHS)
        self.known = projector.portfolio.economy.until(projector.origin)
        self.var = fit_var(self.known, projector.series, projector.calendar)
        self.shape = (self.steps, len(self.var.names))
        # Sales after the horizon need prices beyond it.
        self.centre = self.var.forecast(
            self.steps + projector.calendar.periods_in(projector.loss.months_to_sale)
        )
        sample, self.notes = projector.book.sample_of(_SAMPLE_LOANS)
        self.sample, self.whole = projector.of(sample), projector
        self.baseline, self.variance = self._moments(projector, np.zeros(self.shape))
        if not self.baseline > 0:
            raise Unsupported(
                "There is no loss to stress. Give a column the role 'balance', and an "
                "LGD above zero."
            )
        self.scale = self.baseline / (self._moments(self.sample, np.zeros(self.shape))[0] or np.nan)

    def economy(self, normals: Floats) -> Economy:
        surprises = np.zeros_like(self.centre)
        surprises[: self.steps] = normals @ self.var.root.T
        return extended(self.known, self.var, self.centre + self.var.response(surprises))

    def loss(self, normals: Floats, exact: bool = False) -> float:
        """Unless `exact`, on a sample of the loans, scaled to give the right baseline."""
        return (
            self._moments(self.whole, normals)[0]
            if exact
            else self.scale * self._moments(self.sample, normals)[0]
        )

    def _moments(self, projector: Projector, normals: Floats) -> tuple[float, float]:
        """The undiscounted loss, and its variance from which loans happen to default."""

        def add(rows: Rows, flows: Flows) -> tuple[float, float]:
            lost = projector.losses(rows, flows)[1]
            squares = (lost**2 / np.maximum(flows.default, 1e-300)).sum(axis=0)
            return lost.sum(), (squares - lost.sum(axis=0) ** 2).sum()

        parts = projector.roll(self.economy(normals), self.steps, add)
        mean, variance = np.sum(parts, axis=0) if parts else (0.0, 0.0)
        return float(mean), float(variance)


@dataclass(frozen=True, eq=False)
class LossDistribution:
    losses: Floats
    baseline: float
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        quantiles = {level: np.quantile(self.losses, level) for level in (0.5, 0.9, 0.95, 0.99)}
        rows = [
            (level, loss, self.losses[self.losses >= loss].mean())
            for level, loss in quantiles.items()
        ]
        return pd.DataFrame(rows, columns=["confidence", "value_at_risk", "expected_shortfall"])


def loss_distribution(
    projector: Projector, paths: int = 400, seed: int = 0, progress: Progress = silent
) -> LossDistribution:
    if not 20 <= paths <= 100_000 or seed < 0:
        raise RiskcoreError("Give 20 to 100,000 paths, and a seed of 0 or more.")
    futures, random = _Futures(projector), np.random.default_rng(seed)
    means = np.empty(paths)
    for path in range(paths):
        if path % 10 == 0:
            progress(path / paths, "Simulating macro paths")
        means[path] = futures.loss(random.standard_normal(futures.shape))
    # Given a path, loans default independently: a gamma with the right mean and variance.
    spread = max(futures.variance / futures.baseline, 1e-12)
    note = (
        f"Undiscounted loss over nine quarters, on {paths:,} seeded paths of the VAR, with chance "
        "in which loans default. Surprises are normal and the model is taken as right, so "
        "real tails are fatter."
    )
    return LossDistribution(
        random.gamma(means / spread, spread), futures.baseline, (note, *map(str, futures.notes))
    )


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
    from scipy.optimize import brentq

    futures = _Futures(projector)
    if not loss > futures.baseline:
        raise RiskcoreError(
            f"The baseline already loses {futures.baseline:,.0f} over nine quarters. Give a "
            "larger loss."
        )
    # Surprises are level within each of a few stretches; the basis keeps distances as they are.
    stretch = np.arange(futures.steps) * _BLOCKS // futures.steps
    basis = (stretch[:, None] == np.unique(stretch)) / np.sqrt(
        np.bincount(stretch)[np.unique(stretch)]
    )
    point = np.zeros((basis.shape[1], futures.shape[1]))
    for turn in range(3):
        progress(turn / 3, "Searching for the most likely path")
        nudges = 0.05 * np.eye(point.size).reshape(-1, *point.shape)
        slope = np.array(
            [futures.loss(basis @ (point + nudge)) for nudge in nudges]
        ) - futures.loss(basis @ point)
        direction = slope.reshape(point.shape) / (np.linalg.norm(slope) or 1)
        if point.any():
            direction = direction + point / np.linalg.norm(point)
            direction /= np.linalg.norm(direction)

        def miss(distance: float, along: Floats = direction, exact: bool = turn == 2) -> float:
            return futures.loss(basis @ (distance * along), exact) - loss

        reach = next((far for far in (3.0, 8.0, _FARTHEST) if miss(far) > 0), None)
        if reach is None:
            raise RiskcoreError(
                f"No path within {_FARTHEST:.0f} standard deviations loses {loss:,.0f}. Give "
                "a smaller loss."
            )
        point = direction * brentq(miss, 0, reach, rtol=1e-6)
    ahead = futures.economy(basis @ point).table(
        projector.origin + 1, projector.origin + len(futures.centre)
    )
    scenario = Scenario(
        "Reverse stress", paths={name: tuple(ahead[name]) for name in projector.series}
    )
    return ReverseStress(
        scenario, futures.loss(basis @ point, exact=True), float(np.linalg.norm(point))
    )
