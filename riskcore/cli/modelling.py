"""The commands that screen covariates and fit models."""

from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from riskcore.cli.arguments import AsJson, Edges, Exact, Horizon, override, parse_edges
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.cli.scenario_files import share_out
from riskcore.cli.study_options import (
    BaselineOptions,
    Family,
    MethodOptions,
    SaveOptions,
    TermOptions,
    ViewOptions,
)
from riskcore.messages import RiskcoreError

if TYPE_CHECKING:
    from riskcore.analysis import Analysis, NextMoves, Split


def screen(
    data: DataOptions,
    horizon: Horizon = None,
    binning: Annotated[str | None, Option(metavar="auto|monotone|quantile")] = None,
    bins: Edges = None,
    min_iv: Annotated[float | None, Option(help="The threshold; 0.02 unless given.")] = None,
    state: Annotated[
        int | None,
        Option(metavar="MONTHS", help="Only loans so late; with --horizon 1, for their next move."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Rank covariates by Information Value, and test macro series."""
    with progress_bar() as progress:
        from riskcore.report import model_words, tables

        analysis = data.open(progress)
        saved = analysis.study.spec
        spec = override(saved, binning=binning, min_iv=min_iv, bins=saved.bins | parse_edges(bins))
        analysis = analysis.with_study(
            override(analysis.study, spec=spec, screening_horizon=horizon, screening_state=state)
        )
        ranking = analysis.ranking()
        macro = analysis.macro_tests()
    rows = ranking.table.to_dict("records")
    output = {
        "covariates": [row | {"bins": ranking.bins[row["name"]]} for row in rows],
        "macro": macro,
        "correlation": ranking.correlation.to_dict(),
        **fields(ranking, "selected", "excluded", "horizon"),
    }
    shown = {
        "Information Value": ranking.table,
        "Strongest macro tests": macro.head(10),
        "Kept out": tables.excluded(ranking),
    }
    show(
        as_json,
        output,
        model_words.ranking_summary(ranking, analysis.portfolio),
        shown,
        ranking.notes,
        analysis.reading(),
    )


def fit(
    data: DataOptions,
    terms: TermOptions,
    economy: BaselineOptions,
    saving: SaveOptions,
    family: Family = None,
    horizon: Horizon = None,
    variants: Annotated[bool, Option(help="The heterogeneity model's four variants.")] = False,
    truth: Annotated[bool, Option(help="For simulated loans, estimates beside the truth.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fit a model of default and prepayment. --horizon is for the fixed-horizon logit."""
    with progress_bar() as progress:
        from riskcore.report import model_words, tables

        saving.check(data.inputs)
        data, files = share_out(data, [economy.baseline_scenario])
        analysis = terms.applied(economy.applied(data.open(progress), files), family, horizon)
        analysis = saving.applied(analysis)
        model = analysis.model()
        saving.write(analysis)
        more = tables.model_tables(analysis)
        if variants:
            more["Variants"] = analysis.four_variants()
        if truth:
            more["Truth"] = analysis.against_truth()
    equations = tables.equations(model)
    output = {
        "model": model.family,
        "equations": equations,
        "tables": more,
        **fields(model, "coefficients", "log_likelihood", "aic", "bic"),
        **fields(model, "rows", "events", "statistics"),
    }
    brief = ["term", "estimate", "std_error", "clustered_std_error", "p_value"]
    shown = {}
    for name, table in equations.items():
        limits = table.filter(["floor", "cap"]).dropna(axis=1, how="all")
        shown[f"Equation for {name}"] = table[brief].join(limits)
    show(
        as_json,
        output,
        model_words.model_summary(model),
        shown | more,
        model.notes,
        analysis.reading(),
    )


def compare(
    data: DataOptions,
    terms: TermOptions,
    economy: MethodOptions,
    families: Annotated[
        list[str] | None, Option("--model", metavar="NAME", help="A model to compare; repeatable.")
    ] = None,
    horizon: Horizon = None,
    split: Annotated[str, Option(metavar="loan|date", help="What is held out.")] = "loan",
    repeats: Annotated[int, Option(help="How many splits by loan.")] = 1,
    cut_off: Annotated[
        float | None,
        Option(min=0, max=1, help="Of the confusion table: 0.05, or for a move its rate."),
    ] = None,
    estimates: Annotated[bool, Option(help="Add the models' estimates side by side.")] = False,
    next_move: Annotated[
        bool, Option(help="Score the transition model's next move from each state instead.")
    ] = False,
    exact: Exact = None,
    as_json: AsJson = False,
) -> None:
    """Compare models on loans held out from their fit."""
    with progress_bar() as progress:
        from riskcore.report import model_words, tables

        analysis = economy.with_method(data.open(progress))
        analysis = analysis.with_choices(plan=override(analysis.study.plan, exact=exact))
        if next_move and (families or horizon or estimates):
            raise RiskcoreError(
                "--next-move takes no --model, --horizon or --estimates. Drop them."
            )
        specs = {family: terms.spec(analysis.study, family, horizon) for family in families or ()}
        options: dict[str, Any] = {"horizon": horizon, "split": split, "repeats": repeats}
        analysis = terms.applied(analysis, None, horizon)
        if next_move:
            moves = analysis.next_moves(split=cast("Split", split), repeats=repeats)
        else:
            result = analysis.comparison(specs, **options)
            beside = analysis.estimates(specs) if estimates else None
    if next_move:
        _show_next_moves(analysis, moves, cut_off, as_json)
        return
    cut_off = 0.05 if cut_off is None else cut_off
    verdict = model_words.comparison_summary(result)
    output = {
        "models": result.table,
        "verdict": verdict,
        "confusion": {name: result.confusion(name, cut_off) for name in result.windows},
        **fields(result, "horizon", "by_state"),
    }
    brief = ["model", "aic", "auc", "p_against_best", "ks", "brier", "base_brier"]
    shown = {"Models": result.table[brief], "By starting state": result.by_state}
    first = next(iter(result.windows))
    shown[f"Confusion at {cut_off:.1%}: {first}"] = result.confusion(first, cut_off)
    if beside is not None:
        output["estimates"] = beside
        shown[model_words.ESTIMATES_CAPTION] = tables.side_by_side(beside)
    show(as_json, output, verdict, shown, result.notes, analysis.reading())


def _show_next_moves(
    analysis: "Analysis", moves: "NextMoves", cut_off: float | None, as_json: bool
) -> None:
    from riskcore.report import model_words

    verdict = model_words.next_move_summary(moves)
    confusion = moves.confusion(cut_off)
    output = {"models": moves.table, "by_split": moves.by_split, "confusion": confusion}
    shown = {"Means over the splits": moves.table, "Confusion, in the first split": confusion}
    if moves.by_split["split"].max() > 1:
        shown["Split by split"] = moves.by_split
    show(as_json, output | {"verdict": verdict}, verdict, shown, moves.notes, analysis.reading())


def curves(
    data: DataOptions,
    terms: TermOptions,
    view: ViewOptions,
    family: Family = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="A covariate, or Vintage.")] = None,
    axis: Annotated[str, Option(metavar="age|period", help="What the curves run over.")] = "age",
    what_if: Annotated[
        str | None, Option(metavar="COLUMN", help="PD at each quintile of it, ahead and by period.")
    ] = None,
    age_baseline: Annotated[bool, Option(help="Add the model's effect of age alone.")] = False,
    smooth: Annotated[bool, Option(help="Add the smoothed hazard by age, with its band.")] = False,
    bandwidth: Annotated[
        float | None, Option(metavar="PERIODS", help="How far the smoothing reaches each way.")
    ] = None,
    distributions: Annotated[
        bool, Option(help="Add four distributions of the time to default, compared by AIC.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Observed and fitted hazard, survival and cumulative default."""
    with progress_bar() as progress:
        from riskcore.report import curve_words, tables

        analysis = terms.applied(view.applied(data.open(progress)), family)
        table = analysis.curves(by, axis)
        year = analysis.portfolio.calendar.per_year
        yearly = slice(year - 1, None, year)
        brief = ["segment", axis, "at_risk", "hazard"]
        brief += ["cumulative_default", "fitted_cumulative_default"]
        output = {"curves": table}
        shown = {"Once a year": table.groupby("segment").nth(yearly)[brief]}
        headline = [curve_words.curves_summary(table, analysis.portfolio)]
        notes = [*analysis.curve_notes(), *analysis.carried_notes(with_model=True)]
        if what_if:
            output["what_if"] = borrowers = analysis.what_if_curves(what_if)
            shown["12-month PD by quintile"] = borrowers[borrowers["step"] == year]
            headline.append(curve_words.what_if_summary(shown["12-month PD by quintile"], what_if))
            if len(analysis.portfolio.periods) > year:
                output["what_if_by_period"] = past = analysis.what_if_by_period(what_if)
                shown["The same in past periods"] = tables.by_period(
                    past, analysis.portfolio.calendar
                )
        if age_baseline:
            output["age_baseline"] = ages = analysis.age_baseline()
            shown["The age baseline"] = ages[yearly]
            headline.append(
                curve_words.age_baseline_summary(ages, analysis.model(), analysis.portfolio)
            )
        if smooth or bandwidth is not None:
            smoothed = analysis.smoothed_hazard(by, bandwidth)
            output |= {"smoothed_hazard": smoothed.table, "bandwidth": smoothed.bandwidth}
            shown["Smoothed hazard"] = smoothed.table.groupby("segment").nth(yearly)
            headline.append(curve_words.smoothed_hazard_summary(smoothed, analysis.portfolio))
            notes += smoothed.notes
        if distributions:
            fitted = analysis.lifetime_distributions(by)
            output |= {"distributions": fitted.table, "distribution_curves": fitted.curves}
            shown["Distributions of the time to default"] = fitted.table
            headline.append(curve_words.distributions_summary(fitted))
            notes += fitted.notes
    show(as_json, output, "\n".join(headline), shown, notes, analysis.reading())
