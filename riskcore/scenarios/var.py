"""The baseline macro forecast: a vector autoregression that reverts to historical means."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy, Series
from riskcore.messages import Caution, listing
from riskcore.models.estimation.newton import independent_columns

_ROWS_PER_COEFFICIENT = 4
_SLOWEST_YEARLY_DECAY = 0.9


@dataclass(frozen=True, eq=False)
class Var:
    """Rates enter as levels and indices as log growth, each less its mean.

    `coefficients` is lags by series by series; `recent` the last values, newest first;
    `covariance` that of the one-period surprises.
    """

    names: tuple[str, ...]
    means: Floats
    coefficients: Floats
    recent: Floats
    covariance: Floats
    notes: tuple[str, ...]

    @property
    def root(self) -> Floats:
        """The Cholesky factor of the covariance: surprises from independent standard normals."""
        jitter = 1e-12 * np.diag(self.covariance) + 1e-300
        return np.linalg.cholesky(self.covariance + np.diag(jitter))

    def forecast(self, steps: int) -> Floats:
        return self._run(self.recent, np.zeros((steps, len(self.names)))) + self.means

    def response(self, surprises: Floats) -> Floats:
        """How far surprises, steps by series, move the path. Leading axes are for several at
        once.
        """
        return self._run(np.zeros_like(self.recent), surprises)

    def implied(self, known: Mapping[int, Floats]) -> Floats:
        """Every series' distance from its forecast, given some series' distances.

        Each period's surprises are the most likely ones that give those distances.
        """
        given, wanted = list(known), np.column_stack(list(known.values()))
        spread = self.covariance[:, given] @ np.linalg.pinv(self.covariance[np.ix_(given, given)])
        nothing = np.zeros((len(wanted), len(self.names)))
        return self._run(
            np.zeros_like(self.recent),
            nothing,
            lambda step, now: spread @ (wanted[step] - now[given]),
        )

    def _run(
        self,
        recent: Floats,
        surprises: Floats,
        correct: Callable[[int, Floats], Floats] | None = None,
    ) -> Floats:
        stacked, path = np.hstack(list(self.coefficients)).T, np.empty_like(surprises)
        state = np.broadcast_to(recent.ravel(), (*surprises.shape[:-2], recent.size))
        for step in range(surprises.shape[-2]):
            now = state @ stacked + surprises[..., step, :]
            path[..., step, :] = now = now + correct(step, now) if correct else now
            state = np.concatenate([now, state[..., : recent.size - len(self.names)]], axis=-1)
        return path


def stationary(series: Series) -> Floats:
    national = series.values[0]
    return np.diff(np.log(national)) if series.compounding else national


def fit_var(economy: Economy, names: Sequence[str], calendar: Calendar) -> Var:
    """Fit on the periods that all series share. They must end in the same period."""
    columns = [stationary(economy.series[name]) for name in names]
    rows = min(map(len, columns))
    data = np.column_stack([column[len(column) - rows :] for column in columns])
    if rows < 2 * _ROWS_PER_COEFFICIENT:
        levels = [
            0.0 if economy.series[n].compounding else v[-1]
            for n, v in zip(names, columns, strict=True)
        ]
        note = Caution("The macro history is too short for a VAR, so each series is held level.")
        size = len(names)
        return Var(
            tuple(names),
            np.array(levels),
            np.zeros((1, size, size)),
            np.zeros((1, size)),
            np.zeros((size, size)),
            (note,),
        )

    means, notes = data.mean(axis=0), []
    data = data - means
    moving = data.std(axis=0) > 1e-9 * np.maximum(np.abs(means), 1e-3)
    joint = independent_columns(data.T @ data * np.outer(moving, moving))
    if not joint.all():
        left = listing(f"'{name}'" for name, kept in zip(names, joint, strict=True) if not kept)
        notes.append(
            f"Dropped from the VAR as flat, or as following from the other series: {left}."
        )
    core = _fit_lags(data[:, joint], calendar, notes) if joint.any() else np.zeros((1, 0, 0))
    # A dropped series keeps its exact relation to the others; a flat one has none.
    loadings = np.linalg.lstsq(data[:, joint], data * moving)[0].T
    coefficients = np.zeros((len(core), len(names), len(names)))
    coefficients[:, :, joint] = loadings @ core
    lags = len(core)
    surprises = data[lags:] - _lagged(data, lags) @ np.hstack(list(coefficients)).T
    covariance = surprises.T @ surprises / max(len(surprises) - lags * joint.sum(), 1)
    return Var(tuple(names), means, coefficients, data[::-1][:lags], covariance, tuple(notes))


def _lagged(data: Floats, lags: int) -> Floats:
    return np.hstack([data[lags - lag : len(data) - lag] for lag in range(1, lags + 1)])


def _fit_lags(data: Floats, calendar: Calendar, notes: list[str]) -> Floats:
    rows, size = data.shape
    wanted = max(2, calendar.periods_in(6))
    most = min(wanted, rows // (_ROWS_PER_COEFFICIENT * size + 1))
    if most < 1:
        notes.append(
            f"With {calendar.span(rows)} of macro history, each series follows only its own past."
        )
        own = (data[1:] * data[:-1]).sum(axis=0) / (data[:-1] ** 2).sum(axis=0)
        return _stabilise(np.diag(own)[None], calendar, notes)
    if most < wanted:
        notes.append(
            f"With {calendar.span(rows)} of macro history, the VAR's lags are shortened to {most}."
        )
    past, now = _lagged(data, most), data[most:]

    def bic(lags: int) -> float:
        x = past[:, : lags * size]
        residuals = now - x @ np.linalg.lstsq(x, now)[0]
        spread = np.linalg.slogdet(residuals.T @ residuals / len(now))[1]
        return float(spread + np.log(len(now)) * lags * size**2 / len(now))

    lags = min(range(1, most + 1), key=bic)
    past, now = _lagged(data, lags), data[lags:]
    stacked = np.linalg.lstsq(past, now)[0].T
    return _stabilise(np.stack(np.hsplit(stacked, lags)), calendar, notes)


def _stabilise(coefficients: Floats, calendar: Calendar, notes: list[str]) -> Floats:
    lags, size, _ = coefficients.shape
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(coefficients))
    root = np.abs(np.linalg.eigvals(companion)).max()
    limit = _SLOWEST_YEARLY_DECAY ** (1 / calendar.per_year)
    if root <= limit:
        return coefficients
    notes.append("The VAR as estimated would barely return to long-run levels, so it is damped.")
    return coefficients * ((limit / root) ** np.arange(1, lags + 1))[:, None, None]


def baseline(
    economy: Economy, names: Sequence[str], calendar: Calendar, origin: int, steps: int
) -> tuple[Economy, tuple[str, ...]]:
    """History up to the origin, then the named series forecast from that history alone."""
    known = economy.until(origin)
    names = [name for name in names if known.series[name].values.size]
    if not names:
        return known, ()
    var = fit_var(known, names, calendar)
    return extended(known, var, var.forecast(steps)), var.notes


def levels(known: Economy, name: str, path: Floats) -> Floats:
    """A series' values along a path of the VAR, whose last axis is the steps."""
    series = known.series[name]
    if series.compounding:
        return series.values[0, -1] * np.exp(path.cumsum(axis=-1))
    floored = series.values[0].min() > 0 and name not in map(known.roles.get, ("gdp", "inflation"))
    return np.maximum(path, 0) if floored else path


def extended(known: Economy, var: Var, path: Floats) -> Economy:
    ahead = {
        n: known.series[n].continued(levels(known, n, p))
        for n, p in zip(var.names, path.T, strict=True)
    }
    return replace(known, series={**known.series, **ahead})
