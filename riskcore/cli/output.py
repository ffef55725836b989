"""Results for a person or for a program."""

import io
import json
import math
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from riskcore.messages import Caution, Note, Progress, Remedy

if TYPE_CHECKING:
    import pandas as pd

    from riskcore.data.reading import Line


# Terminals obey these, and a name in a file may hold them. The last few turn the text around.
_CONTROL_CODES = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FLAG_PAIRS = {
    "decimal-comma": "--decimal-comma or --decimal-point",
    "day-first": "--day-first or --month-first",
}


def printable(text: str) -> str:
    """With control codes spelt out, as in \\x1b, so that the terminal shows them and no more."""
    return _CONTROL_CODES.sub(lambda code: code[0].encode("unicode_escape").decode(), text)


def tolerate_any_character() -> None:
    """A console in a legacy code page spells out what it cannot show, where it would crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error, and only in a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Bar

    console = Console(stderr=True)
    words = TextColumn("{task.description}", markup=False)
    columns = (SpinnerColumn(), BarColumn(), TimeElapsedColumn(), words)
    with Bar(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda share, doing: bar.update(task, completed=share, description=printable(doing))


def with_flag(text: str, remedy: Remedy | None) -> str:
    """A note's or an error's text, with the flag of its remedy before the last full stop."""
    if remedy is None:
        return str(text)
    flag = _FLAG_PAIRS.get(remedy.setting, f"--{remedy.setting}")
    if remedy.value:
        flag += (
            f' "{remedy.value}"' if re.search(r"[\s<>|&()]", remedy.value) else f" {remedy.value}"
        )
    return f"{text.removesuffix('.')} ({flag})."


def show(
    as_json: bool,
    result: Mapping[str, Any],
    headline: str,
    tables: Mapping[str, "pd.DataFrame"],
    notes: Iterable[Note],
    reading: "Iterable[Line] | None" = None,
) -> None:
    """Print `result` for a program, or `headline` and `tables` for a person; then the notes."""
    ordered = sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution))
    if as_json:
        texts = [with_flag(note, note.remedy) for note in ordered]
        output = {**result, "notes": texts, "findings": [note.as_dict() for note in ordered]}
        output["approved"] = next(
            (each.subject for each in ordered if each.kind == "approved"), None
        )
        if reading is not None:
            output["reading"] = [asdict(line) for line in reading]
        print(json.dumps(_plain(output), indent=2, allow_nan=False))
    else:
        _print_for_a_person(headline, tables, ordered)


def _print_for_a_person(
    headline: str, tables: Mapping[str, "pd.DataFrame"], notes: Iterable[Note]
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from riskcore.report.formats import as_text

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(printable(headline), style="bold")
    for title, table in tables.items():
        if table.empty:
            continue
        text = as_text(table)
        columns = (
            Column(
                printable(label), justify="right" if kind.kind in "iuf" else "left", overflow="fold"
            )
            for label, kind in zip(text.columns, table.dtypes, strict=True)
        )
        drawn = Table(*columns, box=box.SIMPLE_HEAD)
        for row in text.itertuples(index=False):
            drawn.add_row(*map(printable, row))
        console.print(f"\n{printable(title)}", drawn)
    for note in notes:
        text = f"{note.severity.capitalize()}: {with_flag(note, note.remedy)}"
        console.print(printable(text), style="yellow" if isinstance(note, Caution) else "")


def _plain(value: Any) -> Any:
    """Tables become lists of objects, and NaN becomes null."""
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def fields(result: object, *names: str) -> dict[str, Any]:
    """Some attributes of a result, under their own names."""
    return {name: getattr(result, name) for name in names}
