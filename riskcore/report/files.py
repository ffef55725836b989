"""Writing results to files, never over the data that they came from."""

import io
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import pandas as pd

from riskcore.messages import RiskcoreError
from riskcore.readers.formats import is_study
from riskcore.readers.store import is_store
from riskcore.report.formats import as_csv
from riskcore.report.workbook import table_as_workbook
from riskcore.resources import write_file
from riskcore.simulation import LOANS_FILE, MACRO_FILE, SURVEY_FILE, TRUTH_FILE


def _as_parquet(table: pd.DataFrame) -> bytes:
    content = io.BytesIO()
    table.to_parquet(content, index=False)
    return content.getvalue()


_TABLE_WRITERS = {
    ".csv": as_csv,
    ".txt": as_csv,
    "": as_csv,
    ".xlsx": table_as_workbook,
    ".parquet": _as_parquet,
}


def check_target(target: Path, inputs: Iterable[str | PathLike[str]]) -> None:
    """Refuse a file that cannot be written, or that is one of the inputs under any name."""
    if not target.parent.is_dir() or target.is_dir():
        raise RiskcoreError(f"Cannot write {target}. Name a file in a folder that exists.")
    if not target.is_file():
        return
    for given in map(Path, inputs):
        if any(file.is_file() and file.samefile(target) for file in _files_read(given)):
            raise RiskcoreError(
                f"{target} is one of the input files, and would be lost. Choose another name."
            )


def _files_read(given: Path) -> Iterable[Path]:
    if not given.is_dir():
        return [given]
    if is_store(given):
        return given.rglob("*")
    if (given / TRUTH_FILE).is_file():
        return [given / name for name in (LOANS_FILE, MACRO_FILE, SURVEY_FILE, TRUTH_FILE)]
    return (file for file in given.iterdir() if file.suffix not in (".html", ".json"))


def check_table_target(target: Path, inputs: Iterable[str | PathLike[str]]) -> None:
    """As `check_target`, for a table, whose format follows the file's ending."""
    check_target(target, inputs)
    if target.suffix.lower() not in _TABLE_WRITERS:
        raise RiskcoreError(
            f"Cannot write a table as {target}. Name a .csv, .xlsx or .parquet file."
        )


def check_study_target(target: Path, inputs: Iterable[str | PathLike[str]]) -> None:
    """As `check_target`, for a study, which may replace only another study."""
    check_target(target, inputs)
    if target.is_file() and target.stat().st_size:
        with target.open("rb") as file:
            if not is_study(file.read(1000)):
                raise RiskcoreError(
                    f"{target} exists and is not a study, so it would be lost. Choose another name."
                )


def write_table(table: pd.DataFrame, target: Path) -> None:
    """As CSV, Excel or Parquet, by the file's ending."""
    write_file(target, _TABLE_WRITERS[target.suffix.lower()](table))
