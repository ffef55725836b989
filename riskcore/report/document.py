"""A study's report, as sections that the HTML file and the workbook both write out."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date

import pandas as pd

from riskcore.analysis import Analysis
from riskcore.data.digest import digest
from riskcore.forecast.limits import LendingLimit
from riskcore.forecast.projection import Projection
from riskcore.messages import Caution, Note, RiskcoreError, Unsupported
from riskcore.report import book_words, choices, model_words, scenario_words, tables, words
from riskcore.report.figures import backtests as backtest_figures
from riskcore.report.figures import book as book_figures
from riskcore.report.figures import forecast as forecast_figures
from riskcore.report.figures import portfolio as portfolio_figures
from riskcore.report.figures import stress as stress_figures
from riskcore.report.formats import money
from riskcore.report.scenario_words import description
from riskcore.report.script import script
from riskcore.report.sections import Section, assumptions, settings, validation, write_model
from riskcore.report.statement import STATEMENT, statement
from riskcore.resources import version
from riskcore.scenarios.scenario import Scenario

_MAIN_WARNINGS = 3
_GRAVEST = ("view", "other data", "suspect data", "weak estimate", "extrapolation", "left out")
_STRATA = ["loans", "exposure", "share", "default_rate", "pd", "coverage", "stressed_loss"]
_SCORES = ["model", "auc", "ks", "brier", "base_brier"]
_WINDOWS = ["origin", "complete", "loans", "defaults", "observed", "predicted", "light", "auc"]


@dataclass(frozen=True, eq=False)
class Report:
    """The `summary` is its first page. The `results` follow; from the model on, as appendices."""

    title: str
    subtitle: str
    results: list[Section]
    summary: Section
    assumptions: Section
    script: Section

    @property
    def sections(self) -> list[Section]:
        """All of them, in order."""
        return [*self.results, self.assumptions, self.script]

    @property
    def warnings(self) -> list[Note]:
        """Every section's, each once."""
        notes = (note for section in self.sections for note in section.notes)
        return list(dict.fromkeys(note for note in notes if isinstance(note, Caution)))

    @property
    def main_warnings(self) -> list[Note]:
        """The few that bear most on the key figures."""
        ranks = {kind: rank for rank, kind in enumerate(_GRAVEST)}

        def rank(note: Note) -> int:
            guessed_frequency = note.remedy and note.remedy.setting == "frequency"
            return -1 if guessed_frequency else ranks.get(note.kind, len(ranks))

        return sorted(self.warnings, key=rank)[:_MAIN_WARNINGS]

    @property
    def verdict(self) -> str:
        """The first sentences of the validation."""
        return next(each.lead or each.answer for each in self.results if each.title == "Validation")


def build_report(analysis: Analysis) -> Report:
    """A section that the data cannot support says why."""

    def section(title: str, write: Callable[[Analysis, Section], None]) -> Section:
        out = Section(title)
        try:
            write(analysis, out)
        except RiskcoreError as error:
            out.answer = out.answer or "Not available."
            out.notes.append(Caution(f"{title}: {error}", "unavailable", remedy=error.remedy))
        return out

    portfolio = analysis.portfolio
    today = date.today().isoformat()
    scope = f" {book_words.training_filters(portfolio)}".rstrip()
    scope += "".join(f" {note}" for note in analysis.notes if note.kind == "approved")
    if view := str(analysis.study.view):
        scope += f" View: {view}."
    return Report(
        title=f"Default risk: {portfolio.name}",
        subtitle=f"riskcore {version()}, {today}. Data digest {digest(portfolio)}.{scope}",
        results=[
            section("Losses", _losses),
            section("Movement", _movement),
            section("Scenarios", _scenarios),
            section("By year", _by_year),
            section("Validation", _backtest if portfolio.timed else _hold_out),
            section("Book", _book),
            *([section("Lending limit", _limit)] if analysis.study.limit != LendingLimit() else []),
            section("Model", _model),
            section("Data", _data),
            section("Default definition", _definition),
            section("Screening", _screening),
        ],
        summary=section("Summary", _summary),
        assumptions=section("Assumptions", _assumptions),
        script=section("Script", _script),
    )


