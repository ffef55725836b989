"""From loan files and macro files to a Portfolio."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from riskcore.compute import Lazy
from riskcore.data.calendar import Calendar
from riskcore.data.covariates import check_needs, derived_names
from riskcore.data.dates import read_period, read_span
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition, period_range
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Line, Reading
from riskcore.messages import Caution, Note, Progress, Remedy, RiskcoreError, listing, silent
from riskcore.readers import agency
from riskcore.readers.formats import Sources, Table, open_sources, read_tables, several, tables_of
from riskcore.readers.formats.dates import join_year_and_part
from riskcore.readers.formats.missing import without_missing
from riskcore.readers.formats.numbers import number_styles, plain_numbers
from riskcore.readers.formats.workbooks import chosen_sheets
from riskcore.readers.loans.batches import LoanFiles
from riskcore.readers.loans.building import Builder
from riskcore.readers.loans.combining import combine
from riskcore.readers.loans.roles import named_column
from riskcore.readers.loans.streaming import open_large
from riskcore.readers.loans.timeline import finest, with_period_from_age
from riskcore.readers.macro.alignment import aligned, build_economy
from riskcore.readers.macro.observed import from_tables
from riskcore.readers.statements import check_statements
from riskcore.readers.store import is_store, open_store, write_store
from riskcore.readers.survey import read_survey
from riskcore.resources import SAMPLE
from riskcore.simulation import LOANS_FILE, MACRO_FILE, SURVEY_FILE, TRUTH_FILE

SIMULATED = Note("These loans and their economy are simulated.", "simulated")

_ONLY_LOANS_HAVE = (
    "id",
    "balance",
    "original_balance",
    "ltv",
    "original_ltv",
    "origination",
    "term",
)
_NO_END = 2**30  # a period later than any in a history or a forecast


@dataclass(frozen=True, eq=False)
class Files:
    """Opened files, before any role or definition is applied."""

    loans: LoanFiles
    macro: tuple[Table, ...] = ()
    simulated: bool = False
    survey: Table | None = None
    stored: Portfolio | None = None  # if they are a store, which is read already
    sources: dict[str, Any] = field(default_factory=dict)


def read(
    loans: Sources = None,
    macro: Sources = None,
    *,
    survey: Sources = None,
    definitions: Definitions | None = None,
    progress: Progress = silent,
    **choices: Any,
) -> Portfolio:
    """Read loan files, a store, or the simulated sample if none is given.

    `survey` is a table of households' years, incomes and payments.
    `choices` are fields of `Definitions`, such as `roles`, `frequency` and `default_after`.
    """
    progress(0.0, "Opening the files")
    files = open_files(loans, macro, survey)
    return build_portfolio(files, replace(definitions or Definitions(), **choices), progress)


def import_loans(
    loans: Sources,
    macro: Sources = None,
    *,
    out: str | PathLike[str],
    survey: Sources = None,
    definitions: Definitions | None = None,
    progress: Progress = silent,
    **choices: Any,
) -> Portfolio:
    """As `read`, but into a store in the folder `out`, which `read(out)` opens from then on."""
    progress(0.0, "Opening the files")
    files = open_files(loans, macro, survey)
    chosen = replace(definitions or Definitions(), **choices)
    if files.stored:
        raise RiskcoreError(f"{files.stored.name} is a store already. Give the original files.")
    write_store(Path(out), lambda keep: build_portfolio(files, chosen, progress, keep))
    return open_store(Path(out))


def open_files(loans: Sources, macro: Sources = None, survey: Sources = None) -> Files:
    """Open loan files, a store or a folder of simulated data; with no `loans`, the sample."""
    sources = {"loans": names_of(loans), "macro": names_of(macro), "survey": names_of(survey)}
    return replace(_open(loans, macro, survey), sources=sources)


def names_of(sources: Sources) -> list[str]:
    """Paths as they were given, and uploads by their names."""
    return [
        str(each) if isinstance(each, str | PathLike) else str(getattr(each, "name", "data frame"))
        for each in several(sources)
    ]


def _open(loans: Sources, macro: Sources, survey: Sources) -> Files:
    sources = several(loans) or [SAMPLE]
    folder = Path(sources[0]) if isinstance(sources[0], str | PathLike) else None
    if folder and is_store(folder):
        if len(sources) > 1 or several(macro) or several(survey):
            raise RiskcoreError(
                f"The store {folder} is opened on its own. To add files, import them together."
            )
        stored = open_store(folder)
        return Files(LoanFiles(stored.name, lambda *_: iter(())), stored=stored)
    if folder and len(sources) == 1 and (folder / TRUTH_FILE).is_file():
        return _open_simulated(folder, macro, survey)
    return Files(
        _open_loans(sources),
        tuple(read_tables(macro)),
        survey=next(iter(read_tables(survey)), None),
    )


def _open_simulated(folder: Path, macro: Sources, survey: Sources) -> Files:
    """The folder's own macro file and survey serve unless others are given."""
    if not several(macro):
        macro = folder / MACRO_FILE
    if not several(survey) and (folder / SURVEY_FILE).is_file():
        survey = folder / SURVEY_FILE
    files = _open(folder / LOANS_FILE, macro, survey)
    name = "Simulated sample" if folder == SAMPLE else f"Simulated loans ({folder.name})"
    return replace(files, loans=replace(files.loans, name=name), simulated=True)


