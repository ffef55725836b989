"""The baseline macro forecast: a vector autoregression that reverts to historical means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy, Series
from riskcore.messages import Caution, listing
from riskcore.models.newton import independent_columns

_ROWS_PER_COEFFICIENT = 4
_SLOWEST_YEARLY_DECAY = 0.9


@dataclass(frozen=True, eq=False)
class Var:
    """Rates enter as levels and indices as log growth, each less its mean.

    `coefficients` is lags by series by series; `recent` the last values, newest first.
    """

    names: tuple[str, ...]
    means: Floats
    coefficients: Floats
    recent: Floats
    notes: tuple[str, ...]

    def forecast(self, steps: int) -> Floats:
        lags, size = self.recent.shape
        stacked, state = np.hstack(list(self.coefficients)), self.recent.ravel()
        path = np.empty((steps, size))
        for step in range(steps):
            path[step] = stacked @ state
            state = np.concatenate([path[step], state[: (lags - 1) * size]])
        return path + self.means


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
            tuple(names), np.array(levels), np.zeros((1, size, size)), np.zeros((1, size)), (note,)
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
    return Var(tuple(names), means, coefficients, data[::-1][: len(core)], tuple(notes))


def _fit_lags(data: Floats, calendar: Calendar, notes: list[str]) -> Floats:
    from statsmodels.tsa.tsatools import lagmat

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
    past, now = lagmat(data, most, trim="both", original="sep")

    def bic(lags: int) -> float:
        x = past[:, : lags * size]
        residuals = now - x @ np.linalg.lstsq(x, now)[0]
        spread = np.linalg.slogdet(residuals.T @ residuals / len(now))[1]
        return float(spread + np.log(len(now)) * lags * size**2 / len(now))

    lags = min(range(1, most + 1), key=bic)
    past, now = lagmat(data, lags, trim="both", original="sep")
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
    forecast = dict(known.series)
    for name, path in zip(names, var.forecast(steps).T, strict=True):
        series = known.series[name]
        if series.compounding:
            path = series.values[0, -1] * np.exp(path.cumsum())
        elif series.values[0].min() > 0 and name != economy.roles.get("gdp"):
            path = np.maximum(path, 0)
        forecast[name] = series.continued(path)
    return replace(known, series=forecast), var.notes