def _data(analysis: Analysis, out: Section) -> None:
    portfolio = analysis.portfolio
    out.answer = f"{words.portfolio_summary(portfolio)} {words.quality_summary(portfolio)}"
    out.notes += [*analysis.view_notes(), *analysis.notes]
    out.answer += "".join(f" {note}" for note in out.notes if note.kind == "view")
    findings = portfolio.quality.table()
    out.tables["Exclusions and findings"] = findings.drop(columns=["examples", "detail"])
    out.tables["Roles"] = tables.roles(portfolio)
    out.tables["How the files were read"] = tables.reading(portfolio.reading)
    out.tables["Macro series"] = tables.macro(portfolio.economy, portfolio.calendar)
    if portfolio.timed:
        out.workbook_tables["History"] = analysis.history()
        out.figures.append(portfolio_figures.default_rate(analysis.history(), portfolio.calendar))


def _definition(analysis: Analysis, out: Section) -> None:
    out.answer = " ".join(note for note in analysis.notes if note.kind == "default definition")
    out.tables["Definitions"] = settings(asdict(analysis.portfolio.definitions))


def _screening(analysis: Analysis, out: Section) -> None:
    ranking = analysis.ranking()
    out.answer = model_words.ranking_summary(ranking, analysis.portfolio)
    out.notes += ranking.notes
    out.tables = {"Information Value": ranking.table, "Kept out": tables.excluded(ranking)}
    out.workbook_tables = {f"Bins of {name}": bins for name, bins in ranking.bins.items()}


def _model(analysis: Analysis, out: Section) -> None:
    write_model(analysis.model(), out)
    if analysis.portfolio.timed:
        used = analysis.projector()
        out.tables[STATEMENT] = statement(
            used.model, used.adjustments, used.lgd, used.loss, used.calendar
        )
        out.tables["From the equations to the baseline's 12-month PD"] = analysis.bridge()
        baseline = analysis.projection()
        if len(baseline.macro.columns):
            until_sold = baseline.horizon + used.lgd.periods_to_sale(used.calendar)
            out.tables["The baseline's economy"] = _macro_path(analysis, baseline, until_sold)


def _hold_out(analysis: Analysis, out: Section) -> None:
    study = analysis.study
    result = analysis.comparison({"This model": study.spec, **study.variants})
    out.answer = model_words.comparison_summary(result)
    out.notes += result.notes
    out.tables["Held-out loans"] = result.table[_SCORES]


