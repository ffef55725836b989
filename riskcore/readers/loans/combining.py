"""Several tables as one: parts of one layout, and origination beside performance."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, Note, NotLoans, Remedy, RiskcoreError, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text
from riskcore.readers.loans.roles import named_column

_KEY = "__key"
_LEAST_SHARE_OF_COLUMNS = 0.7  # in common, for two tables to be parts of one


def combine(tables: Sequence[Table], definitions: Definitions) -> Table:
    """Stack the tables that are alike, and join the other stacks to the longest by loan id."""
    for table in tables:
        if not table.headed:
            raise NotLoans(
                f"{table.name} has no header row, and is not in a Fannie Mae or Freddie Mac "
                "layout. Add a first row that names the columns."
            )
    layouts: list[list[Table]] = []
    for table in tables:
        group = next((group for group in layouts if alike(table, group[0])), None)
        if group is None:
            layouts.append([table])
        else:
            group.append(table)
    stacked = sorted(map(_stack, layouts), key=lambda table: -table.frame.height)
    history, *others = stacked
    for other in others:
        history = join(history, other, definitions)
    return history


def alike(one: Table, other: Table) -> bool:
    """Whether two tables are parts of one layout."""
    ours = _names(one).keys()
    theirs = _names(other).keys()
    return len(ours & theirs) > _LEAST_SHARE_OF_COLUMNS * len(ours | theirs)


def named_like(table: Table, model: Table) -> pl.DataFrame:
    """The table's frame, with its columns' names spelt as `model` spells them."""
    usual = _names(model)
    return table.frame.rename({own: usual.get(plain, own) for plain, own in _names(table).items()})


def _names(table: Table) -> dict[str, str]:
    """Each column's plain name, with its name as written."""
    return {plain_name(name) or name: name for name in table.frame.columns}


def _stack(tables: list[Table]) -> Table:
    first = tables[0]
    if len(tables) == 1:
        return first
    frames = [named_like(table, first) for table in tables]
    notes = [note for table in tables for note in table.notes]
    every = {name for frame in frames for name in frame.columns}
    for table, frame in zip(tables, frames, strict=True):
        if lacking := sorted(every - set(frame.columns)):
            notes.append(lacking_note(table.name, lacking))
    frames = _of_like_types(frames)
    places = pl.concat(
        table.row_numbers().cast(pl.String) + f" of {table.name}" for table in tables
    )
    name = listing((table.name for table in tables), 3)
    return replace(
        first, name=name, frame=pl.concat(frames, how="diagonal"), notes=tuple(notes), rows=places
    )


def _of_like_types(frames: list[pl.DataFrame]) -> list[pl.DataFrame]:
    """A column whose type differs between the frames becomes text in all of them."""
    types: dict[str, set[pl.DataType]] = {}
    for frame in frames:
        for name, kind in frame.schema.items():
            types.setdefault(name, set()).add(kind)
    return [
        frame.with_columns(as_text(frame[name]) for name in frame.columns if len(types[name]) > 1)
        for frame in frames
    ]


def lacking_note(file: str, columns: Sequence[str]) -> Note:
    """The warning that one of several stacked files lacks columns that others have."""
    text = f"{file} lacks {listing(columns)}; its rows have blanks there."
    return Caution(text, "suspect data", file)


def bare_ids(ids: pl.Series) -> pl.Series:
    """Without leading zeros, which a spreadsheet may have dropped from one file's ids."""
    return ids.str.strip_chars_start("0")


def id_columns(one: Table, other: Table, definitions: Definitions) -> tuple[str, str]:
    """The column of each table on which to join: its loan id, or else the one they share."""

    def loan_id(table: Table) -> str | None:
        chosen = _names(table).get(plain_name(definitions.roles.get("id", "")))
        return chosen or named_column("id", table.frame.columns)

    left = loan_id(one)
    right = loan_id(other)
    if left and right:
        return left, right
    shared = [plain for plain in _names(one) if plain in _names(other)]
    if len(shared) == 1:
        return _names(one)[shared[0]], _names(other)[shared[0]]
    raise RiskcoreError(
        f"{one.name} and {other.name} have different columns and no loan id in common. Give both "
        "an id column of one name, "
        + (
            "or choose the sheet of loans."
            if other.sheet
            else "or load macro data as a macro file."
        ),
        Remedy("select", f"sheet={one.sheet or 'VALUE'}") if other.sheet else Remedy("macro"),
    )