def _open_loans(sources: Sources) -> LoanFiles:
    opened = open_sources(sources)
    published = list(map(agency.recognise, opened))
    if any(published):
        if others := [each.name for each, file in zip(opened, published, strict=True) if not file]:
            raise RiskcoreError(
                f"{listing(others)} is not in the agency layout of the other files. Load it apart, "
                "or as a macro file.",
                Remedy("macro"),
            )
        return agency.open_agency([file for file in published if file])
    if streamed := open_large(opened):
        return streamed
    tables = [table for each in opened for table in tables_of(each)]

    def batches(definitions: Definitions, progress: Progress) -> Iterator[Table]:
        progress(0.3, "Reading the columns")
        chosen, lines = chosen_sheets(tables, definitions.select, "loans")
        plain = []
        for table in chosen:
            styles = number_styles(without_missing(table, definitions), definitions.decimal_comma)
            plain.append(join_year_and_part(plain_numbers(table, styles)))
        whole = with_period_from_age(combine(plain, definitions), definitions)
        yield replace(whole, lines=tuple(lines))

    return LoanFiles(listing((table.name for table in tables), 3), batches)


def build_portfolio(
    files: Files,
    definitions: Definitions,
    progress: Progress = silent,
    keep: Callable[[Iterable[Partition]], Sequence[Partition]] = tuple,
) -> Portfolio:
    """Apply the roles and definitions to opened files, and join the loans to their economy.

    `keep` takes the partitions as they are built, and holds them in memory or on disk.
    """
    if files.stored:
        _check_as_imported(files.stored, files, definitions)
        return files.stored
    builder = Builder(files.loans, definitions)
    kept = keep(builder.partitions(progress))
    partitions, workouts = (_chosen(kept, builder.is_workout, wanted) for wanted in (False, True))
    quality = builder.memo.quality
    notes = builder.memo.notes
    if not partitions:
        reasons = " ".join(f.note for f in quality.findings.values() if f.action == "left out")
        raise RiskcoreError(
            f"{files.loans.name} has no row left to use. {reasons} Check the roles and filters."
        )
    periods = period_range(partitions)
    columns = partitions[0].columns
    lines = builder.lines()
    economy = _economy(files, builder, periods, lines)
    reading = Reading.of(lines)
    notes += check_statements(definitions, reading)
    _check_names_differ(economy, columns, files.loans.name)
    if not any(part.default.any() for part in partitions) and not (workouts and len(periods) == 1):
        text = "No loan defaults. Check the roles and the default definition."
        notes.append(Caution(text, "suspect data", files.loans.name))
    survey = read_survey(files.survey, definitions, notes) if files.survey else None
    roles = builder.roles | dict(economy.roles)
    check_needs(derived_names(definitions.derived), roles)
    if files.simulated:
        notes.insert(0, SIMULATED)
    notes += [finding.note for finding in quality.findings.values()]
    return Portfolio(
        partitions=partitions,
        workouts=workouts,
        calendar=builder.calendar,
        periods=periods,
        roles=roles,
        uses=builder.uses,
        economy=economy,
        definitions=definitions,
        quality=quality,
        notes=tuple(dict.fromkeys(notes)),
        name=files.loans.name,
        layout=files.loans.layout or builder.shape,
        simulated=files.simulated,
        survey=survey,
        sources=files.sources,
        reading=reading,
        first_rows=builder.preview(),
        rate_unit=builder.unit_size("rate"),
        ltv_unit=builder.unit_size("ltv" if roles.get("ltv") in columns else "original_ltv"),
        original_ltv_unit=builder.unit_size("original_ltv"),
    )


