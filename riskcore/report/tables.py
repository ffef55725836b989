"""Small tables that pages, the terminal and reports share."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from riskcore.analysis import Analysis
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Reading
from riskcore.forecast.caveats import way_forward
from riskcore.forecast.limits import Limits
from riskcore.forecast.projection import Projection
from riskcore.forecast.provisions import Provisions
from riskcore.messages import Unsupported, listing
from riskcore.models.model import Model
from riskcore.models.terms.encoding import INTERCEPT
from riskcore.report.formats import describe, value_name
from riskcore.report.model_words import equation_title
from riskcore.screening.bins import short
from riskcore.screening.ranking import Ranking

_STARS = (0.05, 0.01, 0.001)


def roles(portfolio: Portfolio) -> pd.DataFrame:
    """Each role with its column or series."""
    return pd.DataFrame(portfolio.roles.items(), columns=["role", "column"])


def reading(lines: Reading, brief: bool = False) -> pd.DataFrame:
    """How files were understood, without the columns that are the same or empty throughout.

    If `brief`, the columns of a file that were ignored share one row.
    """
    table = lines.table
    ignored = (table["part"] == "column") & (table["meaning"] == "ignore")
    if brief and ignored.sum() > 1:
        together = (
            table[ignored]
            .head(1)
            .assign(name=listing(table["name"][ignored], 3), examples="", reason="")
        )
        table = pd.concat([table[~ignored], together], ignore_index=True)
    is_word = table["word"] != ""
    table["name"] = table["name"].where(~is_word, table["name"] + ": " + table["word"])
    table = table.drop(columns=["source", "word"]).rename(
        columns={"name": "item", "meaning": "read_as"}
    )
    if table["file"].nunique() == 1:
        table = table.drop(columns="file")
    return table.loc[:, (table != "").any()]


def provision_tables(held: Provisions) -> dict[str, pd.DataFrame]:
    """By title: the stages, why loans are in them, any overlays, and the tie to the file."""
    found = {
        "Stages": held.stages,
        "Why loans are in stages 2 and 3": held.triggers,
        "Overlays": held.overlays,
        "Reconciliation": held.reconciliation,
    }
    return {title: table for title, table in found.items() if len(table)}


def stages_with_change(analysis: Analysis) -> pd.DataFrame:
    """Each stage, any overlays and the total, with the allowance's change where it is known."""
    held = analysis.provisions()
    stages = held.stages.set_index(held.stages["stage"].map("Stage {}".format))
    table = stages[["loans", "exposure", "allowance"]].astype(float)
    table.loc["Overlays"] = [0, 0, held.ifrs9 - held.modelled]
    table.loc["Total"] = table.sum()
    table["coverage"] = table["allowance"] / table["exposure"].replace(0, np.nan)
    with suppress(Unsupported):
        moved = analysis.movement()
        then = [*moved.opening_stages, moved.opening - moved.opening_stages.sum(), moved.opening]
        table[f"Change since {moved.calendar.name(moved.start)}"] = table["allowance"] - then
    return table.reset_index(names="line")


def to_allowance(analysis: Analysis) -> pd.DataFrame:
    """Steps that add up, from the baseline's 12-month loss to the IFRS 9 allowance."""
    held = analysis.provisions()
    loans = held.by_loan[held.by_loan["state"] != "defaulted"]
    totals = {
        "The baseline's 12-month expected loss": analysis.projection().expected_loss,
        "Weighing the scenarios": loans["expected_loss"].sum(),
        "Lifetime loss where credit risk has risen": loans["allowance"].sum(),
        "Loans in default": held.modelled,
        "Overlays": held.ifrs9,
    }
    amounts = [*np.diff([0, *totals.values()]), held.ifrs9]
    return pd.DataFrame({"line": [*totals, "IFRS 9 allowance"], "allowance": amounts})