def join(history: Table, loans: Table, definitions: Definitions, whole: bool = True) -> Table:
    """Add the columns of `loans`, which has a row per loan, to each row of `history`.

    Unless `history` is `whole`, the caller reports the loans that only one side has.
    """
    history_key, loans_key = id_columns(history, loans, definitions)
    notes = list(loans.notes)
    distinct = loans.frame.unique(maintain_order=True)
    if repeated := loans.frame.height - distinct.height:
        text = f"{loans.name}: left out {count(repeated, 'exact duplicate')}."
        notes.append(Note(text, "left out", loans.name))
    history_ids = as_text(history.frame[history_key])
    loan_ids = as_text(distinct[loans_key])
    if loan_ids.is_duplicated().any() and not history_ids.is_duplicated().any():
        return join(loans, history, definitions)  # the shorter table is the history
    # Rows that no history is joined to cannot be in conflict.
    in_history = bare_ids(loan_ids).is_in(bare_ids(history_ids).unique().implode()).fill_null(False)
    unused_copy = ~loan_ids.is_first_distinct() & ~in_history
    distinct = distinct.filter(~unused_copy)
    loan_ids = loan_ids.filter(~unused_copy)
    if loan_ids.is_duplicated().any():
        example = loan_ids.filter(loan_ids.is_duplicated())[0]
        raise RiskcoreError(
            f"{loans.where(loans_key)}: loan {example} has several rows. "
            f"To be joined to {history.name}, a table needs one row per loan."
        )
    history_ids, loan_ids = _comparable_ids(history_ids, loan_ids)
    if whole:
        history = with_unmatched(history, loans.name, loan_ids, history_ids, loans.sheet)
    taken = _names(history)
    clashes = [name for plain, name in _names(loans).items() if plain in taken]
    added = distinct.drop(loans_key).rename(
        {name: f"{name} at origination" for name in clashes if name != loans_key}
    )
    frame = history.frame.with_columns(history_ids.alias(_KEY)).join(
        added.with_columns(loan_ids.alias(_KEY)), _KEY, "left", maintain_order="left"
    )
    homes = history.homes | dict.fromkeys(added.columns, loans.name)
    return replace(
        history,
        frame=frame.drop(_KEY),
        notes=(*history.notes, *notes),
        homes=homes,
        signed=history.signed | loans.signed,
    )


def _comparable_ids(history: pl.Series, loans: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Both without leading zeros, unless that would make two loans one."""
    bare_history = bare_ids(history)
    bare_loans = bare_ids(loans)
    if bare_loans.is_unique().all() and bare_history.n_unique() == history.n_unique():
        return bare_history, bare_loans
    return history, loans


def with_unmatched(
    history: Table, loan_file: str, loans: pl.Series, seen: pl.Series, sheet: str = ""
) -> Table:
    """With a record of the ids that are only in `loans`, or only `seen` in the history.

    It is an error if the two files share none.
    """
    seen = seen.drop_nulls().unique()
    orphans = seen.filter(~seen.is_in(loans.implode())).sort()
    matched = len(seen) - len(orphans)
    if not matched:
        raise RiskcoreError(
            f"{loan_file} and {history.name} have no loan in common. Load files of the same loans.",
            Remedy("select", f"sheet={history.sheet}") if sheet and history.sheet else None,
        )
    notes: list[Note] = []
    if unseen := loans.count() - matched:
        text = f"Left out: {count(unseen, 'loan')} in {loan_file} with no history."
        notes.append(Note(text, "left out", loan_file))
    if len(orphans):
        text = (
            f"Not in {loan_file}: {count(len(orphans), 'loan')} of {history.name}, such as "
            f"{listing(orphans[:3])}. They are kept, with those columns missing."
        )
        notes.append(Caution(text, "suspect data", loan_file))
    return replace(history, notes=(*history.notes, *notes), absent=history.absent + unseen)
