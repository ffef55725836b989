"""Linear, two-limit Tobit and log-odds regressions of default rates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, logit, ndtr

from riskcore.cohorts.panel import COHORT, LOANS, RATE, Cohorts
from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.messages import RiskcoreError, check_choice, count, listing, match_name
from riskcore.models.estimation.equation import coefficient_table, solution_notes
from riskcore.models.estimation.newton import Solution, climb, independent_columns, invert
from riskcore.models.terms.encoding import INTERCEPT

Method = Literal["linear", "tobit", "log-odds"]
_SIGNS = {"unemployment": 1, "house_prices": -1}


@dataclass(frozen=True, kw_only=True)
class CohortSpec:
    """`grid`, `covariates` and `by_balance` say how cohorts are built from loans.

    macro: series, of which an index enters by its yearly growth. None takes unemployment and
        house prices as far as their signs are as expected.
    lag: periods, for macro series; cohorts' own covariates are lagged by one.
    """

    method: Method = "log-odds"
    grid: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    by_balance: bool = False
    macro: tuple[str, ...] | None = None
    lag: int = 1

    def __post_init__(self) -> None:
        check_choice("method", self.method, Method)
        if self.lag < 0:
            raise RiskcoreError(f"A lag of {self.lag} is not possible. Give 0 or more periods.")


def _density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@dataclass(frozen=True, eq=False)
class CohortModel:
    spec: CohortSpec
    cohorts: tuple[str, ...]
    covariates: tuple[str, ...]
    macro: tuple[str, ...]
    estimates: Floats
    scale: float
    table: pd.DataFrame
    log_likelihood: float
    rows: int
    notes: tuple[str, ...]

    def rates(self, rows: pd.DataFrame, economy: Economy, per_year: int) -> Floats:
        """The expected default rate in each row's period."""
        index = design(self, rows, economy, per_year).to_numpy() @ self.estimates
        if self.spec.method == "log-odds":
            return self.scale * expit(index)
        if self.spec.method == "linear":
            return index.clip(0, 1)
        low, high = -index / self.scale, (1 - index) / self.scale
        return (
            (ndtr(high) - ndtr(low)) * index
            + self.scale * (_density(low) - _density(high))
            + ndtr(-high)
        )


def design(model: CohortModel, rows: pd.DataFrame, economy: Economy, per_year: int) -> pd.DataFrame:
    x = {INTERCEPT: np.ones(len(rows))} | {
        f"Cohort: {name}": (rows[COHORT] == name) * 1.0 for name in model.cohorts[1:]
    }
    x |= {f"{name} (lag 1)": rows[name] for name in model.covariates}
    when = rows[c.PERIOD].to_numpy() - model.spec.lag
    for name in model.macro:
        series = economy.series[name]
        values = (
            100 * (series.at(when) / series.at(when - per_year) - 1)
            if series.compounding
            else series.at(when)
        )
        x[f"{name}{' (yearly growth)' * series.compounding} (lag {model.spec.lag})"] = values
    return pd.DataFrame(x, rows.index)


def fit_cohorts(data: Cohorts, spec: CohortSpec) -> CohortModel:
    economy, rows = data.economy, data.table.copy()
    before = rows.groupby(COHORT)[[*data.covariates, c.PERIOD]].shift()
    rows[list(data.covariates)] = before[before.pop(c.PERIOD) == rows[c.PERIOD] - 1]
    expected = {economy.roles[role]: sign for role, sign in _SIGNS.items() if role in economy.roles}
    macro = (
        list(expected)
        if spec.macro is None
        else [match_name("macro series", n, economy.series) for n in spec.macro]
    )
    while True:
        model = _estimate(data, spec, rows, tuple(macro))
        own = model.estimates[len(model.estimates) - len(macro) :]
        perverse = [
            name
            for name, estimate in zip(macro, own, strict=True)
            if estimate * expected.get(name, 0) < 0
        ]
        if not perverse or spec.macro is not None:
            note = (
                "Opposite sign to the one expected, so a recession would look good: "
                f"{listing(perverse)}."
            )
            return replace(model, notes=(*model.notes, *[note] * bool(perverse)))
        macro.remove(perverse[0])