def accounts(portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    """By title: from the files' loans to those used, and the book's last step."""
    table = portfolio.quality.accounts_table()
    last = "The last period" + (", before filters" if portfolio.definitions.filters else "")
    titles = {"Loans": "From the files to the loans used", "Last period": last}
    return {
        titles[str(name)]: lines.drop(columns="account").dropna(axis=1, how="all")
        for name, lines in table.groupby("account", sort=False)
    }


def covariates(portfolio: Portfolio) -> pd.DataFrame:
    """Each covariate with its way forward in a projection."""
    rows = [(name, way_forward(portfolio, name)) for name in portfolio.covariates]
    return pd.DataFrame(rows, columns=["name", "in_a_forecast"])


def macro(economy: Economy, calendar: Calendar) -> pd.DataFrame:
    """Each macro series with its role, span and last value."""
    roles = {name: role for role, name in economy.roles.items()}
    return pd.DataFrame(
        {
            "series": name,
            "role": roles.get(name, ""),
            "kind": "index" if series.compounding else "rate",
            "from": str(calendar.label(series.start)),
            "to": str(calendar.label(series.end)),
            "regions": len(series.regions),
            "last_value": series.values[0, -1],
        }
        for name, series in economy.series.items()
    )


def excluded(ranking: Ranking) -> pd.DataFrame:
    """The columns that screening kept out, and why."""
    reasons = {**ranking.excluded, **dict.fromkeys(ranking.leaks, "too good to be true")}
    return pd.DataFrame(reasons.items(), columns=["column", "reason"])


def equations(model: Model) -> dict[str, pd.DataFrame]:
    """The model's estimates, a table per equation."""
    groups = model.table.groupby("equation", sort=False)
    return {name: table.drop(columns="equation") for name, table in groups}


def readable_estimates(model: Model, table: pd.DataFrame) -> pd.DataFrame:
    """One equation's table, with its ratios named and without columns that the family lacks."""
    agreement = table["estimate"] * table["expected_sign"]
    signs = np.select([agreement > 0, agreement < 0], ["as expected", "opposite"], "")
    table = table.assign(sign=signs).drop(columns="expected_sign")
    if not table["separated"].any():
        table = table.drop(columns="separated")
    ratios = {name: f"{model.ratio}_{name}" for name in ("ratio", "ratio_low", "ratio_high")}
    return table.dropna(axis=1, how="all").rename(columns=ratios)


def effects(model: Model, table: pd.DataFrame, steps: Mapping[str, float]) -> pd.DataFrame:
    """One equation's estimates for a step of each term, so that all are of a like size."""
    step = table["term"].map(steps).fillna(1)
    found = {
        "term": table["term"],
        "per": [short(steps[term]) if term in steps else "" for term in table["term"]],
        "effect": table["estimate"] * step,
        "effect_std_error": table["std_error"] * step,
    }
    telling = (table["term"] != INTERCEPT) & ~table["separated"]
    for name in table.filter(["ratio", "ratio_low", "ratio_high"]):
        found[f"effect_{name}"] = table[name].where(telling) ** step
    rest = readable_estimates(model, table).filter(["p_value", "sign", "separated"])
    return pd.DataFrame(found).join(rest).dropna(axis=1, how="all")


def side_by_side(estimates: pd.DataFrame) -> pd.DataFrame:
    """A column per model, as journals print them: estimates, with standard errors in brackets."""
    cells = [
        f"{row.estimate:.3g}"
        + ("" if math.isnan(row.std_error) else f" ({row.std_error:.2g})")
        + "*" * sum(row.p_value < level for level in _STARS)
        for row in estimates.itertuples()
    ]
    titles = estimates.drop_duplicates("model").assign(term="(Equation)")
    long = pd.concat(
        [titles.assign(cell=titles["equation"].map(equation_title)), estimates.assign(cell=cells)]
    )
    wide = long.pivot(index="term", columns="model", values="cell")
    wide = wide.reindex(index=long["term"].unique(), columns=long["model"].unique())
    return wide.fillna("").rename_axis(index="term", columns=None).reset_index()


def by_period(table: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """The typical loan's PDs once a year, back from the last, with a column per quintile."""
    periods = table["period"].unique()[:: -calendar.per_year][::-1]
    wide = table.assign(value=[f"PD at {value_name(value)}" for value in table["value"]])
    columns = wide["value"].unique()
    wide = wide.pivot_table("pd", "period", "value").reindex(index=periods, columns=columns)
    return wide.rename_axis(columns=None).reset_index()


def fit_statistics(model: Model) -> pd.DataFrame:
    """Size, likelihood, global tests and concordance, written out."""
    found = model.statistics
    figures = {"Rows used": f"{model.rows:,}", "Defaults": f"{model.events:,}"}
    if not math.isnan(model.log_likelihood):
        scores = {"-2 log L": -2 * model.log_likelihood, "AIC": model.aic, "BIC": model.bic}
        figures |= {name: f"{value:,.1f}" for name, value in scores.items()}
    of = f" ({model.table['equation'].iloc[0]})" if model.traits.by_state else ""
    tests = {"likelihood_ratio": "Likelihood-ratio", "wald": "Wald", "score": "Score"}
    for test, name in tests.items():
        if test in found:
            figures[f"{name} test{of}"] = (
                f"{found[test]:,.1f} on {found['degrees_of_freedom']:.0f} df, p = "
                f"{found[f'{test}_p']:.2g}"
            )
    shares = {
        "concordant": "Concordant pairs",
        "tied": "Tied pairs",
        "outside_unit_interval": "Outside 0 to 1",
    }
    figures |= {name + of: f"{found[key]:.1%}" for key, name in shares.items() if key in found}
    return pd.DataFrame(figures.items(), columns=["statistic", "value"])


def model_tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Everything about the model beyond its estimates."""
    model = analysis.model()
    found = {**model.tables, "Fit": fit_statistics(model)}
    if model.traits.by_state:
        found["Roll rates"] = analysis.roll_rates()
        found["Movers and stayers"] = analysis.movers_and_stayers()
    return found


def projections(results: Sequence[Projection]) -> pd.DataFrame:
    """The headline figures, a row per scenario."""
    figures = ("pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss", "stress_loss_rate")
    return pd.DataFrame(
        {"scenario": result.scenario.name} | {name: getattr(result, name) for name in figures}
        for result in results
    )


def key_figures(analysis: Analysis) -> pd.DataFrame:
    """`projections` for the study's scenarios, with their weights and three years' outcome."""
    study = analysis.study
    scenarios = study.compared_scenarios
    table = projections([analysis.projection(each) for each in scenarios])
    weights = {each.name: each.weight for each in study.weighted_scenarios}
    shares = table["scenario"].map(weights).fillna(0) / (sum(weights.values()) or 1)
    table.insert(1, "scenario_weight", shares)
    with suppress(Unsupported):
        years = [analysis.years(each).table for each in scenarios]
        table["three_year_impairment"] = [each["impairment"].sum() for each in years]
        table["highest_risk_weighted_assets"] = [
            each["risk_weighted_assets"].max() for each in years
        ]
    return table.drop(columns="lifetime_pd").dropna(axis=1, how="all")


def by_year(table: pd.DataFrame) -> pd.DataFrame:
    """The table by year as supervisors lay it out: a line per item, and a column per year."""
    overlays = table["allowance"] - table.filter(regex="^stage_._allowance").sum(axis=1)
    if overlays.abs().max() >= 1:
        table = table.copy()
        table.insert(list(table).index("allowance"), "overlays", overlays)
    lines = table.set_index("year").T.dropna(how="all")
    lines.columns = [f"year_{year:.0f}" for year in lines.columns]
    labels = [describe(name, table[name])[0] for name in lines.index]
    return lines.set_axis(pd.Index(labels, name="line")).reset_index()


def limits(result: Limits) -> pd.DataFrame:
    """The caps' table, with each cap written out."""
    table = result.table
    caps = ["None" if math.isnan(cap) else f"{cap:g}%" for cap in table["cap"]]
    return table.rename(columns={"cap": "limit"}).assign(limit=caps)
