"""The commands that inspect, import and simulate loan files."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

import riskcore
from riskcore.cli.arguments import AsJson
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.messages import NotLoans, Question, RiskcoreError


def _inspect_macro(data: DataOptions, as_json: bool, as_loans: NotLoans) -> None:
    """Files with no loan id and no outcome may be macro files."""
    from riskcore.readers.portfolios import read_economy
    from riskcore.report import tables

    try:
        economy, calendar, notes, reading = read_economy(data.files, data.choices().definitions)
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
    show(as_json, result, headline, {"Series": table}, notes, reading)


def inspect(
    data: DataOptions,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write each finding's loans, as CSV, Excel or Parquet."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what is in the files: counts, roles and data quality."""
    with progress_bar() as progress:
        from riskcore.report import tables, words
        from riskcore.report.files import write_table

        data.check_out(out)
        try:
            analysis = data.open(progress)
        except NotLoans as error:
            return _inspect_macro(data, as_json, error)
    portfolio = analysis.portfolio
    if out:
        write_table(portfolio.quality.loans(), out)
    calendar = portfolio.calendar
    result = {
        **fields(portfolio, "layout", "loans", "rows", "defaults", "prepayments"),
        **fields(portfolio, "roles", "simulated"),
        "rows_read": portfolio.quality.rows_read,
        "frequency": calendar.frequency,
        "first_period": calendar.label(portfolio.periods[0]),
        "last_period": calendar.label(portfolio.periods[-1]),
        "covariates": list(portfolio.covariates),
        "macro": list(portfolio.economy.series),
        "accounts": portfolio.quality.accounts_table(),
        "quality": portfolio.quality.table(),
    }
    shown = {
        **tables.accounts(portfolio),
        "How the files were read": tables.reading(analysis.reading()),
        "Covariates": tables.covariates(portfolio),
    }
    headline = f"{words.portfolio_summary(portfolio)}\n{words.quality_summary(portfolio)}"
    show(as_json, result, headline, shown, analysis.notes, analysis.reading())
    return None


def simulate(
    out: Annotated[Path, Option(metavar="FOLDER", help="Where to write.")] = Path("simulated"),
    loans: Annotated[int, Option(help="How many loans.")] = 10_000,
    seed: Annotated[int, Option(help="The same seed gives the same files.")] = 1,
    crisis: Annotated[float, Option(help="The depth of the bust, from 0 to 3.")] = 1.0,
    heterogeneity: Annotated[float, Option(help="The size of a hidden borrower effect.")] = 0.0,
    contracts: Annotated[
        float, Option(help="The share of adjustable, interest-only and other such loans.")
    ] = 0.0,
    exercise: Annotated[
        str | None, Option(metavar="late-entry|leak|leap", help="A workshop's fault to put in.")
    ] = None,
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
            contracts=contracts,
            exercise=cast(Any, exercise),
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
    result = {"folder": str(out), **fields(portfolio, "loans", "rows", "defaults")}
    headline = f"Stored {portfolio.rows:,} rows of {portfolio.loans:,} loans in {out}."
    show(as_json, result, headline, {}, portfolio.notes, portfolio.reading)
