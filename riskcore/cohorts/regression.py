"""Linear, two-limit Tobit and log-odds regressions of default rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from riskcore.cohorts.table import COHORT, LOANS, RATE, Cohorts
from riskcore.cohorts.tobit import censored_mean, fit_tobit
from riskcore.compute import Floats, Ints
from riskcore.data import columns as c
from riskcore.data.economy import Economy
from riskcore.messages import (
    Caution,
    Note,
    RiskcoreError,
    Unsupported,
    check_choice,
    count,
    listing,
    match_name,
)
from riskcore.models.estimation.equation import coefficient_table, solution_notes
from riskcore.models.estimation.newton import Solution, independent_columns
from riskcore.models.terms.encoding import INTERCEPT

Method = Literal["linear", "tobit", "log-odds"]

_EXPECTED_SIGNS = {"unemployment": 1, "house_prices": -1}
_LEAST_SPARE_ROWS = 3  # beyond one for each term
_LEAST_VARIANCE = 1e-300  # keeps an exact fit finite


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


@dataclass(frozen=True, eq=False)
class CohortModel:
    """A fitted regression of default rates.

    estimates: for the intercept, each cohort but the first, `covariates` and `macro`, in order.
    scale: the Tobit's standard deviation; for log odds, the factor that gives the mean rate.
    """

    spec: CohortSpec
    cohorts: tuple[str, ...]
    covariates: tuple[str, ...]
    macro: tuple[str, ...]
    estimates: Floats
    scale: float
    table: pd.DataFrame
    log_likelihood: float
    rows: int
    notes: tuple[Note, ...]

    def rates(self, rows: pd.DataFrame, economy: Economy, per_year: int) -> Floats:
        """The expected default rate in each row's period."""
        own = _cohort_terms(rows, self.cohorts, self.covariates)
        macro = _macro_terms(rows, self.macro, self.spec.lag, economy, per_year)
        predictor = pd.DataFrame(own | macro, rows.index).to_numpy() @ self.estimates
        if self.spec.method == "log-odds":
            return self.scale * expit(predictor)
        if self.spec.method == "linear":
            return predictor.clip(0, 1)
        return censored_mean(predictor, self.scale)


def fit_cohorts(data: Cohorts, spec: CohortSpec) -> CohortModel:
    """Regress each period's default rate on the cohort, its covariates and macro series.

    A series with the wrong sign is dropped if it was chosen automatically. If it was named, it
    stays, with a warning.
    """
    economy = data.economy
    rows = _with_lagged_covariates(data)
    signs = {
        economy.roles[role]: sign for role, sign in _EXPECTED_SIGNS.items() if role in economy.roles
    }
    if spec.macro is None:
        macro = list(signs)
        model = _estimate(data, spec, rows, macro)
        while perverse := _wrong_signs(model, signs):
            macro.remove(perverse[0])
            model = _estimate(data, spec, rows, macro)
        return model

    macro = [match_name("macro series", name, economy.series) for name in spec.macro]
    model = _estimate(data, spec, rows, macro)
    if perverse := _wrong_signs(model, signs):
        names = listing(perverse)
        text = f"Opposite sign to the one expected, so a recession would look good: {names}."
        return replace(model, notes=(*model.notes, Caution(text, "weak estimate", names)))
    return model


def _with_lagged_covariates(data: Cohorts) -> pd.DataFrame:
    """Each covariate as of the period before; missing if the cohort has no row then."""
    rows = data.table.copy()
    before = rows.groupby(COHORT)[[*data.covariates, c.PERIOD]].shift()
    consecutive = before.pop(c.PERIOD) == rows[c.PERIOD] - 1
    rows[list(data.covariates)] = before[consecutive]
    return rows


def _wrong_signs(model: CohortModel, signs: dict[str, int]) -> list[str]:
    of_macro = model.estimates[len(model.estimates) - len(model.macro) :]
    return [
        name
        for name, estimate in zip(model.macro, of_macro, strict=True)
        if estimate * signs.get(name, 0) < 0
    ]


def _dummy(cohort: str) -> str:
    return f"Cohort: {cohort}"


def _always_at_a_limit(rows: pd.DataFrame) -> list[str]:
    rates = rows.groupby(COHORT)[RATE]
    return list(rates.max().index[(rates.max() == 0) | (rates.min() == 1)])


def _cohort_terms(
    rows: pd.DataFrame, cohorts: Sequence[str], covariates: Sequence[str]
) -> dict[str, Floats]:
    terms: dict[str, Floats] = {INTERCEPT: np.ones(len(rows))}
    for name in cohorts[1:]:
        terms[_dummy(name)] = (rows[COHORT] == name).to_numpy(float)
    for name in covariates:
        terms[f"{name} (lag 1)"] = rows[name].to_numpy()
    return terms


def _macro_terms(
    rows: pd.DataFrame, macro: Sequence[str], lag: int, economy: Economy, per_year: int
) -> dict[str, Floats]:
    when = rows[c.PERIOD].to_numpy() - lag
    terms: dict[str, Floats] = {}
    for name in macro:
        series = economy.series[name]
        if series.compounding:
            growth = series.at(when) / series.at(when - per_year) - 1
            terms[f"{name} (yearly growth) (lag {lag})"] = 100 * growth
        else:
            terms[f"{name} (lag {lag})"] = series.at(when)
    return terms