def _estimate(
    data: Cohorts, spec: CohortSpec, rows: pd.DataFrame, macro: tuple[str, ...]
) -> CohortModel:
    cohorts = tuple(sorted(rows[COHORT].unique()))
    shell = CohortModel(
        spec, cohorts, data.covariates, macro, np.zeros(0), 1.0, pd.DataFrame(), np.nan, 0, ()
    )
    terms = design(shell, rows, data.economy, data.calendar.per_year).dropna()
    notes = [
        f"Left out: {count(len(rows) - len(terms), 'row')} with a missing or not yet known lag."
    ] * (len(terms) < len(rows))
    rows, x = rows.loc[terms.index], terms.to_numpy()
    y = rate = rows[RATE].to_numpy()
    if len(y) < x.shape[1] + 3 or not np.ptp(y):
        raise RiskcoreError(
            f"{count(len(y), 'row')} of rates are too few, or too alike, for "
            f"{count(x.shape[1], 'term')}. Use more periods or fewer terms."
        )
    if spec.method == "log-odds":
        loans = rows[LOANS].fillna(1 / rate[rate > 0].min()).to_numpy()
        y = logit(np.where((rate == 0) | (rate == 1), (rate * loans + 0.5) / (loans + 1), rate))
        notes.append(
            "A rate of 0 or 1 counts as half a loan from it, and forecasts are scaled to "
            "give the mean rate."
        )
    free = independent_columns(x.T @ x)
    beta = invert(x.T @ x, free) @ x.T @ y
    residuals = y - x @ beta
    variance = max(residuals @ residuals / (len(y) - free.sum()), 1e-300)
    likelihood = -len(y) / 2 * (np.log(2 * np.pi * variance * (1 - free.sum() / len(y))) + 1)
    fit = Solution(
        beta, variance * invert(x.T @ x, free), likelihood, ~free, np.zeros(len(beta), bool), True
    )
    scores, names, scale = x * (residuals / variance)[:, None], list(terms.columns), 1.0
    if spec.method == "tobit":
        start = np.append(beta, np.log(variance) / 2)
        fit = climb(
            lambda theta: _tobit(x, y, theta)[:3],
            start,
            0 * start,
            0 * start,
            1e-12,
            np.append(free, True),
        )
        scores, beta, scale = (
            _tobit(x, y, fit.estimates)[3],
            fit.estimates[:-1],
            float(np.exp(fit.estimates[-1])),
        )
        names.append("ln scale")
    elif spec.method == "log-odds":
        scale = float(rate.mean() / expit(x @ beta).mean())
    robust = (
        fit.covariance
        @ _long_run_variance(scores, rows[c.PERIOD].to_numpy(), data.calendar.per_year)
        @ fit.covariance
    )
    table = coefficient_table(
        "default rate",
        names,
        replace(fit, covariance=robust, clustered=fit.covariance),
        ratios=False,
    )
    table = table.rename(
        columns={"std_error": "robust_std_error", "clustered_std_error": "std_error"}
    )
    notes += [
        "Robust errors, behind the p-values, allow for shocks that cohorts share and that "
        "last a year.",
        *solution_notes("the rate", names, fit),
    ]
    shown = table[["term", "estimate", "std_error", "robust_std_error", "p_value"]]
    return replace(
        shell,
        estimates=beta,
        scale=scale,
        table=shown,
        log_likelihood=fit.log_likelihood,
        rows=len(y),
        notes=tuple(notes),
    )


def _tobit(x: Floats, y: Floats, theta: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, gradient, information and each row's score, in the terms and ln scale."""
    scale, inside = np.exp(theta[-1]), (y > 0) & (y < 1)
    z, side = (y - x @ theta[:-1]) / scale, np.where(y >= 1, -1, 1)
    mills = np.exp(-(z**2) / 2 - log_ndtr(side * z)) / np.sqrt(2 * np.pi)
    terms = np.where(inside, -(z**2) / 2 - theta[-1] - np.log(2 * np.pi) / 2, log_ndtr(side * z))
    slope, bend = (
        np.where(inside, -z, side * mills),
        np.where(inside, -1, -mills * (side * z + mills)),
    )
    scores, mixed = (
        np.column_stack([x * (-slope / scale)[:, None], -z * slope - inside]),
        z * bend + slope,
    )
    cross = (x.T @ mixed / scale)[:, None]
    curvature = np.block([[(x.T * bend) @ x / scale**2, cross], [cross.T, z @ mixed]])
    return float(terms.sum()), scores.sum(axis=0), -curvature, scores


def _long_run_variance(scores: Floats, periods: np.ndarray, lags: int) -> Floats:
    """Driscoll and Kraay's: Newey-West on each period's summed scores."""
    totals = np.zeros((np.ptp(periods) + 1, scores.shape[1]))
    np.add.at(totals, periods - periods.min(), scores)
    variance = totals.T @ totals
    for lag in range(1, lags + 1):
        product = totals[lag:].T @ totals[:-lag] * (1 - lag / (lags + 1))
        variance += product + product.T
    return variance
