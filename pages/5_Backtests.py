"""Backtests: forecasts from past origins against what then happened."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.comparing import with_families
from pages.parts.shell import guarded, page
from pages.parts.state import Desk
from riskcore import Spec
from riskcore.report import words
from riskcore.report.figures import backtests as figures
from riskcore.report.review import Review
from riskcore.screening.segments import segment_choices
from riskcore.validation import stability
from riskcore.validation.backtests import GRADE, STATE

_CHOICES: dict[str, tuple[str, dict]] = {
    "macro_path": (
        "Macro path",
        {"forecast": "Forecast by a VAR", "actual": "What really followed"},
    ),
    "weighting": ("Rates by", {"count": "Number of loans", "balance": "Balance"}),
}
_SHOWN = [
    "origin",
    "until",
    "complete",
    "loans",
    "defaults",
    "observed",
    "predicted",
    "predicted_low",
    "predicted_high",
    "light",
    "auc",
    "brier",
]


def settings(desk: Desk) -> dict[str, Spec]:
    plan, portfolio, key = desk.study.plan, desk.portfolio, desk.key
    unit, choices = portfolio.calendar.frequency, dict[str, Any]()
    labels = [str(portfolio.calendar.label(period)) for period in portfolio.periods]
    with st.expander("Settings"):
        with st.container(horizontal=True):
            origins = {None: "Automatic"} | {label: label for label in labels}
            choices["first_origin"] = widgets.pick(
                "First origin", origins, str(plan.first_origin), key("origin")
            )
            for field, label, blank in (
                ("refit_every", "Refit every", "A year"),
                ("window", "Training window", "Expanding"),
            ):
                choices[field] = widgets.optional_number(
                    f"{label} ({unit}s)",
                    1,
                    None,
                    getattr(plan, field),
                    key=key(field),
                    placeholder=blank,
                )
            horizon = widgets.optional_number(
                f"Another horizon ({unit}s)",
                1,
                max(len(labels), desk.study.backtest_horizon or 0),
                desk.study.backtest_horizon,
                key=key("another"),
                help="The report then uses it in place of a year.",
            )
        with st.container(horizontal=True):
            for field, (label, options) in _CHOICES.items():
                choices[field] = widgets.pick(label, options, getattr(plan, field), key(field))
            cuts = [GRADE, *[STATE] * portfolio.has_arrears, *segment_choices(portfolio)]
            choices["by"] = widgets.pick(
                "Also by", {None: "Nothing"} | {name: name for name in cuts}, plan.by, key("by")
            )
            choices["correlation"] = st.number_input(
                "Default correlation",
                0.0,
                0.5,
                float(plan.correlation),
                0.01,
                key=key("correlation"),
            )
        others = desk.study.variants | with_families(desk, "Other models", "backtest rivals")
    desk.choose(plan=replace(plan, **choices), backtest_horizon=horizon)
    return others


def forecasts(desk: Desk, review: Review) -> None:
    widgets.chart(figures.defaults(review), "Observed and predicted default rates")
    widgets.table(review.league, "Models side by side")
    widgets.table(review.windows, "Backtest", _SHOWN)
    if not review.result.segments.empty:
        widgets.table(review.result.segments, "Backtest by segment", ["segment", *_SHOWN])


def misses(desk: Desk, review: Review) -> None:
    widgets.chart(figures.misses(review), "Each miss by its cause")
    st.caption(
        "The macro part is what changes when the forecast is run again with the path that "
        "really followed."
    )
    for name in ("Segments predicted worst", "Actual against expected"):
        st.subheader(name, anchor=False)
        widgets.table(review.tests[name], name)


def prepayment(desk: Desk, review: Review) -> None:
    widgets.chart(figures.prepayments(review), "Observed and predicted prepayment rates")
    widgets.table(
        review.windows,
        "Prepayment backtest",
        ["origin", "until", "loans", "observed_prepayment", "predicted_prepayment"],
    )


def tests(desk: Desk, review: Review) -> None:
    st.caption(
        "A small p-value means the PD is too low, the calibration is off, or the AUC has "
        "fallen. With many loans, the tests that take defaults as independent reject for small "
        "errors; the correlated one does not."
    )
    for name in list(review.tests)[:3]:
        st.subheader(name, anchor=False)
        widgets.table(review.tests[name], name)


def drift(desk: Desk, review: Review) -> None:
    model, table = desk.model(), stability.coefficient_drift(desk.portfolio, review.result)
    found = desk.data.remember(
        "Testing for a break",
        desk.model_key,
        lambda _: stability.structural_break(model, desk.portfolio),
    )
    widgets.answer(words.break_summary(found))
    if not table.empty:
        terms = list(table["term"].value_counts(sort=False).nlargest(40).index)
        term = widgets.pick(
            "Term", sorted(terms, key="Intercept".__eq__), None, desk.key("drift"), width=360
        )
        widgets.chart(figures.drift(table[table["term"] == term]), "The estimate at each refit")
        widgets.table(table, "Coefficient drift")


def run_off(desk: Desk, review: Review) -> None:
    portfolio = desk.portfolio
    refits = {period: str(portfolio.calendar.label(period)) for period in review.result.models}
    origin = widgets.pick("The loans active in", refits, None, desk.key("run-off"), width=220)
    table = stability.run_off(portfolio, review.result, origin)
    widgets.chart(figures.run_off(table, portfolio.calendar), "A past portfolio run forward")
    widgets.table(table, "Run-off")


_VIEWS = {
    "Forecasts": forecasts,
    "Misses": misses,
    "Prepayment": prepayment,
    "Tests": tests,
    "Stability": drift,
    "Run-off": run_off,
}


def draw(desk: Desk) -> None:
    desk.portfolio.require_history("Backtests")
    calendar, headline = desk.portfolio.calendar, st.container()
    others, horizons = settings(desk), desk.horizons
    horizon = st.segmented_control(
        "Horizon",
        horizons,
        default=horizons[0],
        required=True,
        format_func=lambda h: f"{h * calendar.months} months",
        key=desk.key(f"shown {horizons}"),
        persist_state="session",
    )
    review = desk.reviews(horizons, others)[horizons.index(horizon)]
    with headline:
        widgets.answer(review.verdict[0])
        st.markdown(widgets.plain(" ".join(review.verdict[1:])))
    for name in widgets.open_tab(list(_VIEWS), "backtest view"):
        with guarded():
            _VIEWS[name](desk, review)
    widgets.remarks(review.result.notes)


page("Backtests", draw)
