"""A study's report, as sections that the HTML file and the workbook both write out."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, Protocol

import pandas as pd
import plotly.graph_objects as go

from riskcore.data.digest import digest
from riskcore.data.history import history, long_run_default_rate
from riskcore.data.portfolio import Portfolio
from riskcore.forecast.capital import capital
from riskcore.forecast.projection import Projection, Projector, check_horizon
from riskcore.forecast.provisions import provisions
from riskcore.messages import Caution, Progress, RiskcoreError, silent
from riskcore.models.model import Model
from riskcore.report import tables, words
from riskcore.report.figures import backtests as backtest_figures
from riskcore.report.figures import forecast as forecast_figures
from riskcore.report.figures import portfolio as portfolio_figures
from riskcore.report.script import script
from riskcore.resources import version
from riskcore.scenarios.scenario import Scenario
from riskcore.study import Study
from riskcore.validation.backtests import backtest_horizons
from riskcore.validation.comparison import compare
from riskcore.validation.review import Review, review

_ESTIMATES = ["term", "estimate", "std_error", "clustered_std_error", "p_value", "sign"]
_SETTINGS = {
    "min_iv": "Least Information Value",
    "lgd": "LGD",
    "lgd_method": "LGD method",
    "default_after": "Default after (days past due)",
    "reentry": "Cured loans re-enter",
    "follow": "Other series follow",
}
_WINDOWS = ["origin", "complete", "loans", "defaults", "observed", "predicted", "light", "auc"]


@dataclass(eq=False)
class Section:
    title: str
    answer: str = ""
    notes: list[str] = field(default_factory=list)
    figures: list[go.Figure] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    workbook_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # too long to print
    code: str = ""


@dataclass(frozen=True, eq=False)
class Report:
    title: str
    subtitle: str
    sections: list[Section]

    @property
    def warnings(self) -> list[str]:
        notes = (note for section in self.sections for note in section.notes)
        return list(dict.fromkeys(note for note in notes if isinstance(note, Caution)))


class Known(Protocol):
    """The study's dear results, which the dashboard has worked out already."""

    def model(self) -> Model: ...
    def projector(self) -> Projector: ...
    def projection(self, scenario: Scenario | None = None) -> Projection: ...
    def review(self) -> Review: ...


class _Afresh:
    def __init__(self, portfolio: Portfolio, study: Study) -> None:
        self.portfolio, self.study = portfolio, study

    @cached_property
    def _model(self) -> Model:
        return self.study.model_for(self.portfolio)

    @cached_property
    def _projector(self) -> Projector:
        return self.study.projector(self.portfolio, self._model)

    def model(self) -> Model:
        return self._model

    def projector(self) -> Projector:
        return self._projector

    def projection(self, scenario: Scenario | None = None) -> Projection:
        return self._projector.project(scenario)

    def review(self) -> Review:
        study, horizon = self.study, check_horizon(self.portfolio, self.study.backtest_horizon)
        return review(
            self.portfolio, study.spec, [horizon], study.plan, study.variants, backtest_horizons
        )[0]


def build_report(
    portfolio: Portfolio,
    study: Study,
    progress: Progress = silent,
    known: Known | None = None,
) -> Report:
    """A section that the data cannot support says why."""
    writer, sections = _Writer(portfolio, study, known or _Afresh(portfolio, study)), []
    steps: dict[str, Callable[[Section], None]] = {
        "Data": writer.data,
        "Default definition": writer.definition,
        "Screening": writer.screening,
        "Model": writer.fit,
        "Validation": writer.validation,
        "Scenarios": writer.scenarios,
        "Losses": writer.losses,
        "Assumptions": writer.assumptions,
        "Script": writer.reproduction,
    }
    for done, (title, write) in enumerate(steps.items()):
        progress(done / len(steps), f"Writing the report: {title.lower()}")
        sections.append(Section(title))
        try:
            write(sections[-1])
        except RiskcoreError as error:
            sections[-1].answer = sections[-1].answer or "Not available."
            sections[-1].notes.append(Caution(f"{title}: {error}"))
    subtitle = f"riskcore {version()}, {date.today().isoformat()}. Data digest {digest(portfolio)}."
    return Report(f"Default risk: {portfolio.name}", subtitle, sections)


