"""Scenarios read from tables of future macro values, such as supervisors publish."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from riskcore.data.definitions import Definitions
from riskcore.data.economy import Economy
from riskcore.data.reading import Line, Reading
from riskcore.messages import Caution, Note, Remedy, match_name
from riskcore.readers.formats import Source, Table, read_tables
from riskcore.readers.macro.observed import Observed, from_table
from riskcore.readers.scenarios import feeds, guessing, layouts, timing
from riskcore.readers.scenarios.paths import Target, path_of
from riskcore.readers.statements import asking_at_once
from riskcore.scenarios.presets import History, from_today
from riskcore.scenarios.scenario import Scenario

_KEY_ROLES = {"unemployment": "unemployment", "house_prices": "house prices"}


def read_scenario(source: Source, portfolio: History, **choices: Any) -> Scenario:
    """A file's path of macro values, started from the portfolio's last period.

    The scenario's `reading` says how the file was understood. To overrule it, or to answer a
    question, give `units` by column; `roles`, from a role or series to its column; `uses`, with
    "ignore"; `missing`; or `select`, with "sheet", "country", "scenario" or "start".
    """
    read = partial(_scenario, read_tables(source), portfolio)
    return asking_at_once(read, _definitions(portfolio, choices))


def _scenario(tables: list[Table], portfolio: History, definitions: Definitions) -> Scenario:
    economy = portfolio.economy
    chosen = layouts.scenario_table(tables, economy, definitions)
    table = chosen.sections.table
    notes: list[Note] = []
    lines = list(chosen.lines)
    regions = {series.by: series.regions for series in economy.series.values() if series.by}
    observed = from_table(table, definitions, notes, lines, regions, one_region=True)
    found = {each.name: each for each in observed}
    for name in (*definitions.units, *definitions.uses):
        match_name(f"column of {table.name}", name, found)
    for column in table.frame:
        unread = not any(column.name in name for name in found)
        if unread and feeds.may_feed(column.name, economy, definitions):
            text = f"{table.where(column.name)} has too few numbers, and is not read."
            notes.append(Caution(text, "changed", column.name))
    fed = feeds.match(
        table.name, list(found), economy, definitions, chosen.sections.labelled, lines
    )
    targets = {name: Target.of(portfolio, series) for name, series in fed.items()}
    columns, dates = timing.from_today(chosen.sections, found, targets, portfolio, definitions)
    lines.append(dates)

    named = chosen.sections.future is not None
    moved = dates.meaning != timing.AS_DATED
    units = guessing.units_of(columns, targets, definitions, chosen.units, named, moved, set(found))
    paths = {}
    for name, target in targets.items():
        path = path_of(columns[name], target, units[name].unit, portfolio.calendar.months)
        paths[target.name] = tuple(path.tolist())
    lines += [
        guessing.line_of(columns[name], targets[name], units[name], found[name])
        if name in fed
        else _ignored(found[name], definitions)
        for name in found
    ]
    lines += _left_to_baseline(table.name, economy, list(fed.values()))
    lines += _warnings(table.name, notes)
    reading = Reading.of(replace(line, source="scenario") for line in lines)
    title = chosen.sections.title or Path(table.workbook or table.name).stem
    return from_today(Scenario(title, paths=paths, reading=reading), portfolio).as_source()


def _definitions(portfolio: History, choices: dict[str, Any]) -> Definitions:
    """How the portfolio's files write dates and numbers, and their country, carry over."""
    theirs = getattr(portfolio, "definitions", Definitions())  # cohorts have none
    select = {key: value for key, value in theirs.select.items() if key != "sheet"}
    select |= choices.get("select", {})
    usual = Definitions(day_first=theirs.day_first, decimal_comma=theirs.decimal_comma)
    return replace(replace(usual, **choices), select=select)


def _ignored(observed: Observed, definitions: Definitions) -> Line:
    stated = observed.name.casefold() in map(str.casefold, definitions.uses)
    return Line(
        file=observed.source,
        source="scenario",
        part="column",
        name=observed.name,
        meaning="ignore",
        basis="stated" if stated else "certain",
        reason="" if stated else "it is none of the data's series",
        examples=observed.examples,
    )


def _left_to_baseline(file: str, economy: Economy, fed: Sequence[str]) -> Iterator[Line]:
    """A stress that misses house prices or unemployment misses most of its loss."""
    for role, name in economy.roles.items():
        if name in fed:
            continue
        warning = ""
        if role in _KEY_ROLES:
            warning = (
                f"No column of {file} is read as {_KEY_ROLES[role]}, so '{name}' is not given by "
                "the scenario. If one should be, give it the role."
            )
        yield Line(
            file=file,
            source="scenario",
            part="series",
            name=name,
            meaning="baseline",
            basis="certain",
            reason="no column feeds it",
            warning=warning,
            remedy=Remedy("role", f"{role}=COLUMN"),
        )


def _warnings(file: str, notes: Sequence[Note]) -> Iterator[Line]:
    """Those that arose in reading the cells, such as text among the numbers."""
    for note in notes:
        if isinstance(note, Caution) and note.subject != file and note.kind != "left out":
            yield Line(
                file=file,
                source="scenario",
                part="word",
                name=note.subject,
                meaning="unknown",
                basis="guessed",
                warning=str(note),
            )
