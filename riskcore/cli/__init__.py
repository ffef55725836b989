"""The command line. Numerical libraries load only once a command runs."""

import os
import sys

import typer

from riskcore.cli import (
    backtesting,
    cohorts,
    files,
    forecasting,
    launcher,
    modelling,
    option,
    reporting,
)
from riskcore.cli.options import with_option_groups
from riskcore.messages import RiskcoreError

cli = typer.Typer(
    help="Mortgage default risk: from a loan file to a backtested PD and a stressed loss. "
    "With no FILE, commands use the simulated sample.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    launcher.app,
    files.inspect,
    files.import_files,
    *modelling.ALL,
    backtesting.backtest,
    *forecasting.ALL,
    option.option,
    cohorts.cohorts,
    reporting.report,
    files.simulate,
):
    cli.command(command.__name__.removesuffix("_files"))(with_option_groups(command))


def main() -> None:
    try:
        cli(prog_name="riskcore")
    except RiskcoreError as error:
        _stop(str(error), 2)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _stop(
            f"{place}{error.strerror or error}. Check the path, its permissions and free space.", 2
        )
    except Exception as error:
        if os.environ.get("RISKCORE_DEBUG"):
            raise
        _stop(f"riskcore failed ({error!r}). Set RISKCORE_DEBUG=1 for details to report.", 1)


def _stop(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
