"""The command for cohort regressions, which need only totals."""

from contextlib import suppress
from typing import Annotated, Any

from typer import Option

from riskcore.cli.forecasting import ScenarioOptions
from riskcore.cli.options import AsJson, DataOptions, Horizon, override
from riskcore.cli.output import carried, fields, progress_bar, show
from riskcore.messages import RiskcoreError


def cohorts(
    data: DataOptions,
    future: ScenarioOptions,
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
        from riskcore.cohorts import forecasting, panel, regression
        from riskcore.readers.formats import read_tables
        from riskcore.report import words

        study = data.choices()
        lists = {"grid": grid, "covariates": covariates, "macro": series}
        named = {
            name: tuple(filter(None, map(str.strip, text.split(","))))
            for name, text in lists.items()
            if text is not None
        }
        spec = override(study.cohorts, method=method, lag=lag, by_balance=by_balance, **named)
        rates, loan_level, notes = False, None, []
        with suppress(RiskcoreError):
            small = data.files and data.files[0].is_file() and data.files[0].stat().st_size < 2**25
            rates = bool(small) and panel.holds_rates(read_tables(data.files)[0])
        source: Any = (
            panel.read_cohorts(data.files, data.macro, study.definitions)
            if rates
            else data.open(progress)[0]
        )
        scenario = future.chosen(study, source)
        found = (
            source
            if rates
            else panel.from_loans(source, spec.grid, spec.covariates, spec.by_balance)
        )
        if not rates:
            loan_level, notes = (
                study.project(source, scenario),
                carried(source),
            )
        model = regression.fit_cohorts(found, spec)
        forecast, windows = (
            forecasting.forecast_cohorts(model, found, scenario),
            forecasting.backtest_cohorts(found, spec, horizon or 0),
        )
    year = found.calendar.per_year
    output = {
        "coefficients": model.table,
        "pd": forecast["cumulative_pd"].iloc[year - 1],
        "forecast": forecast,
        "windows": windows,
    }
    output |= fields(model, "log_likelihood rows") | {"loan_level_pd": loan_level and loan_level.pd}
    shown = {"Estimates": model.table, "Forecast": forecast[year - 1 :: year]}
    show(
        as_json,
        output,
        words.cohort_summary(forecast, windows, year, loan_level),
        shown,
        [*notes, *found.notes, *model.notes],
    )
