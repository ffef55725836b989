"""The answers of the curves by age, in a sentence or two."""

import math
from typing import Any

import pandas as pd

from riskcore.data.portfolio import Portfolio
from riskcore.models.model import Model
from riskcore.report.formats import percent, value_name
from riskcore.validation.curves import LEAST_AT_RISK, pooled_hazards, well_observed
from riskcore.validation.lifetimes import LifetimeDistributions, SmoothedHazard

CURVES_CAPTION = (
    f"Segments are set at a loan's first row. Points with under {LEAST_AT_RISK} loans are in the "
    "table only, and a hazard among few loans may lie above the chart."
)
_CURVES = {
    "hazard": "default hazard",
    "prepayment_hazard": "prepayment hazard",
    "cumulative_default": "cumulative default",
    "survival": "survival",
    "kaplan_meier": "Kaplan-Meier survival",
}
_TELLING_AIC = 2


def curves_summary(
    table: pd.DataFrame, portfolio: Portfolio, measure: str = "cumulative_default"
) -> str:
    """Of one curve: a hazard's mean and peak, or else its value at five years of age or its end."""
    calendar, name = portfolio.calendar, _CURVES[measure]
    axis = "age" if "age" in table else "period"
    table = pooled_hazards(table) if measure.endswith("hazard") else well_observed(table)

    def place(value: Any) -> str:
        if axis == "age":
            return f"an age of {calendar.span(round(value))}"
        return value if calendar.dated else calendar.name(value)

    if measure.endswith("hazard"):
        rates = table[[measure, f"fitted_{measure}"]].mul(table["at_risk"], axis=0)
        totals = rates.assign(at_risk=table["at_risk"]).groupby(table[axis], sort=False).sum()
        observed, fitted, at_risk = totals.sum()
        busy = totals[totals["at_risk"] >= totals["at_risk"].max() / 4]
        peak = busy[measure] / busy["at_risk"]
        return (
            f"The {name} averages {percent(observed / at_risk, 3)} a {calendar.frequency}, and the "
            f"model's {percent(fitted / at_risk, 3)}. Where loans are many, it peaks at "
            f"{percent(peak.max(), 3)}, {'at' if axis == 'age' else 'in'} {place(peak.idxmax())}."
        )
    end = table.groupby("segment")[axis].max().min()
    end = min(5 * calendar.per_year, int(end)) if axis == "age" else end
    reached = table[table[axis] <= end].groupby("segment").tail(1).sort_values(measure)
    low, high = reached.iloc[0], reached.iloc[-1]
    if len(reached) > 1:
        return (
            f"By {place(end)}, {name} runs from {percent(low[measure], 1)} ({low['segment']}) to "
            f"{percent(high[measure], 1)} ({high['segment']})."
        )
    return (
        f"By {place(end)}, {name} is {percent(low[measure], 1)}, and the model gives "
        f"{percent(low[f'fitted_{measure}'], 1)}."
    )


def smoothed_hazard_summary(result: SmoothedHazard, portfolio: Portfolio) -> str:
    """Where the hazard peaks, among the ages at which a fair number of loans are at risk."""
    table = result.table
    most = table.groupby("segment")["at_risk"].transform("max")
    table = table[table["at_risk"] >= most / 10].dropna(subset="smoothed_hazard")
    if not table["smoothed_hazard"].any():
        return "No loan defaults at the ages that most loans reach."
    peak = table.loc[table["smoothed_hazard"].idxmax()]
    where = f", in {peak['segment']}" if table["segment"].nunique() > 1 else ""
    calendar = portfolio.calendar
    return (
        f"Smoothed, the default hazard peaks at {percent(peak['smoothed_hazard'])} a "
        f"{calendar.frequency}, at an age of {calendar.span(int(peak['age']))}{where}."
    )


def distributions_summary(result: LifetimeDistributions) -> str:
    """Which distribution has the lowest AIC, and by how much."""
    table = result.table.dropna(subset="aic")
    if table.empty:
        return "There are too few defaults to fit a distribution of the time to default."
    best = table.groupby("segment", sort=False).head(1)
    if len(best) > 1:
        winners = (f"{row.distribution} for {row.segment}" for row in best.itertuples())
        return f"The lowest AIC: {'; '.join(winners)}."
    text = f"The {best['distribution'].iloc[0]} distribution fits the time to default best"
    if len(table) == 1:
        return f"{text}."
    second = table.iloc[1]
    lead = second["aic_above_best"]
    doubt = ", which is too close to call" if lead < _TELLING_AIC else ""
    return f"{text}, with an AIC {lead:,.1f} below the {second['distribution']}{doubt}."


def age_baseline_summary(table: pd.DataFrame, model: Model, portfolio: Portfolio) -> str:
    """Where the effect of age peaks."""
    ratio = table["against_one_year"].dropna()
    if ratio.empty or math.isclose(ratio.min(), ratio.max(), rel_tol=1e-6):
        return "In this model, age by itself has no effect."
    event = "falling behind" if model.traits.by_state else "default"
    age = portfolio.calendar.span(int(table["age"][ratio.idxmax()]))
    return (
        f"With all else fixed, the chance of {event} peaks at an age of {age}, at "
        f"{ratio.max():.2f} times that at one year."
    )


def what_if_summary(after_a_year: pd.DataFrame, covariate: str) -> str:
    """From the lowest to the highest of the typical loan's PDs."""
    ends = after_a_year.sort_values("cumulative_pd").iloc[[0, -1]]
    if ends["cumulative_pd"].nunique() == 1:
        return f"In this model, {covariate} does not move the typical loan's 12-month PD."
    low, high = (
        f"{percent(row.cumulative_pd)} at {value_name(row.value)}" for row in ends.itertuples()
    )
    return f"As {covariate} varies, the typical loan's 12-month PD runs from {low} to {high}."
