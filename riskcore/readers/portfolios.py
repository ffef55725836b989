"""From loan files and macro files to a Portfolio."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from riskcore.data import columns as c
from riskcore.data.calendar import MONTHS, Calendar
from riskcore.data.covariates import check_needs, derived_names
from riskcore.data.dates import Day, read_period, read_span
from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.partition import period_range
from riskcore.data.portfolio import Portfolio
from riskcore.data.reading import Line, Reading
from riskcore.messages import Caution, Note, Progress, Remedy, RiskcoreError, listing, silent
from riskcore.readers import agency
from riskcore.readers.formats import Sources, Table, open_sources, read_tables, several, tables_of
from riskcore.readers.formats.numbers import plain_cells
from riskcore.readers.formats.ratios import PERCENT_IN
from riskcore.readers.formats.workbooks import chosen_sheets
from riskcore.readers.loans.batches import LoanFiles
from riskcore.readers.loans.building import Keep, Loans, preview_loans, read_loans
from riskcore.readers.loans.combining import combine
from riskcore.readers.loans.plan import ONLY_LOANS_HAVE
from riskcore.readers.loans.roles import named_column
from riskcore.readers.loans.streaming import open_large
from riskcore.readers.loans.timeline import finest, with_period_from_age
from riskcore.readers.macro.alignment import aligned, build_economy
from riskcore.readers.macro.observed import from_tables
from riskcore.readers.statements import asking_at_once, check_statements
from riskcore.readers.store import is_store, open_store, write_store
from riskcore.readers.survey import read_survey
from riskcore.resources import SAMPLE
from riskcore.simulation import LOANS_FILE, MACRO_FILE, SURVEY_FILE, TRUTH_FILE

if TYPE_CHECKING:
    from riskcore.fitted import Fitted

SIMULATED = Note("These loans and their economy are simulated.", "simulated")

_NO_END = 2**30  # a period later than any in a history or a forecast


@dataclass(frozen=True, eq=False)
class Files:
    """Opened files, before any role or definition is applied."""

    loans: LoanFiles
    macro: tuple[Table, ...] = ()
    own_macro: tuple[Table, ...] = ()  # of simulated loans
    simulated: bool = False
    survey: Table | None = None
    stored: Portfolio | None = None  # if they are a store, which is read already
    sources: dict[str, Any] = field(default_factory=dict)

    def scored_by(self, fitted: "Fitted | None") -> "Files":
        """Knowing the roles of the history that a saved model was fitted to."""
        loans = replace(self.loans, history_roles=fitted.data.roles) if fitted else self.loans
        return replace(self, loans=loans)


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


def with_macro(files: Files, macro: Sources) -> Files:
    """With other macro files. With none, simulated loans get their own back."""
    tables = tuple(read_tables(macro)) or files.own_macro
    return replace(files, macro=tables, sources=files.sources | {"macro": names_of(macro)})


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
    own = () if several(macro) else tuple(read_tables(folder / MACRO_FILE))
    if not several(survey) and (folder / SURVEY_FILE).is_file():
        survey = folder / SURVEY_FILE
    files = _open(folder / LOANS_FILE, macro, survey)
    name = "Simulated sample" if folder == SAMPLE else f"Simulated loans ({folder.name})"
    loans = replace(files.loans, name=name)
    return replace(files, loans=loans, macro=files.macro or own, own_macro=own, simulated=True)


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
        plain = [plain_cells(table, definitions) for table in chosen]
        whole = with_period_from_age(combine(plain, definitions), definitions)
        yield replace(whole, lines=tuple(lines))

    return LoanFiles(listing((table.name for table in tables), 3), batches)


def build_portfolio(
    files: Files,
    definitions: Definitions,
    progress: Progress = silent,
    keep: Keep = tuple,
) -> Portfolio:
    """Apply the roles and definitions to opened files, and join the loans to their economy.

    `keep` takes the partitions as they are built, and holds them in memory or on disk.
    """
    if files.stored:
        _check_as_imported(files.stored, files, definitions)
        return files.stored

    def build(stated: Definitions) -> Portfolio:
        today = partial(_last_month, files, stated)
        holder = keep if stated is definitions else tuple
        return _portfolio(files, read_loans(files.loans, stated, progress, holder, today))

    return build(definitions) if files.loans.large else asking_at_once(build, definitions)


def _portfolio(files: Files, loans: Loans) -> Portfolio:
    plan, partitions = loans.plan, loans.partitions
    definitions = plan.definitions
    quality = loans.memo.quality
    periods = period_range(partitions)
    columns = partitions[0].columns
    economy, notes, lines = asking_at_once(partial(_economy, files, loans, periods), definitions)
    reading = Reading.of(lines)
    notes += check_statements(definitions, reading, files.macro)
    _check_names_differ(economy, columns, files.loans.name)
    may_have_none = not plan.has_outcome or (plan.shape == "panel" and len(periods) == 1)
    if not may_have_none and not any(part.default.any() for part in partitions):
        text = "No loan defaults. Check the roles and the default definition."
        notes.append(Caution(text, "suspect data", files.loans.name))
    survey = read_survey(files.survey, definitions, notes) if files.survey else None
    roles = {**plan.roles, **economy.roles}
    check_needs(derived_names(definitions.derived), roles)
    if files.simulated:
        notes.insert(0, SIMULATED)
    notes += [finding.note for finding in quality.findings.values()]

    def whole(role: str) -> float:
        """The value that stands for 100% in a rate's or an LTV's column."""
        unit = loans.memo.units.get(roles.get(role, ""))
        return 100 / PERCENT_IN[unit.value] if unit else 100

    portfolio = Portfolio(
        partitions=partitions,
        workouts=loans.workouts,
        calendar=loans.calendar,
        periods=periods,
        roles=roles,
        uses=plan.uses,
        economy=economy,
        definitions=definitions,
        quality=quality,
        notes=tuple(dict.fromkeys(notes)),
        name=files.loans.name,
        layout=files.loans.layout or plan.shape,
        simulated=files.simulated,
        survey=survey,
        sources=files.sources,
        reading=reading,
        first_rows=loans.first_rows,
        rate_unit=whole("rate"),
        ltv_unit=whole("ltv" if roles.get("ltv") in columns else "original_ltv"),
        original_ltv_unit=whole("original_ltv"),
    )
    return replace(portfolio, notes=(*portfolio.notes, *_older_than_prices(portfolio)))


def _older_than_prices(portfolio: Portfolio) -> Iterator[Note]:
    """A warning on the loans whose LTV cannot be indexed all the way from their origination."""
    name = portfolio.roles.get("house_prices")
    if not name or c.INDEXED_LTV not in portfolio.covariates:
        return
    start = portfolio.economy.series[name].start
    period = pl.col(c.PERIOD)
    older = (period == portfolio.periods[-1]) & (period - pl.col(c.AGE) < start)
    sums = portfolio.totals([older.alias("older")], loans=older, owed=pl.col(c.BALANCE))
    for row in sums[sums["older"]].itertuples():
        text = (
            f"'{name}' starts in {portfolio.calendar.name(start)}, after {row.loans:,.0f} of "
            f"today's loans, owing {row.owed:,.0f}, were made. Their LTV moves with prices only "
            "from then. Load an index that starts earlier."
        )
        yield Caution(text, "assumption", name)


def _last_month(files: Files, definitions: Definitions) -> int:
    """That which all the macro files reach, or else this one."""
    found = from_tables(files.macro, definitions, [], [])
    ends = [
        each.values.index.max() + MONTHS[each.frequency] - 1 for each in found if each.frequency
    ]
    return int(min(ends, default=Day.of(date.today()).month))


def preview(files: Files, definitions: Definitions) -> tuple[pl.DataFrame | None, Reading]:
    """The first rows of files that cannot be read this way, and as much of the reading as holds."""
    bare = replace(definitions, roles={}, uses={}, units={}, missing={}, date_formats={})
    for attempt in (definitions, bare, Definitions()) if not files.stored else ():
        with suppress(RiskcoreError):
            rows, lines = preview_loans(files.loans, attempt)
            return rows, Reading.of(lines)
    return None, Reading()


def _check_as_imported(stored: Portfolio, files: Files, definitions: Definitions) -> None:
    imported = stored.definitions
    spelt_out = replace(imported, frequency=stored.calendar.frequency)
    if definitions not in (Definitions(), imported, spelt_out) or files.macro or files.survey:
        raise RiskcoreError(
            f"{stored.name} is a store, whose files, roles and definitions were fixed "
            "on import. To change them, run 'riskcore import' again."
        )


def _economy(
    files: Files, loans: Loans, periods: range, definitions: Definitions
) -> tuple[Economy, list[Note], list[Line]]:
    """The series among the loans' columns and in the macro files, with all the notes and lines."""
    if files.macro and loans.plan.shape == "cross-section":
        text = f"{files.loans.name} has no periods to join macro data to. Load no macro file"
        if loans.plan.has_outcome and not {"id", "period"} <= loans.plan.roles.keys():
            raise RiskcoreError(f"{text}, or add a loan id and a period to it.")
        raise RiskcoreError(
            f"{text}, or, if it holds one period's loans, give the length of a period.",
            Remedy("frequency"),
        )
    calendar, levels = loans.calendar, loans.levels
    notes, lines = list(loans.memo.notes), list(loans.lines)
    found = from_tables(files.macro, definitions, notes, lines, levels, not calendar.dated)
    found = [aligned(each, calendar, definitions.alignment, notes) for each in loans.macro + found]
    economy = build_economy(found, calendar, periods, levels, definitions, notes, lines)
    return replace(economy, policies=_policies(definitions, calendar)), notes, lines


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
    return asking_at_once(partial(_alone, read_tables(files)), definitions or Definitions())


def _alone(
    tables: list[Table], definitions: Definitions
) -> tuple[Economy, Calendar, list[Note], Reading]:
    notes: list[Note] = []
    lines: list[Line] = []
    for table in tables:
        if any(named_column(role, table.frame.columns) for role in ONLY_LOANS_HAVE):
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
    return economy, calendar, notes + check_statements(definitions, reading, tables), reading
