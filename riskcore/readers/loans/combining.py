"""Several tables as one: parts of one layout, and origination beside performance."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from riskcore.data.columns import plain_name
from riskcore.data.definitions import Definitions
from riskcore.messages import Caution, NotLoans, RiskcoreError, count, listing
from riskcore.readers.formats import Table
from riskcore.readers.formats.cells import as_text
from riskcore.readers.loans.roles import LOAN_ROLES, match_roles

_KEY = "__key"


def combine(tables: Sequence[Table], definitions: Definitions) -> Table:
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
    ours, theirs = _names(one).keys(), _names(other).keys()
    return len(ours & theirs) > 0.7 * len(ours | theirs)


def named_like(table: Table, model: Table) -> pl.DataFrame:
    usual = _names(model)
    return table.frame.rename({n: usual.get(plain, n) for plain, n in _names(table).items()})


def _names(table: Table) -> dict[str, str]:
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
    differing = [n for n in every if len({f.schema[n] for f in frames if n in f.columns}) > 1]
    frames = [f.with_columns(as_text(f[n]) for n in differing if n in f.columns) for f in frames]
    places = pl.concat(
        table.row_numbers().cast(pl.String) + f" of {table.name}" for table in tables
    )
    name = listing((table.name for table in tables), 3)
    return replace(
        first, name=name, frame=pl.concat(frames, how="diagonal"), notes=tuple(notes), rows=places
    )


def lacking_note(file: str, columns: Sequence[str]) -> str:
    return Caution(f"{file} lacks {listing(columns)}; its rows have blanks there.")


def bare_ids(ids: pl.Series) -> pl.Series:
    """Without leading zeros, which a spreadsheet may have dropped from one file's ids."""
    return ids.str.strip_chars_start("0")


def id_columns(one: Table, other: Table, definitions: Definitions) -> tuple[str, str]:
    def own(table: Table) -> str | None:
        chosen = _names(table).get(plain_name(definitions.roles.get("id", "")))
        found = match_roles({"id": LOAN_ROLES["id"]}, table.frame.columns, {}, lambda *_: True)
        return chosen or found.get("id")

    shared = [plain for plain in _names(one) if plain in _names(other)]
    left, right = own(one), own(other)
    if left and right:
        return left, right
    if len(shared) == 1:
        return _names(one)[shared[0]], _names(other)[shared[0]]
    raise RiskcoreError(
        f"{one.name} and {other.name} have different columns and no loan id in common. Give both "
        "an id column of one name, or load macro data as a macro file (--macro)."
    )


def join(history: Table, loans: Table, definitions: Definitions, whole: bool = True) -> Table:
    """Unless `history` is `whole`, the caller reports the loans that only one side has."""
    left, right = id_columns(history, loans, definitions)
    notes = [*history.notes, *loans.notes]
    distinct = loans.frame.unique(maintain_order=True)
    if repeated := loans.frame.height - distinct.height:
        notes.append(f"{loans.name}: left out {count(repeated, 'exact duplicate')}.")
    ours, theirs = as_text(history.frame[left]), as_text(distinct[right])
    if theirs.is_duplicated().any():
        if not ours.is_duplicated().any():
            return join(loans, history, definitions)
        raise RiskcoreError(
            f"{loans.where(right)}: loan {theirs.filter(theirs.is_duplicated())[0]} has several "
            f"rows. To be joined to {history.name}, a table needs one row per loan."
        )
    bare_ours, bare_theirs = bare_ids(ours), bare_ids(theirs)
    if bare_theirs.is_unique().all() and bare_ours.n_unique() == ours.n_unique():
        ours, theirs = bare_ours, bare_theirs
    if whole:
        notes += unmatched_notes(loans.name, theirs, history.name, ours)
    added = distinct.drop(right)
    taken = _names(history)
    added = added.rename(
        {n: f"{n} at origination" for p, n in _names(loans).items() if p in taken and n != right}
    )
    frame = history.frame.with_columns(ours.alias(_KEY)).join(
        added.with_columns(theirs.alias(_KEY)), _KEY, "left", maintain_order="left"
    )
    homes = history.homes | dict.fromkeys(added.columns, loans.name)
    return replace(history, frame=frame.drop(_KEY), notes=tuple(notes), homes=homes)


def unmatched_notes(
    loan_file: str, loans: pl.Series, history_file: str, seen: pl.Series
) -> list[str]:
    seen = seen.drop_nulls().unique()
    orphans = seen.filter(~seen.is_in(loans.implode())).sort()
    if len(orphans) == len(seen):
        raise RiskcoreError(
            f"{loan_file} and {history_file} have no loan in common. Load files of the same loans."
        )
    notes: list[str] = []
    if unseen := loans.drop_nulls().len() - (len(seen) - len(orphans)):
        notes.append(f"Left out: {count(unseen, 'loan')} in {loan_file} with no history.")
    if len(orphans):
        notes.append(
            Caution(
                f"Not in {loan_file}: {count(len(orphans), 'loan')} of {history_file}, such as "
                f"{listing(orphans[:3])}. They are kept, with those columns missing."
            )
        )
    return notes