def _chosen(parts: Sequence[Partition], kinds: list[bool], wanted: bool) -> Sequence[Partition]:
    places = [place for place, kind in enumerate(kinds) if kind == wanted]
    if isinstance(parts, Lazy):
        return Lazy(parts.__getitem__, places)
    return tuple(parts[place] for place in places)


def preview(files: Files, definitions: Definitions) -> tuple[pl.DataFrame | None, Reading]:
    """The first rows of files that cannot be read this way, and as much of the reading as holds."""
    bare = replace(definitions, roles={}, uses={}, units={}, missing={})
    for attempt in (definitions, bare, Definitions()):
        builder = Builder(files.loans, attempt)
        with suppress(RiskcoreError):
            next(builder.partitions(silent), None)
        if builder.uses or builder.roles:
            return builder.preview(), Reading.of(builder.lines())
    return None, Reading()


def _check_as_imported(stored: Portfolio, files: Files, definitions: Definitions) -> None:
    imported = stored.definitions
    spelt_out = replace(imported, frequency=stored.calendar.frequency)
    if definitions not in (Definitions(), imported, spelt_out) or files.macro or files.survey:
        raise RiskcoreError(
            f"{stored.name} is a store, whose files, roles and definitions were fixed "
            "on import. To change them, run 'riskcore import' again."
        )


def _economy(files: Files, builder: Builder, periods: range, lines: list[Line]) -> Economy:
    """The series among the loans' columns and in the macro files. `lines` is added to."""
    if files.macro and builder.shape == "cross-section":
        raise RiskcoreError(
            f"{files.loans.name} has no periods to join macro data to. Load it without "
            "macro files, or, if it holds one period's loans, give the length of a period.",
            Remedy("frequency"),
        )
    calendar = builder.calendar
    definitions = builder.definitions
    notes = builder.memo.notes
    levels = {name: sorted(classes) for name, classes in builder.levels.items()}
    found = [replace(each, source=builder.first_rows.name, in_loans=True) for each in builder.macro]
    found += from_tables(
        files.macro, definitions, notes, lines, levels, numbered=not calendar.dated
    )
    found = [aligned(series, calendar, definitions.alignment, notes) for series in found]
    economy = build_economy(found, calendar, periods, levels, definitions, notes, lines)
    return replace(economy, policies=_policies(definitions, calendar))


def _check_names_differ(economy: Economy, columns: Iterable[str], file: str) -> None:
    if clash := sorted((economy.series.keys() | economy.policies.keys()) & set(columns)):
        raise RiskcoreError(
            f"{listing(clash)} is both a column of {file} and a macro series or "
            "intervention. Rename one, or ignore the column.",
            Remedy("role", f"ignore={clash[0]}"),
        )


def _policies(definitions: Definitions, calendar: Calendar) -> dict[str, tuple[range, ...]]:
    """The periods in which each intervention is in force."""
    policies: dict[str, tuple[range, ...]] = {}
    for each in definitions.interventions:
        where = f"The intervention '{each.name}'"
        start = read_period(each.start, calendar, where)
        end = _NO_END if each.end is None else read_span(each.end, calendar, where)[-1]
        if end < start:
            raise RiskcoreError(f"{where} ends before it starts. Swap its dates.")
        policies[each.name] = (range(start, end + 1),)
    return policies


def read_economy(
    files: Sources, definitions: Definitions | None = None
) -> tuple[Economy, Calendar, list[Note], Reading]:
    """Macro files on their own, on the calendar of the fastest series, with how they were read."""
    definitions = definitions or Definitions()
    notes: list[Note] = []
    lines: list[Line] = []
    tables = read_tables(files)
    for table in tables:
        if any(named_column(role, table.frame.columns) for role in _ONLY_LOANS_HAVE):
            raise RiskcoreError(f"{table.name} has columns of loans, so it is no macro file.")
    found = from_tables(tables, definitions, notes, lines)
    spacings = [series.frequency for series in found if series.frequency]
    if len(spacings) < len(found) or all(len(series.values) < 2 for series in found):
        raise RiskcoreError("On their own, macro series need dates.")
    frequency = definitions.frequency or finest(spacings or ["month"])
    calendar = Calendar(frequency, dated=True)
    found = [aligned(series, calendar, definitions.alignment, notes) for series in found]
    economy = build_economy(found, calendar, None, {}, definitions, notes, lines)
    reading = Reading.of(lines)
    return economy, calendar, notes + check_statements(definitions, reading), reading
