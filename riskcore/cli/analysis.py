"""The commands that look at data and models."""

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
from riskcore.messages import NotLoans, Question, RiskcoreError


def _inspect_macro(data: DataOptions, as_json: bool, as_loans: NotLoans) -> None:
    """Files with no loan id and no outcome may be macro files."""
    from riskcore.data.reading import read_economy
    from riskcore.report import tables

    try:
        economy, calendar, notes = read_economy(data.files, data.choices().definitions)
    except Question:
        raise
    except RiskcoreError:
        raise as_loans from None
    table = tables.macro(economy, calendar)
    result = {
        "layout": "macro",
        "frequency": calendar.frequency,
        "roles": economy.roles,
        "series": table,
    }
    result |= dict.fromkeys(["loans", "rows", "defaults", "prepayments"], 0)
    headline = (
        f"No loans, but {len(table)} macro series by {calendar.frequency}; use them with --macro."
    )
    show(as_json, result, headline, {"Series": table}, notes)


def inspect(
    data: DataOptions,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write each finding's loans as CSV.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is in the files: counts, roles and data quality."""
    with progress_bar() as progress:
        from riskcore.report import formats, tables, words

        try:
            portfolio, _ = data.open(progress)
        except NotLoans as error:
            return _inspect_macro(data, as_json, error)
    if out:
        out.write_bytes(formats.as_csv(portfolio.quality.loans()))
    calendar, periods = portfolio.calendar, portfolio.periods
    result = fields(portfolio, "layout loans rows defaults prepayments roles simulated") | {
        "rows_read": portfolio.quality.rows_read,
        "frequency": calendar.frequency,
        "first_period": calendar.label(periods[0]),
        "last_period": calendar.label(periods[-1]),
        "covariates": list(portfolio.covariates),
        "macro": list(portfolio.economy.series),
        "quality": portfolio.quality.table(),
    }
    shown = {"Roles": tables.roles(portfolio), "Covariates": tables.covariates(portfolio)}
    headline = f"{words.portfolio_summary(portfolio)}\n{words.quality_summary(portfolio)}"
    show(as_json, result, headline, shown, portfolio.notes)
    return None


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
        ranking = riskcore.screen(
            portfolio,
            horizon=horizon,
            threshold=spec.min_iv,
            binning=spec.binning,
            bins=spec.bins,
            state=state,
        )
        macro = screen_macro(portfolio, state)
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
        study = replace(study, spec=override(terms.spec(study, family), horizon=horizon))
        model = study.model_for(portfolio, progress)
        if save:
            study.with_fit(portfolio, None if study.saved_for(study.spec) else model).save(save)
        equations, more = tables.equations(model), tables.model_tables(model, portfolio)
        if variants:
            from riskcore.validation.hidden import four_variants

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
        specs = {family: terms.spec(study, family) for family in families or ()}
        specs = specs or usual_variants(portfolio, terms.spec(study, None)) | study.variants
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


def simulate(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write.")] = Path("simulated"),
    loans: Annotated[int, Option(help="How many loans.")] = 10_000,
    seed: Annotated[int, Option(help="The same seed gives the same files.")] = 1,
    crisis: Annotated[float, Option(help="The depth of the bust, from 0 to 3.")] = 1.0,
    heterogeneity: Annotated[float, Option(help="The size of a hidden borrower effect.")] = 0.0,
    as_json: AsJson = False,
) -> None:
    """Write simulated loans, their economy and the true parameters."""
    with progress_bar() as progress:
        riskcore.simulate(
            out,
            loans=loans,
            seed=seed,
            crisis=crisis,
            heterogeneity=heterogeneity,
            progress=progress,
        )
    result = {"folder": str(out), "loans": loans, "seed": seed}
    show(as_json, result, f"Wrote {loans:,} simulated loans to {out}.", {}, ())


def import_files(
    data: DataOptions,
    out: Annotated[Path, Option(metavar="FOLDER", help="A new folder, or a store to replace.")],
    as_json: AsJson = False,
) -> None:
    """Read loan files of any size into a store, which every command opens."""
    if data.scheduler:
        raise RiskcoreError("An import runs on this machine. Leave out --scheduler.")
    with progress_bar() as progress:
        portfolio = riskcore.import_loans(
            data.files,
            data.macro,
            out=out,
            survey=data.survey,
            definitions=data.choices().definitions,
            progress=progress,
        )
    result = {"folder": str(out), **fields(portfolio, "loans rows defaults")}
    headline = f"Stored {portfolio.rows:,} rows of {portfolio.loans:,} loans in {out}."
    show(as_json, result, headline, {}, portfolio.notes)


ALL = (inspect, screen, fit, compare, curves, simulate)
