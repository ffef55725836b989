"""Sharing out --unit, --select, --role and --missing between the data and a scenario's file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import riskcore
from riskcore.cli.data_options import DataOptions
from riskcore.messages import RiskcoreError

if TYPE_CHECKING:
    from riskcore import Scenario, Study
    from riskcore.scenarios.presets import History

_SETTINGS = ("unit", "select", "role", "missing", "date_format")
_OF_SCENARIO = "scenario:"
_OF_DATA = "data:"
_ONE_FILES = ("sheet", "start", "scenario")  # what is selected in one file only


@dataclass(frozen=True)
class Statement:
    """One use of an option, and the scenario file that it is about."""

    file: str
    setting: str
    text: str
    sure: bool  # False if the data may have a column of the same name


@dataclass(frozen=True)
class ScenarioFiles:
    """What a command was told about its scenario files."""

    statements: tuple[Statement, ...] = ()

    def find(self, text: str, study: "Study", portfolio: "History") -> "Scenario":
        """One of the study's scenarios, a preset, or the one in a file."""
        if saved := next((each for each in study.scenarios if each.name == text), None):
            return saved
        if text.isalpha() and not Path(text).exists():
            return riskcore.preset(text, portfolio)
        stated = riskcore.Definitions()
        for each in (each for each in self.statements if each.file == text):
            _check_not_both(each, portfolio)
            stated = stated.stating(each.setting.replace("_", "-"), each.text)
        return riskcore.read_scenario(text, portfolio, **stated.statements)


def share_out(
    data: DataOptions, scenarios: Sequence[str | None]
) -> tuple[DataOptions, ScenarioFiles]:
    """A statement that names a scenario file's column or sheet is about that file."""
    from riskcore.readers.formats import read_tables
    from riskcore.readers.scenarios.layouts import names_in

    given = [(setting, text) for setting in _SETTINGS for text in getattr(data, setting) or ()]
    files = [each for each in scenarios if each and given and Path(each).is_file()]
    names = {file: names_in(read_tables(file)) for file in files}
    own_files = bool(data.macro or any(file.is_file() for file in data.files or ()))
    left: dict[str, list[str]] = {setting: [] for setting in _SETTINGS}
    statements = []
    for setting, text in given:
        bare = text.removeprefix(_OF_SCENARIO).removeprefix(_OF_DATA)
        about = [file for file in files if _is_about(setting, bare, names[file])]
        if text.startswith(_OF_DATA):
            about = []
        elif text.startswith(_OF_SCENARIO) and not about:
            about = files
        sure = text.startswith(_OF_SCENARIO) or not own_files
        statements += [Statement(file, setting, bare, sure) for file in about]
        # One country serves the history and the scenario alike.
        shared = setting == "select" and not sure and bare.partition("=")[0] not in _ONE_FILES
        if not about or (shared and data.macro):
            left[setting].append(bare)
    return replace(data, **left), ScenarioFiles(tuple(statements))  # type: ignore[arg-type]


def _is_about(setting: str, text: str, names: set[str]) -> bool:
    from riskcore.readers.loans.roles import LOAN_ROLES

    key, _, value = (part.strip().casefold() for part in text.partition("="))
    if setting == "select":
        return key != "sheet" or value in names
    if setting == "role":
        return key not in LOAN_ROLES and value in names
    return key in names


def _check_not_both(statement: Statement, portfolio: "History") -> None:
    key, _, value = statement.text.partition("=")
    name = value if statement.setting == "role" else key
    theirs = getattr(portfolio, "reading", ())
    both = any(line.name.casefold() == name.strip().casefold() for line in theirs)
    if both and not statement.sure and statement.setting != "select":
        raise RiskcoreError(
            f"'{name}' is a column of {statement.file} and of the data. Write "
            f"--{statement.setting} {_OF_SCENARIO}{statement.text} or "
            f"{_OF_DATA}{statement.text}, or both."
        )
