"""The lines of the reading for a table of loans."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import polars as pl

from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Use
from riskcore.data.reading import Basis, Decided, Line, weaker
from riskcore.readers.formats.cells import examples_of, is_numeric
from riskcore.readers.formats.tables import Table
from riskcore.readers.loans.batches import Memo
from riskcore.readers.loans.plan import Plan
from riskcore.readers.loans.roles.detection import is_sure
from riskcore.readers.loans.units import units_for

_SHAPES = {
    "panel": "a row per loan and period",
    "cross-section": "a row per loan, with no history",
    "survival": "a row per loan, with the time to its exit",
    "time-varying": "a row per loan and interval",
}


def column_lines(table: Table, plan: Plan, macro: Collection[str], memo: Memo) -> Iterator[Line]:
    """A line per column, each followed by those of its status words."""
    definitions = plan.definitions
    role_of = {name: role for role, name in plan.roles.items()}
    stated = {name.casefold() for name in (*definitions.roles.values(), *definitions.uses)}
    for column in table.frame:
        name = column.name
        role = role_of.get(name)
        meaning = _meaning(name, role, plan.uses, macro, plan.published)
        if name.casefold() in stated:
            meaning = Decided(meaning.value, "stated")
        unit = memo.units.get(name, Decided("", meaning.basis))
        # A stated unit shows as stated, unless the role is still a guess.
        basis: Basis = weaker(meaning.basis, unit.basis)
        if "stated" in (meaning.basis, unit.basis) and basis != "guessed":
            basis = "stated"
        file = table.homes.get(name, table.name)
        line = Line(
            file=file, source="loans", part="column", name=name, meaning=meaning.value, basis=basis
        )
        yield replace(
            line,
            unit=definitions.unit_of(name) or unit.value,
            reason="; ".join(dict.fromkeys(filter(None, [meaning.reason, unit.reason]))),
            alternatives=_units_offered(column, role),
            examples=examples_of(column),
        )
        for (its_column, word), status in memo.words.items():
            if its_column == name:
                yield replace(
                    line, part="word", word=word, meaning=status.value, basis=status.basis
                )


def dates_line(table: Table, plan: Plan, calendar: Calendar) -> Line:
    """What a row is, and how long a period."""
    shape = plan.shape
    basis: Basis = "certain" if calendar.dated or shape == "cross-section" else "guessed"
    return Line(
        file=table.name,
        source="loans",
        part="dates",
        name="Rows",
        meaning=_SHAPES[shape],
        unit="" if shape == "cross-section" else f"{calendar.frequency}s",
        basis="stated" if plan.definitions.frequency else basis,
    )


def _meaning(
    name: str, role: str | None, uses: Mapping[str, Use], macro: Collection[str], published: bool
) -> Decided:
    if role and (published or uses.get(name, "covariate") == "covariate"):
        if published:
            return Decided(role, "certain", "a published layout")
        if is_sure(role, name):
            return Decided(role, "certain", "by its name and cells")
        return Decided(role, "guessed", "its cells fit, but its name is vague")
    if name in macro:
        return Decided("macro", "certain", "equal for all loans in a period")
    use = uses.get(name, "covariate")
    if use == "outcome" and not published:
        return Decided(use, "guessed", "it seems to be known only after the outcome")
    return Decided(use, "certain")


def _units_offered(column: pl.Series, role: str | None) -> tuple[str, ...]:
    return units_for(role) if role in ("delinquency", "event") or is_numeric(column) else ()
