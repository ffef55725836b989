"""The commands for lenders with no default history, or with only totals."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from riskcore.cli.forecasting import ScenarioOptions
from riskcore.cli.options import AsJson, DataOptions, Horizon, override, pairs_of
from riskcore.cli.output import carried, fields, progress_bar, show
from riskcore.messages import RiskcoreError, match_name, parse_numbers


def option(
    data: DataOptions,
    loan_id: Annotated[
        str | None, Option("--id", help="With FILE: the median loan if omitted.")
    ] = None,
    values: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Such as ltv=0.9 or volatility=0.15; repeatable."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write simulated loans as CSV.")
    ] = None,
    loans: Annotated[int, Option(min=1, help="How many to simulate.")] = 2000,
    seed: Annotated[int, Option(min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """The borrower's option to default or refinance. It needs no loan file."""
    with progress_bar() as progress:
        from riskcore.forecast import option as lattice
        from riskcore.report import formats, words

        terms = (
            lattice.terms_of_loan(data.open(progress)[0], loan_id)
            if data.files or loan_id
            else lattice.OptionTerms()
        )
        for given, text in pairs_of(values, "NAME=VALUE"):
            name, number = match_name("input", given, vars(terms)), sum(parse_numbers(text, given))
            terms = override(
                terms, **{name: int(number) if name in ("months", "refinement") else number}
            )
        result, sensitivity = lattice.solve_option(terms), lattice.option_sensitivity(terms)
        if out:
            out.write_bytes(formats.as_csv(lattice.simulate_option_loans(terms, loans, seed)))
    output = fields(result, "cost lifetime_pd by_month") | {
        "terms": vars(terms),
        "sensitivity": sensitivity,
    }
    shown = {"Once a year": result.by_month[11::12], "Sensitivity": sensitivity}
    show(
        as_json,
        output,
        words.option_summary(result),
        shown,
        [f"{out} holds simulated loans."] * bool(out),
    )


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
        from riskcore.data.files import read_tables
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
