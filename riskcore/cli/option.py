"""The command for the borrower's option, which needs no default history."""

from pathlib import Path
from typing import Annotated

from typer import Option

from riskcore.cli.options import AsJson, DataOptions, override, pairs_of
from riskcore.cli.output import fields, progress_bar, show
from riskcore.messages import match_name, parse_numbers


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
