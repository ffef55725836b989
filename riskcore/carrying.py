"""Carrying a study's choices over to other files, such as next month's."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

from riskcore.data.definitions import EVERY_COLUMN, Definitions
from riskcore.data.portfolio import Portfolio
from riskcore.explore.columns import checked
from riskcore.explore.view import Rule, View
from riskcore.messages import Caution, Note, RiskcoreError, listing
from riskcore.models.spec import Spec
from riskcore.readers.formats.tables import Table
from riskcore.readers.loans.roles import LOAN_ROLES
from riskcore.readers.portfolios import Files, preview
from riskcore.scenarios.older import check_start
from riskcore.scenarios.presets import PRESETS, from_today, preset
from riskcore.scenarios.scenario import Scenario
from riskcore.study import Study

Item = TypeVar("Item")
_LEAST_SHARE_OF_COLUMNS = 0.5  # of the earlier file's, for another to be of the same kind
_MOST_LISTED = 20


class _Sieve:
    """Keeps the choices that name something at hand, and lists the others in `lost`."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = {name.casefold() for name in names}
        self.lost: list[str] = []

    def has(self, name: str, choice: str) -> bool:
        if name.casefold() not in self.names:
            self.lost.append(f"{choice} '{name}'")
        return name.casefold() in self.names

    def keys(self, chosen: Mapping[str, Item], choice: str) -> dict[str, Item]:
        return {name: value for name, value in chosen.items() if self.has(name, choice)}

    def items(
        self, chosen: Iterable[Item], choice: str, name: Callable[[Any], str] = str
    ) -> tuple[Item, ...]:
        return tuple(each for each in chosen if self.has(name(each), choice))

    def notes(self, file: str) -> list[Note]:
        if not self.lost:
            return []
        text = f"Not kept, as {file} has nothing for them: {listing(self.lost, _MOST_LISTED)}."
        return [Caution(text, "left out", file)]


def for_files(study: Study, earlier: Portfolio, files: Files) -> tuple[Study, list[Note]]:
    """The study with the definitions that the new files have columns for, and what was lost.

    Files of another kind start afresh, unless a saved model is there to score them.
    """
    if study in (Study(), Study().with_stress(earlier)):
        return Study(), []
    definitions = study.definitions
    _, reading = preview(files, replace(definitions, select={}))
    columns = {line.name for line in reading.where(part="column")}
    before = {line.name for line in earlier.reading.where(source="loans", part="column")}
    shared = {name.casefold() for name in before} & {name.casefold() for name in columns}
    if not study.fitted and len(shared) <= _LEAST_SHARE_OF_COLUMNS * len(before):
        text = f"{files.loans.name} has other columns than {earlier.name}, so no choice is kept."
        return Study(), [Caution(text, "left out", files.loans.name)]
    series = earlier.reading.where(source="macro", part="column") if files.macro else ()
    sieve = _Sieve([*columns, *(line.name for line in series), "", EVERY_COLUMN])
    sheets = {line.name for line in reading.where(part="sheet")} | {t.sheet for t in files.macro}
    select = dict(definitions.select)
    if "sheet" in select and not sheets & {select["sheet"], *select["sheet"].split(",")}:
        sieve.lost.append(f"the sheet '{select.pop('sheet')}'")
    kept = replace(_sifted(definitions, sieve), select=select)
    notes = sieve.notes(files.loans.name)
    if kept != Definitions():
        notes.append(Note(f"The definitions made for {earlier.name} are kept.", "reading"))
    return replace(study, definitions=kept), notes


def for_macro(definitions: Definitions, earlier: Portfolio, tables: Sequence[Table]) -> Definitions:
    """Without what was said of macro series, sheets and dimensions that are no longer loaded."""
    at_hand = {name for table in tables for name in (table.name, table.sheet, *table.frame.columns)}
    gone = {
        line.name
        for line in earlier.reading.where(source="macro")
        if not at_hand & {line.file, line.name}
    }
    select = {key: value for key, value in definitions.select.items() if not gone & {key, value}}
    return reduce(Definitions.without, gone, replace(definitions, select=select))


def _sifted(definitions: Definitions, sieve: _Sieve) -> Definitions:
    labels = {role: each.label.lower() for role, each in LOAN_ROLES.items()}
    return replace(
        definitions,
        roles={
            role: name
            for role, name in definitions.roles.items()
            if sieve.has(name, f"the role {labels.get(role, role)} of")
        },
        uses=sieve.keys(definitions.uses, "the use of"),
        units=sieve.keys(definitions.units, "the unit of"),
        missing=sieve.keys(definitions.missing, "the missing values of"),
        date_formats=sieve.keys(definitions.date_formats, "the date format of"),
        filters=sieve.items(definitions.filters, "the filter on", lambda rule: rule.column),
        interventions=sieve.items(
            definitions.interventions,
            "the intervention by",
            lambda each: each.segment.column if each.segment else "",
        ),
    )


