"""A study without its loans: the results that it keeps, its review, and two of them compared."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from riskcore.analysis import Analysis
from riskcore.data.calendar import Calendar
from riskcore.explore.movement import STAGES
from riskcore.forecast.experience import Experience
from riskcore.messages import Caution, Note, RiskcoreError, count
from riskcore.report import scenario_words, tables, words
from riskcore.report.figures.forecast import bare_path
from riskcore.report.formats import BLANK, describe, money, percent
from riskcore.report.sections import Section, assumptions, settings, validation, write_model
from riskcore.report.statement import STATEMENT, statement
from riskcore.results import Figures, Paths, Results
from riskcore.study import Study

_YEARS_OF_PATH = 5
_TOTALS: dict[str, tuple[str, Callable[[float], str]]] = {
    "loans": ("Loans on the book", "{:,.0f}".format),
    "exposure": ("Exposure", money),
    "ifrs9": ("IFRS 9 allowance", money),
    **{name: (f"of which stage {name[-1]}", money) for name in STAGES},
    "cecl": ("CECL allowance", money),
    "capital": ("IRB capital", money),
}


def with_results(analysis: Analysis, backtest: bool = False) -> Study:
    """The study with its model and the whole book's results, and on request a backtest's verdict.

    It can then be reviewed without the loans. What the data cannot give becomes a warning.
    """
    study = analysis.fitted_study()
    portfolio = analysis.portfolio
    whole = analysis.with_study(analysis.study.with_stress(portfolio)).with_view()
    notes = list(whole.carried_notes(with_model=True))
    found: dict[str, Any] = {}

    parts = [_add_scenarios, _add_allowances] if portfolio.timed else []
    if parts and backtest:
        parts.append(_add_backtest)
    for add in parts:
        try:
            notes += add(whole, found)
        except RiskcoreError as error:
            notes.append(Caution(str(error), "unavailable"))
    nameless = {
        each.note: replace(each, ids=[]).note for each in portfolio.quality.findings.values()
    }
    warnings = (nameless.get(note, note) for note in notes if isinstance(note, Caution))
    results = Results(
        choices=study.checksum,
        date=portfolio.calendar.name(portfolio.periods[-1]) if portfolio.timed else "",
        data=f"{portfolio.name}: {words.portfolio_summary(portfolio)} "
        f"{words.quality_summary(portfolio)}",
        warnings=tuple(dict.fromkeys(map(str, warnings))),
        **found,
    )
    return replace(study, results=results.sealed())


def _add_scenarios(analysis: Analysis, found: dict[str, Any]) -> list[Note]:
    portfolio = analysis.portfolio
    economy = portfolio.economy
    steps = _YEARS_OF_PATH * portfolio.calendar.per_year
    scenarios = analysis.study.compared_scenarios
    results = [analysis.projection(each) for each in scenarios]

    def paths(table: pd.DataFrame) -> Paths:
        return {
            economy.title(name): tuple(float(f"{value:.6g}") for value in table[name].dropna())
            for name in results[0].macro
        }

    last = portfolio.periods[-1]
    found["history"] = paths(economy.table(last - steps, last)) if economy.series else {}
    found["paths"] = {each.scenario.name: paths(each.macro.head(steps)) for each in results}
    found["descriptions"] = {
        each.name: scenario_words.description(analysis, each) for each in scenarios
    }
    rows = tables.key_figures(analysis).set_index("scenario").to_dict("index")
    found["scenarios"] = {name: _figures(row) for name, row in rows.items()}
    return [note for each in results for note in each.notes]


def _add_allowances(analysis: Analysis, found: dict[str, Any]) -> list[Note]:
    held = analysis.provisions()
    totals = {"loans": len(held.by_loan), "exposure": held.by_loan["exposure"].sum(min_count=1)}
    totals |= dict(zip(STAGES, held.stages["allowance"], strict=True))
    found["totals"] = _figures(totals | {"ifrs9": held.ifrs9, "cecl": held.cecl})
    found["years"] = {
        each.name: tuple(map(_figures, analysis.years(each).table.to_dict("records")))
        for each in analysis.study.compared_scenarios
    }
    found["totals"] |= _figures({"capital": analysis.capital().capital})
    return list(held.notes)


def _add_backtest(analysis: Analysis, found: dict[str, Any]) -> list[Note]:
    result, verdict = validation(analysis)
    found["backtest"] = " ".join(verdict)
    return list(result.notes)


def _figures(values: Mapping[str, float]) -> Figures:
    """JSON has no NaN."""
    return {name: float(value) if math.isfinite(value) else None for name, value in values.items()}


def review(study: Study, other: Study | None = None) -> list[Section]:
    """What a study file says by itself. With an `other`, how that differs comes first."""
    sections = [
        _results(study),
        _scenarios(study),
        _model(study),
        _data(study),
        Section(
            "Assumptions",
            "The settings behind these results. Those not listed were left automatic.",
            tables=assumptions(study, _calendar(study)),
        ),
    ]
    return [_differences(study, other), *sections] if other else sections


def _calendar(study: Study) -> Calendar | None:
    return study.fitted.data.calendar if study.fitted else None


def _doubts(study: Study) -> list[Note]:
    """Why the results that a study holds may not be taken as they stand."""
    if study.results is None:
        text = "The study was saved without results. Open it with its loans, and save it again."
    elif study.results.checksum and study.results != study.results.sealed():
        text = (
            "The study's results or warnings were edited after it was saved. Open it with its "
            "loans, and save it again. This check finds accidents, and not fraud."
        )
    elif study.results.choices != study.checksum:
        text = (
            "The study's choices were changed after its results were worked out, so the two may "
            "not agree. Open it with its loans, and save it again."
        )
    else:
        return []
    return [Caution(text, "unavailable")]


def _results(study: Study) -> Section:
    out = Section("Results", "The study holds no results.", _doubts(study))
    if (results := study.results) is None:
        return out
    out.answer = results.data
    out.notes += study.fitted.label if study.fitted else []
    out.notes += [Caution(text, "unclassified") for text in results.warnings]
    totals = [
        (label, write(value))
        for name, (label, write) in _TOTALS.items()
        if (value := results.totals.get(name)) is not None
    ]
    out.tables[f"The book in {results.date}"] = pd.DataFrame(totals, columns=["figure", "value"])
    by_scenario = pd.DataFrame(results.scenarios, dtype=float).T.rename_axis("scenario")
    out.tables["Key figures by scenario"] = by_scenario.reset_index()
    for name, rows in results.years.items():
        if {"year", "allowance"} <= set(years := pd.DataFrame(rows, dtype=float)):
            out.tables[f"By year: {name}"] = tables.by_year(years)
    if results.date:
        unknown = "No backtest was saved with it. A study that is saved with a report has one."
        out.notes.append(
            Note(f"Backtest: {results.backtest}" if results.backtest else unknown, "method")
        )
    return out


def _scenarios(study: Study) -> Section:
    calendar = _calendar(study)
    results = study.results or Results(choices="", date="", data="")
    scenarios = study.compared_scenarios
    said = results.descriptions or {
        each.name: " ".join(scenario_words.as_given(each, calendar)) or "The baseline as forecast."
        for each in scenarios
    }
    weights = (f"{each.name} {each.weight:g}" for each in study.weighted_scenarios)
    out = Section("Scenarios", f"{count(len(said), 'scenario')}. Weights: {', '.join(weights)}.")
    out.notes += [Note(f"{name}: {text}", "assumption") for name, text in said.items()]
    paths = results.paths or {each.name: each.paths for each in scenarios}
    for series in dict.fromkeys(name for each in paths.values() for name in each):
        lines = {name: each[series] for name, each in paths.items() if series in each}
        history = results.history.get(series, ())
        per_year = calendar.per_year if calendar else None
        out.figures.append(bare_path(series, history, lines, per_year))
    for scenario in scenarios:
        if scenario.reading:
            out.tables[f"File of {scenario.name}"] = tables.reading(scenario.reading, brief=True)
    return out


def _model(study: Study) -> Section:
    out = Section("Model", "The study holds no fitted model.")
    if fitted := study.fitted:
        model, experience = fitted.model, fitted.experience or Experience()
        write_model(model, out)
        if fitted.lgd:
            out.notes.append(Note(fitted.lgd.note, "method"))
        if study.results is None or study.results.date:
            levels = [each.level() for each in experience.factors]
            adjustments = experience.adjustments(model, study.definitions, levels)
            parts = (model, adjustments, fitted.lgd, study.loss, fitted.data.calendar)
            out.tables[STATEMENT] = statement(*parts)
    return out


def _data(study: Study) -> Section:
    out = Section("Data", "The study does not say which data it was made for.")
    if study.fitted:
        data = study.fitted.data
        out.answer = (
            f"The model was fitted to {data.name}: {count(data.loans, 'loan')} and "
            f"{count(data.rows, 'row')}, with the digest {data.digest}."
        )
        out.tables["Roles"] = pd.DataFrame(data.roles.items(), columns=["role", "column"])
        if data.reading:
            out.tables["How the files were read"] = tables.reading(data.reading)
    out.tables["Definitions"] = settings(asdict(study.definitions))
    return out


def _differences(first: Study, second: Study) -> Section:
    choices = _unequal(_choices(first), _choices(second), ["part", "setting"])
    moved = _moved_results(first, second)
    text = f"The studies differ in {count(len(choices), 'setting')}."
    if len(moved):
        text += f" Of their {len(moved)} results, {(moved['change'] != '').sum()} differ."
    estimates = _unequal(_estimates(first), _estimates(second), ["equation", "term"])
    shown = {"What differs": choices, "What it does": moved, "Estimates that differ": estimates}
    return Section("Differences", text, [*_doubts(first), *_doubts(second)], tables=shown)


def _choices(study: Study) -> dict[tuple[str, str], str]:
    parts = {"Definitions": settings(asdict(study.definitions))}
    parts |= assumptions(study, _calendar(study))
    found = {
        (part, row.setting): row.value
        for part, table in parts.items()
        for row in table.itertuples()
    }
    if study.fitted:
        data = study.fitted.data
        found["Data", "Fitted to"] = f"{data.name} ({count(data.rows, 'row')}, {data.digest[:8]})"
    if study.results:
        found["Data", "Results for"] = study.results.data
    for scenario in study.compared_scenarios:
        # Two paths with the same ends and extremes may still differ.
        for name, path in scenario.paths.items():
            found[f"Scenario: {scenario.name}", f"Mean of {name}"] = f"{np.mean(path or 0):.6g}"
    return found


def _estimates(study: Study) -> dict[tuple[str, str], str]:
    rows = study.fitted.model.table.itertuples() if study.fitted else ()
    return {(row.equation, row.term): f"{row.estimate:.4g}" for row in rows}


def _unequal(
    first: Mapping[tuple[str, str], str], second: Mapping[tuple[str, str], str], keys: list[str]
) -> pd.DataFrame:
    rows = [(*key, first.get(key, ""), second.get(key, "")) for key in {**first, **second}]
    table = pd.DataFrame(rows, columns=[*keys, "first", "second"])
    return table[table["first"] != table["second"]].reset_index(drop=True)


def _moved_results(first: Study, second: Study) -> pd.DataFrame:
    """Every result that either holds, written out, with the relative change."""
    sides = [
        {"The book": each.totals, **each.scenarios} if each else {}
        for each in (first.results, second.results)
    ]
    keys = dict.fromkeys((part, name) for side in sides for part in side for name in side[part])
    rows = []
    for part, name in keys:
        before, after = (side.get(part, {}).get(name) for side in sides)
        label, write = _TOTALS.get(name) or _written(name)
        texts = [BLANK if each is None else write(each) for each in (before, after)]
        change = "" if texts[0] == texts[1] else BLANK
        if change and before and after is not None:
            change = f"{after / before - 1:+.1%}"
        rows.append((part, label, *texts, change))
    return pd.DataFrame(rows, columns=["of", "figure", "first", "second", "change"])


def _written(name: str) -> tuple[str, Callable[[float], str]]:
    label, style = describe(name, pd.Series([0.0]))
    return label, style.text if style else percent