def _backtest(analysis: Analysis, out: Section) -> None:
    review, verdict = validation(analysis)
    out.answer = " ".join(verdict)
    out.lead = " ".join(verdict[:2])
    out.notes += review.notes
    out.figures.append(backtest_figures.defaults(review))
    yearly = review.windows[_WINDOWS][:: analysis.portfolio.calendar.per_year // review.result.step]
    out.tables = {"Side by side": review.side_by_side, "One window a year": yearly}
    if review.result.as_saved:
        out.tables = {"Checks of the saved model": analysis.monitoring().checks} | out.tables
    if len(review.result.with_losses):
        out.figures.append(backtest_figures.losses(review))
    with suppress(Unsupported):
        out.tables["The baseline, a year ahead"] = analysis.baseline_record().table
    out.workbook_tables = {"All windows": review.windows, **review.tests, **review.misses}


def _scenarios(analysis: Analysis, out: Section) -> None:
    portfolio = analysis.dated()
    results = [analysis.projection(each) for each in analysis.study.compared_scenarios]
    baseline, *stressed = results
    spread = analysis.uncertainty()
    out.answer = f"{words.projection_summary(baseline, portfolio)} {words.range_summary(spread)}"
    out.notes += spread.notes
    for result in stressed:
        change = words.stress_summary(result, baseline, portfolio)
        out.answer += f" {result.scenario.name}: {change}"
    out.tables["Scenarios"] = tables.projections(results)
    out.notes += _descriptions(analysis, analysis.study.compared_scenarios)
    out.tables["Sources of uncertainty"] = spread.sources
    out.figures.append(forecast_figures.pd_and_loss(results, portfolio))
    for series in baseline.macro.columns:
        out.figures.append(forecast_figures.macro_path(results, series, portfolio))
    for result in results:
        out.notes += result.notes
        out.workbook_tables[f"Term structure: {result.scenario.name}"] = result.term_structure
        out.workbook_tables[f"Macro path: {result.scenario.name}"] = _macro_path(analysis, result)


def _macro_path(analysis: Analysis, result: Projection, steps: int | None = None) -> pd.DataFrame:
    """So many steps of a scenario's series, after the two years of history that lags may read."""
    portfolio = analysis.dated()
    last = portfolio.periods[-1]
    history = portfolio.economy.table(last - 2 * portfolio.calendar.per_year, last)
    history = history[result.macro.columns].rename(index=portfolio.calendar.label)
    path = pd.concat([history, result.macro.iloc[:steps]]).rename(columns="Series {}".format)
    return path.reset_index(names="period")


def _descriptions(analysis: Analysis, scenarios: list[Scenario]) -> list[Note]:
    return [Note(f"{each.name}: {description(analysis, each)}", "assumption") for each in scenarios]


def _losses(analysis: Analysis, out: Section) -> None:
    held = analysis.provisions()
    out.tables = tables.provision_tables(held)
    out.notes += held.notes
    out.answer = words.provisions_summary(held, None)  # it stands if capital cannot be had
    needed = analysis.capital()
    out.answer = words.provisions_summary(held, needed)
    out.tables["Grades"] = needed.grades
    out.notes += needed.notes


def _book(analysis: Analysis, out: Section) -> None:
    if analysis.portfolio.timed:
        out.answer = words.book_summary(analysis.reconciliation())
        out.tables["Reconciliation"] = analysis.reconciliation()
    stress = analysis.study.compared_scenarios[1:] if analysis.portfolio.timed else []
    for name in choices.usual_strata(analysis):
        result = analysis.strata(name, stress=stress[-1] if stress else None)
        if not any(title.startswith("By ") for title in out.tables):
            out.answer = (
                f"{out.answer} {book_words.strata_summary(result, analysis.portfolio)}".strip()
            )
            out.figures.append(book_figures.shares(result, analysis.portfolio))
        table = result.with_total.filter([*result.columns, *_STRATA])
        out.tables[f"By {analysis.portfolio.title(name)}"] = table.dropna(axis=1, how="all")
        out.notes += result.notes
    if stress:
        out.notes.append(Note(f"The stressed loss is under '{stress[-1].name}'.", "method"))


def _movement(analysis: Analysis, out: Section) -> None:
    result = analysis.movement()
    out.answer = book_words.movement_summary(result)
    out.figures.append(book_figures.movement(result))
    out.tables["Roll-forward"] = result.table
    out.notes += result.notes


def _by_year(analysis: Analysis, out: Section) -> None:
    results = [analysis.years(each) for each in analysis.study.compared_scenarios]
    worst = max(results, key=lambda each: each.table["impairment"].sum())
    out.answer = scenario_words.years_summary(worst)
    out.figures.append(stress_figures.impairment(results))
    for result in results:
        out.tables[f"By year: {result.scenario.name}"] = tables.by_year(result.table)
        out.notes += result.notes


def _limit(analysis: Analysis, out: Section) -> None:
    result = analysis.lending_limits(analysis.study.compared_scenarios[-1])
    out.answer = scenario_words.limits_summary(result)
    out.tables["Caps"] = tables.limits(result)
    out.notes += result.notes


def book_answer(analysis: Analysis) -> str:
    """The report's opening: the book's PD, loss and allowance."""
    if not analysis.portfolio.timed:
        return words.portfolio_summary(analysis.portfolio)
    portfolio = analysis.dated()
    answer = (
        f"As of {portfolio.calendar.name(portfolio.periods[-1])}. "
        f"{words.book_summary(analysis.reconciliation())} "
        f"{words.projection_summary(analysis.projection(), portfolio)}"
    )
    with suppress(Unsupported):
        if not math.isnan(allowance := analysis.provisions().ifrs9):
            answer += f" The IFRS 9 allowance is {money(allowance)}."
    return answer


def _summary(analysis: Analysis, out: Section) -> None:
    """The first page: the allowance by stage and how it is made up, and each scenario's figures."""
    out.answer = book_answer(analysis)
    if not analysis.portfolio.timed:
        return
    with suppress(Unsupported):
        if not math.isnan(analysis.provisions().ifrs9):
            out.tables["The allowance by stage"] = tables.stages_with_change(analysis)
            out.tables["From the baseline's loss to the allowance"] = tables.to_allowance(analysis)
    out.tables["Key figures by scenario"] = tables.key_figures(analysis)
    out.notes += _descriptions(analysis, analysis.study.compared_scenarios[1:])


def _assumptions(analysis: Analysis, out: Section) -> None:
    out.answer = "The settings behind these results. Those not listed were left automatic."
    out.tables = assumptions(analysis.fitted_study(), analysis.portfolio.calendar)
    for scenario in analysis.study.compared_scenarios:
        if scenario.reading:
            out.tables[f"File of {scenario.name}"] = tables.reading(scenario.reading, brief=True)


def _script(analysis: Analysis, out: Section) -> None:
    out.answer = "Run from the folder of the data files, this Python gives the main results."
    out.code = script(analysis.portfolio, analysis.study)