def for_portfolio(study: Study, earlier: Portfolio, later: Portfolio) -> tuple[Study, list[Note]]:
    """The study with the model terms and scenarios that the portfolio allows, and what was lost."""
    sieve = _Sieve([*later.covariates, "Grade", "Starting state"])
    cohorts = replace(
        study.cohorts,
        grid=sieve.items(study.cohorts.grid, "the cohorts by"),
        covariates=sieve.items(study.cohorts.covariates, "the cohorts' term"),
    )
    by = study.plan.by if study.plan.by and sieve.has(study.plan.by, "the backtest by") else None
    own_view, current, *saved = (
        each and _from_today(each, earlier, later, sieve)
        for each in (study.baseline.scenario, study.scenario, *study.scenarios)
    )
    series = _Sieve([*later.economy.series, *later.economy.roles])
    long_run = series.keys(study.baseline.long_run, "the long-run level of")
    sieve.lost += series.lost
    if earlier.calendar.dated != later.calendar.dated and study.spec.extraordinary:
        sieve.lost.append("the extraordinary periods")
        study = replace(study, spec=replace(study.spec, extraordinary=None))
    carried = replace(
        study,
        # A saved model says for itself which of its columns are lacking.
        spec=study.spec if study.saved_for(study.spec) else _spec_within(study.spec, sieve),
        variants={name: _spec_within(spec, sieve) for name, spec in study.variants.items()},
        cohorts=cohorts,
        plan=replace(study.plan, by=by),
        baseline=replace(study.baseline, long_run=long_run, scenario=own_view),
        view=_view_within(study.view, earlier, later, sieve),
        bands=sieve.keys(study.bands, "the bands of"),
        limit=study.limit
        if earlier.calendar == later.calendar
        else replace(study.limit, since=None),
        scenario=current,
        scenarios=tuple(filter(None, saved)),
    )
    return carried, sieve.notes(later.name)


def _view_within(view: View, earlier: Portfolio, later: Portfolio, sieve: _Sieve) -> View:
    """The rules that still make sense. A date is kept only while the periods are the same."""
    kept: list[Rule] = []
    for rule in view.where:
        try:
            kept += checked(later, [rule])
        except RiskcoreError:
            sieve.lost.append(f"the view of '{rule}'")
    same = (earlier.calendar, earlier.periods) == (later.calendar, later.periods)
    return View(view.as_of if same else None, tuple(kept))


def _spec_within(spec: Spec, sieve: _Sieve) -> Spec:
    def name_of(term: Any) -> str:
        return getattr(term, "name", term)

    return replace(
        spec,
        covariates=spec.covariates and sieve.items(spec.covariates, "the term", name_of),
        interactions=tuple(
            pair
            for pair in spec.interactions
            if all(sieve.has(name_of(term), "the interaction with") for term in pair)
        ),
        added=sieve.items(spec.added, "the added term"),
        removed=sieve.items(spec.removed, "the removed term"),
        references=sieve.keys(spec.references, "the reference class of"),
        shapes=sieve.keys(spec.shapes, "the shape of"),
        bins=sieve.keys(spec.bins, "the bins of"),
    )


def _from_today(
    scenario: Scenario, earlier: Portfolio, later: Portfolio, sieve: _Sieve
) -> Scenario | None:
    """The same changes from the new last values. None if the data lacks its series."""
    with suppress(RiskcoreError):
        footed = scenario if scenario.footing else from_today(scenario, earlier)
        if scenario.policies.keys() <= later.economy.policies.keys():
            if scenario.name in PRESETS and not scenario.changed_from and scenario.source:
                return replace(preset(scenario.name, later), weight=scenario.weight)
            placed = from_today(footed, later)
            sieve.lost += [f"part of the scenario '{scenario.name}'"] * len(
                footed.left_out(later.economy)
            )
            unknown_start = any(each.today is None for each in footed.footing.values())
            return footed if unknown_start else placed
    if scenario.name not in PRESETS:
        sieve.lost.append(f"the scenario '{scenario.name}'")
    return None


def from_its_date(study: Study, portfolio: Portfolio) -> Study:
    """With its scenarios in a portfolio's terms, for controls to change. Doubtful ones wait."""

    def placed(scenario: Scenario) -> Scenario:
        with suppress(RiskcoreError):  # whatever uses it will ask, or say why
            check_start(scenario, portfolio.economy.until(portfolio.periods[-1]))
            return (
                scenario
                if scenario.left_out(portfolio.economy)
                else from_today(scenario, portfolio)
            )
        return scenario

    return study.with_scenarios(placed)
