"""The command for cohort regressions, which need only totals."""

from typing import Annotated

from typer import Option

import riskcore
from riskcore.cli.arguments import AsJson, Horizon, names_in, override
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.cli.scenario_files import share_out
from riskcore.cli.study_options import MethodOptions, ScenarioOptions
from riskcore.messages import NotLoans, Progress, RiskcoreError

_MOST_BYTES_OF_RATES = 2**25  # a larger file holds loans, and is not opened twice


def cohorts(
    data: DataOptions,
    future: ScenarioOptions,
    economy: MethodOptions,
    method: Annotated[str | None, Option(metavar="linear|tobit|log-odds")] = None,
    grid: Annotated[
        str | None, Option(metavar="A,B", help="Covariates that define the cohorts.")
    ] = None,
    covariates: Annotated[
        str | None, Option(metavar="A,B", help="Their means are added as terms.")
    ] = None,
    series: Annotated[
        str | None, Option(metavar="A,B", help="Macro series; automatic if omitted.")
    ] = None,
    lag: Annotated[
        int | None, Option(metavar="PERIODS", help="Of macro series; 1 unless given.")
    ] = None,
    by_balance: Annotated[bool | None, Option(help="Rates by balance, not by count.")] = None,
    horizon: Horizon = None,
    as_json: AsJson = False,
) -> None:
    """Regressions of default rates, from loans or from a file of rates by period and cohort."""
    with progress_bar() as progress:
        from riskcore.cohorts.forecasting import cohort_outlook
        from riskcore.report import words

        data, files = share_out(data, [future.scenario])
        study = data.choices()
        spec = override(
            study.cohorts,
            method=method,
            grid=names_in(grid),
            covariates=names_in(covariates),
            macro=names_in(series),
            lag=lag,
            by_balance=by_balance,
        )
        analysis = _loans(data, progress)
        loan_level = None
        if analysis is None:
            rates = riskcore.read_cohorts(data.files, data.macro, study.definitions)
            scenario = future.chosen(study, rates, files)
            baseline = override(study.baseline.in_the_past, method=economy.macro_baseline)
            result = cohort_outlook(rates, spec, scenario, horizon or 0, baseline)
            notes = (*result.notes, *scenario.notes)
            reading = [*rates.reading, *scenario.reading]
        else:
            analysis = economy.with_method(analysis).with_view()
            scenario = future.chosen(study, analysis.portfolio, files)
            result = analysis.with_choices(cohorts=spec).cohorts(scenario, horizon or 0)
            loan_level = analysis.projection(scenario)
            notes = result.notes
            reading = list(analysis.reading(scenario))
    output = {
        "coefficients": result.model.table,
        **fields(result, "pd", "forecast", "windows"),
        **fields(result.model, "log_likelihood", "rows"),
        "loan_level_pd": loan_level.pd if loan_level else None,
    }
    year = result.data.calendar.per_year
    shown = {"Estimates": result.model.table, "Forecast": result.forecast[year - 1 :: year]}
    show(
        as_json,
        output,
        words.cohort_summary(result, loan_level, scenario.name),
        shown,
        notes,
        reading,
    )


def _loans(data: DataOptions, progress: Progress) -> "riskcore.Analysis | None":
    """None for a file of rates, and for a small one that is no loan file either."""
    if _is_small_file(data) and _holds_rates(data):
        return None
    try:
        return data.open(progress)
    except NotLoans:
        if _is_small_file(data):
            return None
        raise


def _is_small_file(data: DataOptions) -> bool:
    first = data.files[0] if data.files else None
    return first is not None and first.is_file() and first.stat().st_size < _MOST_BYTES_OF_RATES


def _holds_rates(data: DataOptions) -> bool:
    from riskcore.readers.cohorts import holds_rates
    from riskcore.readers.formats import read_tables

    try:
        return holds_rates(read_tables(data.files)[0], data.choices().definitions)
    except RiskcoreError:  # it may still be read as loans, in an agency's layout
        return False
