"""Results for a person or for a program."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from riskcore.messages import Caution, Progress

if TYPE_CHECKING:
    import pandas as pd

    from riskcore import Model, Portfolio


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
        yield lambda share, doing: bar.update(task, completed=share, description=doing)


def show(
    as_json: bool,
    result: Mapping[str, Any],
    headline: str,
    tables: Mapping[str, "pd.DataFrame"],
    notes: Iterable[str],
) -> None:
    ordered = sorted(dict.fromkeys(notes), key=lambda note: not isinstance(note, Caution))
    if as_json:
        print(json.dumps(_plain({**result, "notes": ordered}), indent=2, allow_nan=False))
        return
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from riskcore.report.formats import as_text

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(headline, style="bold")
    for title, table in tables.items():
        if table.empty:
            continue
        text = as_text(table)
        columns = (
            Column(label, justify="right" if kind.kind in "iuf" else "left", overflow="fold")
            for label, kind in zip(text.columns, table.dtypes, strict=True)
        )
        drawn = Table(*columns, box=box.SIMPLE_HEAD)
        for row in text.itertuples(index=False):
            drawn.add_row(*row)
        console.print(f"\n{title}", drawn)
    for note in ordered:
        warning = isinstance(note, Caution)
        console.print(
            f"{'Warning' if warning else 'Note'}: {note}", style="yellow" if warning else ""
        )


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


def fields(result: object, names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names.split()}


def carried(*results: "Portfolio | Model") -> list[str]:
    """What an earlier step said that still bears on a later result."""
    from riskcore.readers.reading import SIMULATED

    notes = (note for result in results for note in result.notes)
    return [note for note in notes if isinstance(note, Caution) or note == SIMULATED]