def _estimate(
    data: Cohorts, spec: CohortSpec, rows: pd.DataFrame, macro: Sequence[str]
) -> CohortModel:
    per_year = data.calendar.per_year
    cohorts = tuple(sorted(rows[COHORT].unique()))
    columns = _cohort_terms(rows, cohorts, data.covariates)
    columns |= _macro_terms(rows, macro, spec.lag, data.economy, per_year)
    terms = pd.DataFrame(columns, rows.index).dropna()
    notes = []
    if len(terms) < len(rows):
        left_out = count(len(rows) - len(terms), "row")
        notes.append(Note(f"Left out: {left_out} with a missing or not yet known lag.", "left out"))
    rows = rows.loc[terms.index]
    names = list(terms.columns)
    x = terms.to_numpy()
    rate = rows[RATE].to_numpy()
    if len(rate) < len(names) + _LEAST_SPARE_ROWS or not np.ptp(rate):
        raise Unsupported(
            f"{count(len(rate), 'row')} of rates are too few, or too alike, for "
            f"{count(len(names), 'term')}. Use more periods or fewer terms."
        )

    untested: list[str] = []
    if spec.method == "log-odds":
        fit, scores, _ = _least_squares(x, _empirical_log_odds(rate, rows[LOANS]))
        scale = float(rate.mean() / expit(x @ fit.estimates).mean())
        text = (
            "A rate of 0 or 1 counts as half a loan from it, and forecasts are scaled to "
            "give the mean rate."
        )
        notes.append(Note(text, "method"))
    elif spec.method == "tobit":
        linear, _, variance = _least_squares(x, rate)
        start = np.append(linear.estimates, np.log(variance) / 2)
        fit, scores = fit_tobit(x, rate, start, free=np.append(~linear.aliased, True))
        scale = float(np.exp(fit.estimates[-1]))
        names.append("ln scale")
        if censored := _always_at_a_limit(rows):
            untested = [_dummy(name) for name in censored]
            if cohorts[0] in censored:  # the others are measured from the first
                untested = [INTERCEPT, *map(_dummy, cohorts)]
            text = (
                f"Separation: the rate is always 0, or always 1, in {listing(censored)}, so the "
                "data gives no finite estimate and there is no test. Use fewer, larger cohorts."
            )
            notes.append(Caution(text, "weak estimate", listing(censored)))
    else:
        fit, scores, _ = _least_squares(x, rate)
        scale = 1.0

    robust = _driscoll_kraay(scores, fit.covariance, rows[c.PERIOD].to_numpy(), lags=per_year)
    text = (
        "Robust errors, behind the p-values, allow for shocks that cohorts share and that "
        "last a year."
    )
    return CohortModel(
        spec=spec,
        cohorts=cohorts,
        covariates=data.covariates,
        macro=tuple(macro),
        estimates=fit.estimates[: x.shape[1]],
        scale=scale,
        table=_table(
            names, replace(fit, separated=fit.separated | np.isin(names, untested)), robust
        ),
        log_likelihood=fit.log_likelihood,
        rows=len(rate),
        notes=(*notes, Note(text, "method"), *solution_notes("the rate", names, fit)),
    )


def _empirical_log_odds(rate: Floats, loans: pd.Series) -> Floats:
    """ln(r / (1 - r)); a rate of 0 or 1 among n loans counts as (r n + 1/2) / (n + 1).

    Where n is not given, the lowest rate above 0 is taken to be one loan.
    """
    size = loans.fillna(1 / rate[rate > 0].min()).to_numpy()
    at_limit = (rate == 0) | (rate == 1)
    return logit(np.where(at_limit, (rate * size + 0.5) / (size + 1), rate))


def _least_squares(x: Floats, y: Floats) -> tuple[Solution, Floats, float]:
    """The fit without collinear terms, each row's score, and the residual variance."""
    from statsmodels.regression.linear_model import OLS

    free = independent_columns(x.T @ x)
    # Columns of one length, so that a sum of money beside a rate is not taken for a loss of rank.
    to_terms = np.eye(len(free))[:, free] / np.linalg.norm(x[:, free], axis=0)
    result = OLS(y, x @ to_terms).fit()
    variance = max(float(result.scale), _LEAST_VARIANCE)
    with np.errstate(divide="ignore"):
        likelihood = float(result.llf)
    fit = Solution(
        estimates=result.params,
        covariance=variance * result.normalized_cov_params,
        log_likelihood=likelihood,
        aliased=~free,
        separated=np.zeros(len(free), bool),
        converged=True,
    )
    return fit.mapped(to_terms), x * (result.resid / variance)[:, None], variance


def _driscoll_kraay(scores: Floats, covariance: Floats, periods: Ints, lags: int) -> Floats:
    """Driscoll and Kraay's (1998) covariance: Newey and West's, on each period's summed scores."""
    from statsmodels.stats.sandwich_covariance import cov_hac

    # Summed here, since statsmodels' own grouping reorders the periods if many have no row.
    every_period = range(periods.min(), periods.max() + 1)
    totals = pd.DataFrame(scores).groupby(periods).sum().reindex(every_period, fill_value=0)
    return cov_hac((totals.to_numpy(), covariance), nlags=lags, use_correction=False)


def _table(names: Sequence[str], fit: Solution, robust: Floats) -> pd.DataFrame:
    """The estimates with both kinds of error. The p-values rest on the robust ones."""
    plain = coefficient_table("default rate", names, fit, ratios=False)
    tested = coefficient_table("default rate", names, replace(fit, covariance=robust), ratios=False)
    return plain[["term", "estimate", "std_error"]].assign(
        robust_std_error=tested["std_error"], p_value=tested["p_value"]
    )
