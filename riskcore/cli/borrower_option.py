"""The command for the borrower's option, which needs no default history."""

from pathlib import Path
from typing import Annotated

from typer import Option

from riskcore.cli.arguments import AsJson, override, pairs_of
from riskcore.cli.data_options import DataOptions
from riskcore.cli.output import fields, progress_bar, show
from riskcore.messages import Note, RiskcoreError, match_name, parse_number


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
        Path | None, Option(metavar="FILE", help="Write simulated loans, as CSV, Excel or Parquet.")
    ] = None,
    loans: Annotated[int, Option(min=1, help="How many to simulate.")] = 2000,
    seed: Annotated[int, Option(min=0)] = 0,
    as_json: AsJson = False,
) -> None:
    """The borrower's option to default or refinance. It needs no loan file."""
    with progress_bar() as progress:
        from riskcore.forecast import option as lattice
        from riskcore.report import words
        from riskcore.report.files import write_table

        data.check_out(out)
        terms = lattice.OptionTerms()
        notes: list[Note] = []
        reading = None
        if data.files or loan_id:
            analysis = data.open(progress)
            terms = analysis.option_terms(loan_id)
            reading = analysis.reading()
            notes += analysis.carried_notes()
        for given, text in pairs_of(values, "NAME=VALUE"):
            name = match_name("input", given, vars(terms))
            number = parse_number(text, f"'{name}'")
            whole = name in ("months", "refinement")
            if whole and not number.is_integer():
                raise RiskcoreError(f"'{name}' is {number:g}. Give a whole number.")
            terms = override(terms, **{name: int(number) if whole else number})
        result = lattice.solve_option(terms)
        sensitivity = lattice.option_sensitivity(terms)
        if out:
            write_table(lattice.simulate_option_loans(terms, loans, seed), out)
            notes.append(Note(f"{out} holds simulated loans.", "simulated", str(out)))
    output = fields(result, "cost", "lifetime_pd", "by_month")
    output |= {"terms": vars(terms), "sensitivity": sensitivity}
    shown = {"Once a year": result.by_month[11::12], "Sensitivity": sensitivity}
    show(as_json, output, words.option_summary(result), shown, notes, reading)
