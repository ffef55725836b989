"""From batches of loan rows to the partitions of a Portfolio."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import polars as pl

from riskcore.compute import Lazy, keep_freed_memory, work_ahead
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions
from riskcore.data.partition import Partition, split
from riskcore.data.reading import Line
from riskcore.messages import Progress, RiskcoreError, listing, silent
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import SAMPLE_CELLS, as_text
from riskcore.readers.formats.missing import blanked, coded_cells, without_missing
from riskcore.readers.loans import accounts, plausibility
from riskcore.readers.loans.batches import LoanFiles, Memo
from riskcore.readers.loans.interim import RateSoFar
from riskcore.readers.loans.lines import column_lines, dates_line
from riskcore.readers.loans.plan import Plan, with_roles, with_shape
from riskcore.readers.loans.steps import Batch, read_batch
from riskcore.readers.loans.timeline import on_one_date
from riskcore.readers.macro.observed import Observed

Keep = Callable[[Iterable[Partition]], Sequence[Partition]]

_MOST_LEVELS = 5000  # a column with more classes cannot be the regions of a macro series
_ROWS_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Loans:
    """`macro` has the series among their columns, and `levels` the classes in those of text."""

    plan: Plan
    memo: Memo
    calendar: Calendar
    partitions: Sequence[Partition]
    workouts: Sequence[Partition]
    macro: list[Observed]
    levels: dict[str, list[str]]
    lines: list[Line]
    first_rows: pl.DataFrame


def read_loans(
    files: LoanFiles,
    definitions: Definitions,
    progress: Progress,
    keep: Keep,
    today: Callable[[], int],
) -> Loans:
    """Read one batch at a time, as `keep` asks for partitions.

    `today` gives the month at which to score loans that have neither an outcome nor a date.
    """
    keep_freed_memory()
    so_far = RateSoFar(progress)
    tables = files.batches(definitions, so_far.report)
    first = next(tables)
    plan = with_roles(without_missing(first, definitions), files, definitions)
    if not plan.has_outcome and definitions.frequency and "period" not in plan.roles:
        with_shape(plan, first)  # refuses a history, before it is given a single date
        dated = on_one_date(first, plan, files.history_roles, today)
        first, tables = dated(first), map(dated, tables)
        plan = with_roles(without_missing(first, definitions), files, definitions)
    plan = with_shape(plan, without_missing(first, definitions))
    head = replace(first, frame=first.frame.head(SAMPLE_CELLS))
    memo = Memo(list(plan.notes))
    batches: list[Batch] = []  # without their rows
    levels: dict[str, set[str]] = {}
    is_workout = []

    def frames(tables: Iterable[Table]) -> Iterator[pl.DataFrame]:
        for table in tables:
            batch = read_batch(_counted(table, plan, memo), plan, memo)
            batches.append(batch._replace(frames=[]))
            for frame in batch.frames:
                for name, kind in frame.drop(c.LOAN).schema.items():
                    if isinstance(kind, pl.Enum) and len(kind.categories) <= _MOST_LEVELS:
                        levels.setdefault(name, set()).update(kind.categories)
                yield frame

    def partitions(tables: Iterable[Table]) -> Iterator[Partition]:
        for part in chain.from_iterable(work_ahead(split, frames(tables))):
            is_workout.append(c.IN_DEFAULT in part.columns)
            if not is_workout[-1] and plan.shape != "cross-section":
                so_far.add(part, batches[-1].calendar)
            yield part

    kept = keep(partitions(chain([first], tables)))
    if all(is_workout):
        findings = memo.quality.findings.values()
        reasons = " ".join(each.note for each in findings if each.action == "left out")
        raise RiskcoreError(
            f"{files.name} has no row left to use. {reasons} Check the roles and filters."
        )
    counts = [batch.counts for batch in batches if batch.counts is not None]
    calendar = next(batch.calendar for batch in batches if batch.counts is not None)
    memo.notes += accounts.close(memo)
    memo.notes += plausibility.warnings(pl.concat(counts), batches[0].own_calendar, plan, memo)
    macro = [
        replace(each, source=head.name, in_loans=True) for batch in batches for each in batch.macro
    ]
    columns = column_lines(head, plan, {each.name for each in macro}, memo)
    return Loans(
        plan,
        memo,
        calendar,
        _chosen(kept, is_workout, False),
        _chosen(kept, is_workout, True),
        macro,
        {name: sorted(classes) for name, classes in levels.items()},
        [*head.lines, dates_line(head, plan, calendar), *columns],
        _first_rows(head),
    )


def preview_loans(files: LoanFiles, definitions: Definitions) -> tuple[pl.DataFrame, list[Line]]:
    """The first rows, and as much of their reading as holds. Only a fault in roles is raised."""
    table = next(files.batches(definitions, silent))
    known = without_missing(table, definitions)
    plan = with_roles(known, files, definitions)
    memo = Memo()
    macro: list[Observed] = []
    with suppress(RiskcoreError):
        plan = with_shape(plan, known)
        macro = read_batch(known, plan, memo).macro
    lines = column_lines(table, plan, {each.name for each in macro}, memo)
    return _first_rows(table), [*table.lines, *lines]


def _first_rows(table: Table) -> pl.DataFrame:
    return pl.DataFrame([as_text(column) for column in table.frame.head(_ROWS_SHOWN)])


def _counted(table: Table, plan: Plan, memo: Memo) -> Table:
    """Without the values that stand for missing, once they and the rows are counted."""
    coded = coded_cells(table, plan.definitions)
    loans = table.frame[plan.roles["id"]] if "id" in plan.roles else table.row_numbers()
    for name, flags in coded.items():
        codes = listing(as_text(table.frame[name].filter(flags)).unique().sort())
        wording = f"{{rows}} with {codes} counted as missing."
        topic = f"Missing in '{name}'"
        memo.quality.record(topic, "changed", loans.filter(flags), wording, subject=name)
    memo.notes += table.notes
    memo.quality.rows_read += table.frame.height
    return blanked(table, coded)


def _chosen(parts: Sequence[Partition], kinds: list[bool], wanted: bool) -> Sequence[Partition]:
    places = [place for place, kind in enumerate(kinds) if kind == wanted]
    if isinstance(parts, Lazy):
        return Lazy(parts.__getitem__, places)
    return tuple(parts[place] for place in places)
