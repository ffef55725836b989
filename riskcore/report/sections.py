"""The sections that serve both a report and the review of a study."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from riskcore.analysis import Analysis, Review
from riskcore.data.calendar import Calendar
from riskcore.forecast.lgd import unread_settings
from riskcore.messages import Note, Unsupported
from riskcore.models.families import FAMILIES, STATED, traits_of
from riskcore.models.model import Model
from riskcore.report import model_words, scenario_words, tables
from riskcore.study import Study

_ESTIMATES = [
    "term",
    "estimate",
    "std_error",
    "floor",
    "cap",
    "clustered_std_error",
    "p_value",
    "sign",
]
_SETTINGS = {
    "min_iv": "Least Information Value",
    "lgd": "LGD",
    "lgd_method": "LGD method",
    "default_after": "Default after (days past due)",
    "reentry": "Cured loans re-enter",
    "years": "Years to long-run levels",
    "follow": "Other series follow",
}


@dataclass(eq=False)
class Section:
    """One step of the study: its answer first, then what bears it out."""

    title: str
    answer: str = ""
    notes: list[Note] = field(default_factory=list)
    figures: list[go.Figure] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    workbook_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # too long to print
    code: str = ""
    lead: str = ""  # the answer's first sentences, if it is long


def write_model(model: Model, out: Section) -> None:
    """Its equations, fit, priors and notes."""
    out.answer = model_words.model_summary(model)
    out.notes += model.notes
    for name, table in tables.equations(model).items():
        readable = tables.readable_estimates(model, table)
        out.tables[f"Equation for {name}"] = readable.filter(_ESTIMATES)
    out.tables["Fit"] = tables.fit_statistics(model)
    beside = ("Priors", "Extraordinary periods")
    out.tables |= {name: table for name, table in model.tables.items() if name in beside}
    others = {name: table for name, table in model.tables.items() if name not in beside}
    out.workbook_tables = {"All estimates": model.table, **others}


def assumptions(study: Study, calendar: Calendar | None) -> dict[str, pd.DataFrame]:
    """By title, the settings of each part of a study. Those left automatic are not listed."""
    baseline = study.baseline
    own_view = baseline.scenario.name if baseline.scenario else None
    more: dict[str, Any] = {
        "overlays": [*map(str, study.overlays)],
        "balance_sheet": study.balance_sheet,
    }
    if fitted := study.saved_for(study.spec):
        # A setting with no value is not listed.
        more |= dict.fromkeys(unread_settings(study.loss, fitted.lgd) if fitted.lgd else ())
    family = traits_of(fitted.model.family) if fitted else None
    others = (each.settings for each in (FAMILIES | STATED).values())
    unread = {
        name: None for names in others for name in names if family and name not in family.settings
    }
    found = {
        "Model": settings(asdict(study.spec) | unread),
        "Backtest": settings({"horizon": study.backtest_horizon} | asdict(study.plan)),
        "Baseline": settings(vars(baseline) | {"scenario": own_view}),
        "Losses": settings(asdict(study.loss) | more),
    }
    weights = {each.name: f"{each.weight:g}" for each in study.weighted_scenarios}
    for scenario in filter(None, [baseline.scenario, *study.compared_scenarios]):
        parts = {
            "weight": weights.get(scenario.name, "0"),
            "changes": " ".join(scenario_words.as_given(scenario, calendar)),
        }
        found[f"Scenario: {scenario.name}"] = settings(parts)
    return found


def settings(values: Mapping[str, Any]) -> pd.DataFrame:
    """A row per setting that has a value, written out."""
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


def validation(analysis: Analysis) -> tuple[Review, list[str]]:
    """The test of the saved model if the data runs past it, or else a backtest; and its verdict."""
    try:
        found = analysis.monitoring()
    except Unsupported:
        return (review := analysis.backtest()), model_words.backtest_verdict(review)
    verdict = model_words.backtest_verdict(found.review)
    return found.review, [model_words.monitoring_summary(found), *verdict]
