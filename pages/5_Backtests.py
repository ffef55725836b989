"""Backtests: forecasts from past origins against what then happened."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.models.comparison import with_families
from pages.parts.session import Session
from pages.parts.shell import guarded, page
from riskcore import Spec
from riskcore.report import words
from riskcore.report.figures import backtests as figures
from riskcore.screening.segments import segment_choices
from riskcore.validation import stability
from riskcore.validation.backtests import GRADE, STATE
from riskcore.validation.review import Review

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


def settings(session: Session) -> dict[str, Spec]:
    plan, portfolio, key = session.study.plan, session.portfolio, session.key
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
                max(len(labels), session.study.backtest_horizon or 0),
                session.study.backtest_horizon,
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
        others = session.study.variants | with_families(session, "Other models", "backtest rivals")
    session.choose(plan=replace(plan, **choices), backtest_horizon=horizon)
    return others


def forecasts(session: Session, review: Review) -> None:
    widgets.chart(figures.defaults(review), "Observed and predicted default rates")
    widgets.table(review.side_by_side, "Models side by side")
    widgets.table(review.windows, "Backtest", _SHOWN)
    if not review.result.segments.empty:
        widgets.table(review.result.segments, "Backtest by segment", ["segment", *_SHOWN])


def misses(session: Session, review: Review) -> None:
    widgets.chart(figures.misses(review), "Each miss by its cause")
    st.caption(
        "The macro part is what changes when the forecast is run again with the path that "
        "really followed."
    )
    for name in ("Segments predicted worst", "Actual against expected"):
        st.subheader(name, anchor=False)
        widgets.table(review.tests[name], name)


def prepayment(session: Session, review: Review) -> None:
    widgets.chart(figures.prepayments(review), "Observed and predicted prepayment rates")
    widgets.table(
        review.windows,
        "Prepayment backtest",
        ["origin", "until", "loans", "observed_prepayment", "predicted_prepayment"],
    )


def tests(session: Session, review: Review) -> None:
    st.caption(
        "A small p-value means the PD is too low, the calibration is off, or the AUC has "
        "fallen. With many loans, the tests that take defaults as independent reject for small "
        "errors; the correlated one does not."
    )
    for name in list(review.tests)[:3]:
        st.subheader(name, anchor=False)
        widgets.table(review.tests[name], name)


def drift(session: Session, review: Review) -> None:
    model, table = session.model(), stability.coefficient_drift(session.portfolio, review.result)
    found = session.data.remember(
        "Testing for a break",
        session.model_key,
        lambda _: stability.structural_break(model, session.portfolio),
    )
    widgets.answer(words.break_summary(found))
    if not table.empty:
        terms = list(table["term"].value_counts(sort=False).nlargest(40).index)
        term = widgets.pick(
            "Term", sorted(terms, key="Intercept".__eq__), None, session.key("drift"), width=360
        )
        widgets.chart(figures.drift(table[table["term"] == term]), "The estimate at each refit")
        widgets.table(table, "Coefficient drift")


def run_off(session: Session, review: Review) -> None:
    portfolio = session.portfolio
    refits = {period: str(portfolio.calendar.label(period)) for period in review.result.models}
    origin = widgets.pick("The loans active in", refits, None, session.key("run-off"), width=220)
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


def draw(session: Session) -> None:
    session.portfolio.require_history("Backtests")
    calendar, headline = session.portfolio.calendar, st.container()
    others, horizons = settings(session), session.horizons
    horizon = st.segmented_control(
        "Horizon",
        horizons,
        default=horizons[0],
        required=True,
        format_func=lambda h: f"{h * calendar.months} months",
        key=session.key(f"shown {horizons}"),
        persist_state="session",
    )
    review = session.reviews(horizons, others)[horizons.index(horizon)]
    with headline:
        widgets.answer(words.backtest_verdict(review)[0])
        st.markdown(widgets.plain(" ".join(words.backtest_verdict(review)[1:])))
    for name in widgets.open_tab(list(_VIEWS), "backtest view"):
        with guarded():
            _VIEWS[name](session, review)
    widgets.remarks(review.result.notes)


page("Backtests", draw)