@dataclass(frozen=True, eq=False)
class _Writer:
    portfolio: Portfolio
    study: Study
    known: Known

    def data(self, out: Section) -> None:
        portfolio = self.portfolio
        out.answer = f"{words.portfolio_summary(portfolio)} {words.quality_summary(portfolio)}"
        out.notes += portfolio.notes
        out.tables["Exclusions and findings"] = portfolio.quality.table().drop(
            columns=["examples", "detail"]
        )
        out.tables["Roles"] = tables.roles(portfolio)
        out.tables["Macro series"] = tables.macro(portfolio.economy, portfolio.calendar)
        if portfolio.timed:
            out.workbook_tables["History"] = record = history(portfolio)
            out.figures.append(portfolio_figures.default_rate(record, portfolio.calendar))

    def definition(self, out: Section) -> None:
        out.answer = " ".join(n for n in self.portfolio.notes if n.startswith("Default is "))
        out.tables["Definitions"] = _settings(asdict(self.portfolio.definitions))

    def screening(self, out: Section) -> None:
        ranking = self.study.screen(self.portfolio)
        out.answer, out.notes = words.ranking_summary(ranking), list(ranking.notes)
        out.tables = {"Information Value": ranking.table, "Kept out": tables.excluded(ranking)}
        out.workbook_tables = {f"Bins of {name}": bins for name, bins in ranking.bins.items()}

    def fit(self, out: Section) -> None:
        model = self.known.model()
        out.answer, out.notes = words.model_summary(model), list(model.notes)
        for name, table in tables.equations(model).items():
            readable = tables.readable_estimates(model, table)
            out.tables[f"Equation for {name}"] = readable.filter(_ESTIMATES)
        out.tables["Fit"] = tables.fit_statistics(model)
        out.workbook_tables = {"All estimates": model.table, **model.tables}

    def validation(self, out: Section) -> None:
        if not self.portfolio.timed:
            result = compare(self.portfolio, {"This model": self.study.spec, **self.study.variants})
            out.answer, out.notes = words.comparison_summary(result), list(result.notes)
            out.tables["Held-out loans"] = result.table[
                ["model", "auc", "ks", "brier", "base_brier"]
            ]
            return
        found = self.known.review()
        out.answer, out.notes = " ".join(words.backtest_verdict(found)), list(found.result.notes)
        out.figures.append(backtest_figures.defaults(found))
        windows, year = found.windows, self.portfolio.calendar.per_year
        out.tables = {
            "Side by side": found.side_by_side,
            "One window a year": windows[_WINDOWS][::year],
        }
        out.workbook_tables = {"All windows": windows, **found.tests}

    def scenarios(self, out: Section) -> None:
        results = [self.known.projection(each) for each in self.study.compared_scenarios]
        out.answer = words.projection_summary(results[0], self.portfolio)
        for result in results[1:]:
            change = words.stress_summary(result, results[0], self.portfolio)
            out.answer += f" {result.scenario.name}: {change}"
        out.notes += [note for result in results for note in result.notes]
        out.tables["Scenarios"] = tables.projections(results)
        out.figures.append(forecast_figures.pd_and_loss(results, self.portfolio))
        for name in self.known.projector().series:
            out.figures.append(forecast_figures.macro_path(results, name, self.portfolio))
        for result in results:
            path = result.macro.rename(columns="Series {}".format).reset_index()
            out.workbook_tables[f"Term structure: {result.scenario.name}"] = result.term_structure
            out.workbook_tables[f"Macro path: {result.scenario.name}"] = path

    def losses(self, out: Section) -> None:
        projector = self.known.projector()
        results = [self.known.projection(each) for each in self.study.weighted_scenarios]
        held = provisions(projector, results)
        out.tables["IFRS 9 stages"], out.notes = held.stages, list(held.notes)
        out.answer = words.provisions_summary(held, None)
        needed = capital(projector, self.known.projection(), long_run_default_rate(self.portfolio))
        out.answer = words.provisions_summary(held, needed)
        out.tables["Grades"] = needed.grades
        out.notes += needed.notes

    def assumptions(self, out: Section) -> None:
        study = self.study
        out.answer = "The settings behind these results. Those not listed were left automatic."
        out.tables = {
            "Model": _settings(asdict(study.spec)),
            "Backtest": _settings({"horizon": study.backtest_horizon} | asdict(study.plan)),
            "Losses": _settings(asdict(study.loss)),
        }
        for scenario in study.compared_scenarios[1:]:
            chosen = asdict(scenario) | {"paths": list(scenario.paths)}
            out.tables[f"Scenario: {scenario.name}"] = _settings(chosen)

    def reproduction(self, out: Section) -> None:
        out.answer = "Run from the folder of the data files, this Python gives the main results."
        out.code = script(self.portfolio, self.study)


def _settings(values: Mapping[str, Any]) -> pd.DataFrame:
    rows = (
        (_SETTINGS.get(name, name.replace("_", " ").capitalize()), ", ".join(_spelt(value)))
        for name, value in values.items()
    )
    return pd.DataFrame([row for row in rows if row[1]], columns=["setting", "value"])


def _spelt(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        yield from (
            f"{key}: {text}" for key, item in value.items() if (text := " ".join(_spelt(item)))
        )
    elif isinstance(value, list | tuple):
        yield from (text for item in value for text in _spelt(item))
    elif isinstance(value, bool):
        yield "yes" if value else "no"
    elif value is not None:
        yield str(value)
