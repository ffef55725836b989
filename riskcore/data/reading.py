"""From loan files and macro files to a Portfolio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from riskcore.data import columns as c
from riskcore.data.definitions import Definitions
from riskcore.data.macro import build_economy, macro_columns, macro_file
from riskcore.data.outcomes import OUTCOME_ROLES
from riskcore.data.panel import PanelReader
from riskcore.data.portfolio import Portfolio, split
from riskcore.data.quality import Quality
from riskcore.data.roles import column_uses, detect_roles
from riskcore.data.simulation import LOANS_FILE, MACRO_FILE, TRUTH_FILE
from riskcore.data.spells import one_row_per_period, restore_exit_balances, rows_at_risk
from riskcore.data.tables import Source, Table, read_table
from riskcore.messages import Progress, RiskcoreError, listing, silent
from riskcore.resources import SAMPLE

SIMULATED = "These loans and their economy are simulated."

Sources: TypeAlias = Source | Sequence[Source] | None


@dataclass(frozen=True, eq=False)
class Files:
    """Opened files, before any role or definition is applied."""

    loans: Table
    macro: tuple[Table, ...] = ()
    simulated: bool = False


def read(
    loans: Sources = None,
    macro: Sources = None,
    *,
    definitions: Definitions | None = None,
    progress: Progress = silent,
    **choices: Any,
) -> Portfolio:
    """Read loan files, or the simulated sample if none is given.

    `choices` are fields of `Definitions`, such as `roles`, `frequency` and `default_after`.
    """
    progress(0.0, "Opening the files")
    files = open_files(loans, macro)
    return build_portfolio(files, replace(definitions or Definitions(), **choices), progress)


def open_files(loans: Sources, macro: Sources = None) -> Files:
    sources, macro_sources = _several(loans) or [SAMPLE], _several(macro)
    first = sources[0]
    if isinstance(first, str | PathLike) and Path(first).is_dir():
        folder = Path(first)
        if not (folder / TRUTH_FILE).is_file() or len(sources) > 1:
            raise RiskcoreError(
                f"{folder} is a folder. Name the loan files in it, or give one folder written "
                "by 'riskcore simulate'."
            )
        name = "Simulated sample" if folder == SAMPLE else f"Simulated loans ({folder.name})"
        table = replace(read_table(folder / LOANS_FILE), name=name)
        return Files(table, tuple(map(read_table, macro_sources or [folder / MACRO_FILE])), True)
    if len(sources) > 1:
        raise RiskcoreError("Give one loan file, and macro files with --macro.")
    return Files(read_table(first), tuple(map(read_table, macro_sources)))


def _several(sources: Sources) -> list[Source]:
    if sources is None:
        return []
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def build_portfolio(
    files: Files, definitions: Definitions, progress: Progress = silent
) -> Portfolio:
    table = files.loans
    notes = [note for each in (table, *files.macro) for note in each.notes]
    quality = Quality(table.frame.height)
    progress(0.2, "Finding the roles")
    roles = detect_roles(table, definitions)
    _require_roles(table, roles)
    uses = column_uses(table.frame.columns, roles, definitions)
    covariates = [name for name, use in uses.items() if use == "covariate"]

    progress(0.4, "Reading the columns")
    reader = PanelReader(table, roles, definitions, quality, notes)
    calendar = reader.calendar
    frame = one_row_per_period(reader.frame(covariates), table, roles, quality)
    found = macro_columns(frame, (name for name in covariates if name not in roles.values()))
    if in_loan_file := [each.name for each in found]:
        notes.append(
            f"Equal for all loans in a period, so macro series: {listing(in_loan_file, 20)}."
        )

    progress(0.7, "Following each loan through time")
    frame = rows_at_risk(frame.drop(in_loan_file), roles, definitions, quality)
    if frame.is_empty():
        raise RiskcoreError(
            f"{table.name} has no row with a loan id, a period and a known outcome. "
            "Check those roles."
        )
    frame = restore_exit_balances(frame, roles, calendar, quality)
    frame = _with_arrears(frame, roles, definitions, notes)

    found += [s for each in files.macro for s in macro_file(each, calendar, definitions, notes)]
    periods = frame[c.PERIOD].sort()
    economy = build_economy(
        found, calendar, range(periods[0], periods[-1] + 1), definitions.roles, notes
    )
    if clash := economy.series.keys() & set(frame.columns):
        raise RiskcoreError(
            f"{listing(sorted(clash))} is both a column of {table.name} and a macro series. "
            "Rename one, or ignore the column."
        )
    if files.simulated:
        notes.insert(0, SIMULATED)
    frame = frame.drop(c.ROW).with_columns(pl.col(pl.Float64).fill_null(float("nan")))
    return Portfolio(
        partitions=split(frame),
        calendar=calendar,
        roles=roles | dict(economy.roles),
        uses=uses,
        economy=economy,
        definitions=definitions,
        quality=quality,
        notes=(*notes, *(finding.note for finding in quality.findings)),
        name=table.name,
        simulated=files.simulated,
    )


def _require_roles(table: Table, roles: dict[str, str]) -> None:
    needs = {
        "the loan id (--role id=COLUMN)": "id" in roles,
        "the period (--role period=COLUMN)": "period" in roles,
        "default, arrears or the event (--role default=COLUMN)": roles.keys() & set(OUTCOME_ROLES),
    }
    if missing := [need for need, met in needs.items() if not met]:
        raise RiskcoreError(
            f"{table.name}: no column was recognised for {' or '.join(missing)}. "
            f"Give the role to one of: {listing(table.frame.columns, 30)}."
        )


def _with_arrears(
    frame: pl.DataFrame, roles: dict[str, str], definitions: Definitions, notes: list[str]
) -> pl.DataFrame:
    """State the default definition, and offer arrears as a covariate."""
    marks = listing(f"'{roles[role]}'" for role in ("default", "event") if role in roles)
    if not frame[c.DAYS_LATE].count():
        notes.append(
            f"Default is as marked in {marks}; with no arrears, days past due play no part."
        )
        return frame
    also = f", or a default marked in {marks}" if marks else ""
    notes.append(f"Default is {definitions.default_after} or more days past due{also}.")
    return frame.with_columns((pl.col(c.DAYS_LATE) // 30).alias(c.MONTHS_LATE))
