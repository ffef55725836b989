"""The command line. Numerical libraries load only once a command runs."""

import os
import sys
from collections.abc import Callable

import typer

from riskcore.cli import (
    backtesting,
    borrower_option,
    cohorts,
    exploring,
    files,
    forecasting,
    launcher,
    limits,
    modelling,
    reporting,
)
from riskcore.cli.arguments import Sectioned, with_option_groups
from riskcore.cli.output import printable, tolerate_any_character, with_flag
from riskcore.messages import Question, RiskcoreError

cli = typer.Typer(
    help="Mortgage default risk: from a loan file to a backtested PD and a stressed loss. "
    "With no FILE, commands use the simulated sample.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "app": launcher.app,
    "inspect": files.inspect,
    "import": files.import_files,
    "explore": exploring.explore,
    "movement": exploring.movement,
    "screen": modelling.screen,
    "fit": modelling.fit,
    "compare": modelling.compare,
    "curves": modelling.curves,
    "backtest": backtesting.backtest,
    "forecast": forecasting.forecast,
    "provisions": forecasting.provisions,
    "stress": forecasting.stress,
    "limits": limits.limits,
    "loan": forecasting.loan,
    "option": borrower_option.option,
    "cohorts": cohorts.cohorts,
    "report": reporting.report,
    "review": reporting.review,
    "simulate": files.simulate,
}
for name, command in _COMMANDS.items():
    cli.command(name, cls=Sectioned)(with_option_groups(command))


def main() -> None:
    """Run a command. A user's mistake exits with 2, and a fault in riskcore with 1."""
    tolerate_any_character()
    # Polars reads this as it loads. Handing freed memory back at once can double a reading's time.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "dirty_decay_ms:2000,muzzy_decay_ms:0")
    try:
        cli(prog_name="riskcore")
    except RiskcoreError as error:
        parts = error.parts if isinstance(error, Question) else [error]
        _stop("\n".join(with_flag(str(each), each.remedy) for each in parts), 2)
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
    print(f"Error: {printable(message)}", file=sys.stderr)
    sys.exit(status)
