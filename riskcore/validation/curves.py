"""Observed and fitted hazard, survival and cumulative default by loan age."""

from typing import Literal

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import quintiles, what_if
from riskcore.forecast.engine import chain
from riskcore.forecast.projection import Projector
from riskcore.messages import RiskcoreError, check_choice
from riskcore.models.estimation.equation import Z_95
from riskcore.models.model import Model
from riskcore.screening.segments import segmenter
from riskcore.validation.metrics import rate_interval


def hazard_curves(
    portfolio: Portfolio,
    model: Model | None = None,
    *,
    by: str | None = None,
    axis: Literal["age", "period"] = "age",
) -> pd.DataFrame:
    """A life table with a row per segment and age. Loans count only at the ages they were seen.

    `by` is "Vintage" or a covariate, taken at each loan's first row. With `axis` "period", the
    curves run over calendar time.
    """
    portfolio.require_history("Curves by loan age")
    check_choice("axis", axis, Literal["age", "period"])
    segments = segmenter(portfolio, by, lambda part: part.starts)

    def tally(part: Partition) -> pd.DataFrame:
        order, labels = segments(part, part.first_row)
        sums = {
            "at_risk": np.ones(len(part), int),
            "defaults": part.default,
            "prepayments": part.prepaid,
        }
        if model is not None:
            sums["fitted"], sums["fitted_prepaid"] = model.hazards(Rows.history(portfolio, part))
        keys = {
            "order": order,
            axis: part.numbers(c.AGE).astype(int) if axis == "age" else part.period,
        }
        totals = pd.DataFrame(keys | sums).groupby(list(keys), as_index=False).sum()
        return totals.assign(segment=np.array(labels, dtype=object)[totals["order"]])

    totals = pd.concat(portfolio.map(tally)).groupby(["order", "segment", axis]).sum()
    tables = [_life_table(each.reset_index()) for _, each in totals.groupby("order")]
    table = pd.concat(tables, ignore_index=True)
    return (
        table
        if axis == "age"
        else table.assign(period=table["period"].map(portfolio.calendar.label))
    )


def what_if_curves(model: Model, portfolio: Portfolio, covariate: str) -> pd.DataFrame:
    """Cumulative PD of the typical active loan, with one covariate at each of its quintiles."""
    values = quintiles(portfolio, covariate)
    if not values:
        raise RiskcoreError(
            f"No active loan has a value of '{covariate}'. Choose another covariate."
        )
    projector, tables = Projector(model, portfolio), []
    for value in values:
        result = projector.of(what_if(portfolio, [{covariate: value}])).project()
        tables.append(result.term_structure.assign(value=value)[["value", "step", "cumulative_pd"]])
    return pd.concat(tables, ignore_index=True)


def _life_table(totals: pd.DataFrame) -> pd.DataFrame:
    n, d, p = (totals[name].to_numpy(float) for name in ("at_risk", "defaults", "prepayments"))
    table = totals.loc[:, "segment":"prepayments"].copy()

    def put(name: str, values: Floats, low: Floats, high: Floats) -> None:
        table[name], table[f"{name}_low"], table[f"{name}_high"] = values, low, high

    put("hazard", d / n, *rate_interval(d, n))
    put("prepayment_hazard", p / n, *rate_interval(p, n))
    flows, alone = chain(d / n, p / n), chain(d / n, 0 * n).survival
    put(
        "survival", flows.survival, *_interval(flows.survival, _greenwood(flows.survival, n, d + p))
    )
    put("kaplan_meier", alone, *_interval(alone, _greenwood(alone, n, d)))
    incidence = flows.default.cumsum()
    put("cumulative_default", incidence, *_interval(incidence, _incidence_variance(n, d, p)))
    table["cumulative_prepayment"] = flows.prepayment.cumsum()
    if "fitted" in totals:
        default, prepayment = (totals[name].to_numpy() / n for name in ("fitted", "fitted_prepaid"))
        fitted = chain(default, prepayment)
        table["fitted_hazard"], table["fitted_prepayment_hazard"] = default, prepayment
        table["fitted_survival"] = fitted.survival
        table["fitted_kaplan_meier"] = chain(default, 0 * n).survival
        table["fitted_cumulative_default"] = fitted.default.cumsum()
    return table


def _greenwood_terms(n: Floats, exits: Floats) -> Floats:
    return np.divide(exits, n * (n - exits), out=np.zeros_like(n), where=n > exits)


def _greenwood(survival: Floats, n: Floats, exits: Floats) -> Floats:
    return survival**2 * _greenwood_terms(n, exits).cumsum()


def _incidence_variance(n: Floats, d: Floats, p: Floats) -> Floats:
    """The delta-method variance of the Aalen-Johansen estimator."""
    flows = chain(d / n, p / n)
    total, alive = flows.default.cumsum(), np.append(1, flows.survival[:-1])
    spread, own, shared = (
        _greenwood_terms(n, d + p),
        alive**2 * d * (n - d) / n**3,
        alive * d / n**2,
    )
    later = np.tril(total[:, None] - total)
    return np.maximum(later**2 @ spread + own.cumsum() - 2 * later @ shared, 0)


def _interval(share: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """95% limits on the log-log scale, which keeps them between 0 and 1."""
    inside = (share > 1e-12) & (share < 1 - 1e-12)
    safe = np.where(inside, share, 0.5)
    power = np.exp(np.minimum(Z_95 * np.sqrt(variance) / (safe * -np.log(safe)), 50))
    return np.where(inside, safe**power, share), np.where(inside, safe ** (1 / power), share)
