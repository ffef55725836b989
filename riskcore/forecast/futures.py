"""The book's defaults and loss along macro paths that stray from the baseline."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskcore.compute import Floats
from riskcore.data.economy import Economy
from riskcore.forecast.engine import Run
from riskcore.forecast.projection import Projector
from riskcore.messages import Note
from riskcore.scenarios.trends import surprises
from riskcore.scenarios.var import extended, path_ahead

_SAMPLE_LOANS = 1500
_LGD_VARIANCE = 0.4  # as a share of the most that its mean allows
_STRETCHES = 3
_NUDGE = 0.05  # standard deviations


class Moments(NamedTuple):
    """Of the number of defaults and of the undiscounted loss, in that order, on one macro path.

    The variance is from which loans default, and what each of them loses.
    """

    mean: Floats
    variance: Floats
    lgd: float
    loans: int
    discounted_loss: float


def moments(projector: Projector, path: Economy, periods: float) -> Moments:
    """Over so many periods. A part of a period takes that part of its defaults."""
    steps = math.ceil(periods)
    shares = np.minimum(periods - np.arange(steps), 1)[:, None]

    def add(run: Run) -> Floats:
        share = shares[: len(run.flows.default)]
        default = run.flows.default * share
        losses = run.losses(projector.lgd, projector.loss)
        defaulted, lost, discounted = (each * share for each in losses)
        means = np.array([default.sum(axis=0), lost.sum(axis=0)])
        # An exposure A defaults with chance p, and its LGD has mean m and variance v m (1 - m).
        # So `lost` is p A m, and the mean square of the loss is p A² (m² + v m (1 - m)).
        spread = _LGD_VARIANCE * lost * np.maximum(defaulted - lost, 0)
        squares = np.array([means[0], ((lost**2 + spread) / np.maximum(default, 1e-300)).sum(0)])
        more = [defaulted.sum(axis=0), np.ones(run.rows.shape[-1]), discounted.sum(axis=0)]
        return np.array([*means, *(squares - means**2), *more]).sum(axis=-1)

    totals = sum(projector.roll(path, steps, add), np.zeros(7))
    exposed, loans, discounted = totals[4:].tolist()
    return Moments(totals[:2], totals[2:4], totals[1] / (exposed or np.inf), int(loans), discounted)


class Futures:
    """Results along any path of standard normal surprises, steps by series."""

    def __init__(self, projector: Projector, periods: float) -> None:
        calendar = projector.calendar
        self.whole = projector
        self.periods = periods
        self.steps = math.ceil(periods)
        self.known = projector.portfolio.economy.until(projector.origin)
        method = projector.macro_baseline.method
        self.var = surprises(self.known, projector.series, calendar, method)
        self.shape = (self.steps, len(projector.series))
        # Sales after the horizon need prices beyond it.
        reach = self.steps + projector.lgd.periods_to_sale(calendar) + 1
        reach = min(reach, projector.baseline.series[projector.series[0]].end - projector.origin)
        self.centre = path_ahead(projector.baseline, projector.series, projector.origin, reach)
        sample, notes = projector.book.sample_of(_SAMPLE_LOANS)
        # Sampling is no cause for a warning here, as the sample is scaled to the whole book.
        self.notes = [Note(note, note.kind) for note in notes]
        self.sample = projector.of(sample)
        self.baseline = moments(projector, projector.baseline, periods)
        of_sample = moments(self.sample, projector.baseline, periods).mean
        self.scale = self.baseline.mean / np.where(of_sample > 0, of_sample, np.inf)

    def economy(self, normals: Floats) -> Economy:
        """The baseline, moved by these surprises."""
        shocks = np.zeros_like(self.centre)
        shocks[: self.steps] = normals @ self.var.root.T
        moved = extended(self.known, self.var.names, self.centre + self.var.response(shocks))
        return replace(moved, policies=self.whole.baseline.policies)

    def expected(self, normals: Floats, exact: bool = False) -> Floats:
        """Defaults and loss. Unless `exact`, on a sample that is scaled to the whole baseline."""
        projector, scale = (self.whole, 1) if exact else (self.sample, self.scale)
        return scale * moments(projector, self.economy(normals), self.periods).mean

    @property
    def basis(self) -> Floats:
        """Steps by stretches, within which surprises are level. Orthonormal, to keep distances."""
        stretch = np.arange(self.steps) * _STRETCHES // self.steps
        members = stretch[:, None] == np.unique(stretch)
        return members / np.sqrt(members.sum(axis=0))

    def steepest(self, point: Floats) -> Floats:
        """At a point, stretches by series: where defaults, and where loss, rise fastest.

        Each is a unit vector in the point's shape, by forward differences.
        """
        basis = self.basis
        nudges = _NUDGE * np.eye(point.size).reshape(-1, *point.shape)
        nudged = np.array([self.expected(basis @ (point + nudge)) for nudge in nudges])
        slopes = (nudged - self.expected(basis @ point)).T
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        return (slopes / np.where(lengths > 0, lengths, 1)).reshape(-1, *point.shape)
