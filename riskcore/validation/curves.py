"""Observed and fitted hazard, survival and cumulative default by loan age."""

import math

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.engine import chain
from riskcore.models.estimation.equation import Z_95
from riskcore.models.model import Model
from riskcore.validation.life_counts import Axis, life_counts
from riskcore.validation.lifetimes import kaplan_meier
from riskcore.validation.metrics import rate_interval

_NEARLY = 1e-12
_WIDEST_LOG_POWER = 50  # keeps the limits of a barely observed share finite
LEAST_AT_RISK = 20
MOST_AGES = 40  # that a chart of a hazard tells apart


def hazard_curves(
    portfolio: Portfolio, model: Model | None = None, *, by: str | None = None, axis: Axis = "age"
) -> pd.DataFrame:
    """A life table with a row per segment and age. Loans count only at the ages they were seen.

    `by` is "Vintage" or a covariate, taken at each loan's first row. With `axis` "period", the
    curves run over calendar time.
    """
    segments = life_counts(portfolio, by, axis, model).groupby("segment", sort=False)
    table = pd.concat([_life_table(counts) for _, counts in segments], ignore_index=True)
    if axis == "period":
        table["period"] = table["period"].map(portfolio.calendar.label)
    return table


def cumulative_default(portfolio: Portfolio, by: str | None = None) -> pd.DataFrame:
    """Only the cumulative default of `hazard_curves`, which needs no slow library."""
    segments = life_counts(portfolio, by).groupby("segment", sort=False)
    tables = [counts.assign(**_cumulative_incidence(counts)) for _, counts in segments]
    return pd.concat(tables, ignore_index=True)


def _life_table(counts: pd.DataFrame) -> pd.DataFrame:
    at_risk, defaults, prepayments = _columns(counts)
    survival = chain(defaults / at_risk, prepayments / at_risk).survival
    variance = survival**2 * _greenwood_terms(at_risk, defaults + prepayments).cumsum()
    table = counts.loc[:, "segment":"prepayments"].assign(
        **_observed_hazards(counts),
        **_banded("survival", survival, *_log_log_interval(survival, variance)),
        **_banded("kaplan_meier", *kaplan_meier(at_risk, defaults)),
        **_cumulative_incidence(counts),
    )
    if "expected_defaults" not in counts:
        return table
    default = counts["expected_defaults"].to_numpy() / at_risk
    prepayment = counts["expected_prepayments"].to_numpy() / at_risk
    fitted = chain(default, prepayment)
    return table.assign(
        fitted_hazard=default,
        fitted_prepayment_hazard=prepayment,
        fitted_survival=fitted.survival,
        fitted_kaplan_meier=np.cumprod(1 - default),
        fitted_cumulative_default=fitted.default.cumsum(),
    )


def _observed_hazards(counts: pd.DataFrame) -> dict[str, Floats]:
    at_risk, defaults, prepayments = _columns(counts)
    return {
        **_banded("hazard", defaults / at_risk, *rate_interval(defaults, at_risk)),
        **_banded("prepayment_hazard", prepayments / at_risk, *rate_interval(prepayments, at_risk)),
    }


def _columns(counts: pd.DataFrame) -> Floats:
    return counts[["at_risk", "defaults", "prepayments"]].to_numpy(float).T


def _banded(name: str, values: Floats, low: Floats, high: Floats) -> dict[str, Floats]:
    return {name: values, f"{name}_low": low, f"{name}_high": high}


def _greenwood_terms(at_risk: Floats, exits: Floats) -> Floats:
    stay = at_risk - exits
    return np.divide(exits, at_risk * stay, out=np.zeros_like(at_risk), where=stay > 0)


def _cumulative_incidence(counts: pd.DataFrame) -> dict[str, Floats]:
    """Aalen and Johansen's F(t) = Σ S(s - 1) d(s) / n(s), with its delta-method variance."""
    at_risk, defaults, prepayments = _columns(counts)
    flows = chain(defaults / at_risk, prepayments / at_risk)
    incidence = flows.default.cumsum()
    alive = np.append(1, flows.survival[:-1])
    added_since = np.tril(incidence[:, None] - incidence)
    from_survival = added_since**2 @ _greenwood_terms(at_risk, defaults + prepayments)
    from_hazard = np.cumsum(alive**2 * defaults * (at_risk - defaults) / at_risk**3)
    covariance = added_since @ (alive * defaults / at_risk**2)
    variance = np.maximum(from_survival + from_hazard - 2 * covariance, 0)
    columns = _banded("cumulative_default", incidence, *_log_log_interval(incidence, variance))
    return columns | {"cumulative_prepayment": flows.prepayment.cumsum()}


def _log_log_interval(share: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """95% limits on the log-log scale, which keeps them between 0 and 1."""
    inside = (share > _NEARLY) & (share < 1 - _NEARLY)
    safe = np.where(inside, share, 0.5)
    log_power = Z_95 * np.sqrt(variance) / (safe * -np.log(safe))
    power = np.exp(np.minimum(log_power, _WIDEST_LOG_POWER))
    return np.where(inside, safe**power, share), np.where(inside, safe ** (1 / power), share)


def well_observed(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a life table that have enough loans at risk to be drawn or quoted."""
    return table[table["at_risk"] >= min(LEAST_AT_RISK, table["at_risk"].max() / 2)]


def pooled_hazards(table: pd.DataFrame) -> pd.DataFrame:
    """The well-observed hazards of a life table, with neighbouring ages pooled if they are many.

    One month of age has too few defaults to show a shape. A pool stands at its mean age.
    """
    table = well_observed(table)
    if "age" not in table or table["age"].nunique() <= MOST_AGES:
        return table
    width = math.ceil(table["age"].nunique() / MOST_AGES)
    means = table.filter(regex="^age$|^fitted_.*hazard$")
    counts = table[["at_risk", "defaults", "prepayments"]]
    pools = [table["segment"], (table["age"] - table["age"].min()) // width]
    sums = counts.join(means.mul(table["at_risk"], axis=0)).groupby(pools, sort=False).sum()
    sums[means.columns] = sums[means.columns].div(sums["at_risk"], axis=0)
    sums = sums.assign(**_observed_hazards(sums))
    return sums.round({"age": 1}).reset_index("segment").reset_index(drop=True)
