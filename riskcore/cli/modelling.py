"""The commands that screen covariates and fit models."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import riskcore
from riskcore.cli.options import (
    AsJson,
    DataOptions,
    Edges,
    Family,
    Horizon,
    TermOptions,
    override,
    parse_edges,
)
from riskcore.cli.output import carried, fields, progress_bar, show


def screen(
    data: DataOptions,
    horizon: Horizon = None,
    binning: Annotated[str | None, Option(metavar="auto|monotone|quantile")] = None,
    bins: Edges = None,
    min_iv: Annotated[float | None, Option(help="The threshold; 0.02 unless given.")] = None,
    state: Annotated[int | None, Option(metavar="MONTHS", help="Only loans so late.")] = None,
    as_json: AsJson = False,
) -> None:
    """Rank covariates by Information Value, and test macro series."""
    with progress_bar() as progress:
        from riskcore.report import tables, words
        from riskcore.screening.macro import screen_macro

        portfolio, study = data.open(progress)
        spec = override(
            study.spec, binning=binning, min_iv=min_iv, bins=study.spec.bins | parse_edges(bins)
        )
        progress(0.5, "Screening the covariates")
        study = override(study, spec=spec, screening_horizon=horizon, screening_state=state)
        ranking, macro = study.screen(portfolio), screen_macro(portfolio, study.screening_state)
    covariates = [
        row | {"bins": ranking.bins[row["name"]]} for row in ranking.table.to_dict("records")
    ]
    result = {
        "covariates": covariates,
        "macro": macro,
        "correlation": ranking.correlation.to_dict(),
    }
    result |= fields(ranking, "selected excluded horizon")
    shown = {
        "Information Value": ranking.table,
        "Strongest macro tests": macro.head(10),
        "Kept out": tables.excluded(ranking),
    }
    show(
        as_json,
        result,
        words.ranking_summary(ranking),
        shown,
        [*carried(portfolio), *ranking.notes],
    )


def fit(
    data: DataOptions,
    terms: TermOptions,
    family: Family = None,
    horizon: Horizon = None,
    variants: Annotated[bool, Option(help="The heterogeneity model's four variants.")] = False,
    truth: Annotated[bool, Option(help="For simulated loans, estimates beside the truth.")] = False,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Save the study, with the model.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model of default and prepayment. --horizon is for the fixed-horizon logit."""
    with progress_bar() as progress:
        from riskcore.report import tables, words

        portfolio, study = data.open(progress)
        study = replace(study, spec=terms.spec(study, family, horizon))
        model = study.model_for(portfolio, progress)
        if save:
            study.with_fit(portfolio, None if study.saved_for(study.spec) else model).save(save)
        equations, more = tables.equations(model), tables.model_tables(model, portfolio)
        if variants:
            from riskcore.validation.mixtures import four_variants

            more["Variants"] = four_variants(portfolio, model.spec, progress)
        if truth:
            from riskcore.validation.truth import against_truth

            more["Truth"] = against_truth(portfolio, progress)
    result = {"model": model.family, "equations": equations, "tables": more}
    result |= fields(model, "coefficients log_likelihood aic bic rows events statistics")
    brief = ["term", "estimate", "std_error", "clustered_std_error", "p_value"]
    shown = {f"Equation for {name}": table[brief] for name, table in equations.items()}
    show(
        as_json,
        result,
        words.model_summary(model),
        shown | more,
        [*carried(portfolio), *model.notes],
    )


def compare(
    data: DataOptions,
    terms: TermOptions,
    families: Annotated[
        list[str] | None, Option("--model", metavar="NAME", help="A model to compare; repeatable.")
    ] = None,
    horizon: Horizon = None,
    split: Annotated[str, Option(metavar="loan|date", help="What is held out.")] = "loan",
    repeats: Annotated[int, Option(help="How many splits by loan.")] = 1,
    cut_off: Annotated[
        float, Option(help="The PD at which the confusion table flags a loan.")
    ] = 0.05,
    as_json: AsJson = False,
) -> None:
    """Compare models on loans held out from their fit."""
    with progress_bar() as progress:
        from riskcore.report import words
        from riskcore.validation.comparison import usual_variants

        portfolio, study = data.open(progress)
        specs = {family: terms.spec(study, family, horizon) for family in families or ()}
        specs = (
            specs or usual_variants(portfolio, terms.spec(study, None, horizon)) | study.variants
        )
        options: dict[str, Any] = {"horizon": horizon, "split": split, "repeats": repeats}
        result = riskcore.compare(portfolio, specs, progress=progress, **options)
    output = {"models": result.table, "verdict": words.comparison_summary(result)}
    output |= {"confusion": {name: result.confusion(name, cut_off) for name in specs}}
    shown = {
        "Models": result.table[
            ["model", "aic", "auc", "p_against_best", "ks", "brier", "base_brier"]
        ],
        "By starting state": result.by_state,
    }
    show(
        as_json,
        output | fields(result, "horizon by_state"),
        output["verdict"],
        shown,
        [*carried(portfolio), *result.notes],
    )


def curves(
    data: DataOptions,
    terms: TermOptions,
    family: Family = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="A covariate, or Vintage.")] = None,
    axis: Annotated[str, Option(metavar="age|period", help="What the curves run over.")] = "age",
    what_if: Annotated[
        str | None, Option(metavar="COLUMN", help="PD at each quintile of it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Observed and fitted hazard, survival and cumulative default."""
    with progress_bar() as progress:
        from riskcore.report import words
        from riskcore.validation.curves import what_if_curves

        portfolio, study = data.open(progress)
        model = replace(study, spec=terms.spec(study, family)).model_for(portfolio, progress)
        options: dict[str, Any] = {"by": by, "axis": axis}
        table = riskcore.hazard_curves(portfolio, model, **options)
        columns = [
            "segment",
            axis,
            "at_risk",
            "hazard",
            "cumulative_default",
            "fitted_cumulative_default",
        ]
        result, year = {"curves": table}, portfolio.calendar.per_year
        shown = {"Once a year": table.groupby("segment").nth(slice(year - 1, None, year))[columns]}
        if what_if:
            result["what_if"] = borrowers = what_if_curves(model, portfolio, what_if)
            shown["12-month PD by quintile"] = borrowers[borrowers["step"] == year]
    show(as_json, result, words.curves_summary(table, portfolio), shown, carried(portfolio, model))


ALL = (screen, fit, compare, curves)
