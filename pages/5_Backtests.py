"""Backtests: forecasts from past origins against what then happened."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.models.comparison import exact_switch, with_families
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore import Spec
from riskcore.analysis import Review
from riskcore.analysis.ahead import usual_horizons
from riskcore.messages import Unsupported
from riskcore.report import model_words, words
from riskcore.report.choices import LOSS_COLUMNS, backtest_segments
from riskcore.report.figures import backtests as figures

_CHOICES: dict[str, tuple[str, dict]] = {
    "macro_path": (
        "Macro path",
        {"forecast": "The baseline of the day", "actual": "What really followed"},
    ),
    "weighting": ("Rates by", {"count": "Number of loans", "balance": "Balance"}),
}
_LIGHTS = {"green": "green", "amber": "orange", "red": "red"}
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
    """Record the plan, and give the rival models: those kept, and those picked here."""
    plan = session.study.plan
    portfolio = session.portfolio
    key = session.key
    unit = portfolio.calendar.frequency
    choices = dict[str, Any]()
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
            cuts = backtest_segments(portfolio)
            choices["by"] = widgets.pick(
                "Also by",
                {None: "Nothing"} | {name: portfolio.title(name) for name in cuts},
                plan.by,
                key("by"),
            )
            choices["correlation"] = widgets.optional_number(
                "Default correlation",
                0.0,
                0.99,
                plan.correlation,
                key("correlation"),
                step=0.005,
                format="%.3f",
                placeholder="From the factor",
            )
        others = session.study.variants | with_families(session, "Other models", "backtest rivals")
    session.choose(plan=replace(plan, **choices), backtest_horizon=horizon)
    return others


def forecasts(session: Session, review: Review) -> None:
    """Predicted against observed default, beside the rivals."""
    widgets.chart(figures.defaults(review), "Observed and predicted default rates")
    st.markdown(widgets.plain(" ".join(model_words.backtest_verdict(review)[1:])))
    widgets.table(review.side_by_side, "Models side by side")
    widgets.table(review.windows, "Backtest", _SHOWN)
    if not review.result.segments.empty:
        widgets.table(review.result.segments, "Backtest by segment", ["segment", *_SHOWN])
    widgets.open_folds(
        {
            "Prepayment": partial(prepayment, review),
            "A past book run forward": partial(run_off, session, review),
        }
    )


def misses(session: Session, review: Review) -> None:
    """Why the forecast missed, and for which loans."""
    widgets.chart(figures.misses(review), "Each miss by its cause")
    st.caption(
        "The macro part is what changes when the forecast is run again with the path that "
        "really followed."
    )
    st.subheader("The part of the cycle that the model does not explain", anchor=False)
    factor = session.analysis.common_factor()
    widgets.chart(figures.common_factor(factor, session.portfolio.calendar), "The common factor")
    st.caption(
        "The common factor multiplies all loans' odds alike. Its level (a line) lasts, and an "
        "automatic model's forecast starts from the last. A period's own shock (a dot) does not."
    )
    widgets.titled_tables(review.misses)
    widgets.open_folds({"The baseline's own record": partial(economy, session)})


def economy(session: Session) -> None:
    """The baseline's own record, beside a forecast of no change."""
    record = session.analysis.baseline_record()
    widgets.answer(words.baseline_summary(record))
    widgets.table(record.table, "The baseline's backtest")
    for index, name in enumerate(record.table["series"]):
        figure = figures.baseline(record.windows, name, session.portfolio)
        widgets.chart(figure, f"The baseline's record {index + 1}")
    st.caption(
        "For an index, no change means last year's growth. Your own long-run levels and paths are "
        "left out, since they were not known at the time."
    )


def prepayment(review: Review) -> None:
    """Predicted against observed prepayment."""
    widgets.chart(figures.prepayments(review), "Observed and predicted prepayment rates")
    widgets.table(
        review.windows,
        "Prepayment backtest",
        ["origin", "until", "loans", "observed_prepayment", "predicted_prepayment"],
    )


def losses(session: Session, review: Review) -> None:
    """Predicted against realised loss and LGD."""
    if review.result.with_losses.empty:
        st.info("No window's losses are known. They need a column of losses or LGDs, resolved.")
        return
    widgets.answer(model_words.loss_backtest_summary(review.result))
    widgets.chart(figures.losses(review), "Realised and predicted loss")
    widgets.chart(figures.losses(review, "lgd"), "Realised and predicted LGD")
    st.caption(
        "A loss belongs to the window of its default, is discounted to that date, and is a share "
        "of the balance at the origin. Open cases count at the LGD of their window's resolved "
        "ones. A window with over half still open has no realised figure."
    )
    widgets.table(review.windows, "Loss backtest", ["origin", "until", *LOSS_COLUMNS])


def tests(session: Session, review: Review) -> None:
    """Tests of calibration, discrimination and stability."""
    st.caption(
        "A small p-value means the PD is too low, the calibration is off, or the AUC has "
        "fallen. With many loans, the tests that take defaults as independent reject for small "
        "errors; the correlated one does not."
    )
    models = {None: "Current model"} | {name: name for name in review.others}
    rival = widgets.pick("Of", models, None, session.key("tested"), width=280)
    widgets.titled_tables(review.tests_of(rival) if rival else review.tests)


def drift(session: Session, review: Review) -> None:
    """Whether the coefficients stay the same from refit to refit."""
    table = review.drift
    found = session.analysis.structural_break(review.result.horizon)
    widgets.answer(model_words.break_summary(found))
    if not table.empty:
        terms = list(table["term"].value_counts(sort=False).nlargest(40).index)
        term = widgets.pick(
            "Term", sorted(terms, key="Intercept".__eq__), None, session.key("drift"), width=360
        )
        widgets.chart(figures.drift(table[table["term"] == term]), "The estimate at each refit")
        widgets.table(table, "Coefficient drift")


def run_off(session: Session, review: Review) -> None:
    """A past book run forward by the model of its day."""
    portfolio = session.portfolio
    refits = {period: str(portfolio.calendar.label(period)) for period in review.result.models}
    origin = widgets.pick("The loans active in", refits, None, session.key("run-off"), width=220)
    table = review.run_off(origin)
    widgets.chart(figures.run_off(table, portfolio.calendar), "A past portfolio run forward")
    widgets.table(table, "Run-off")


_VIEWS = {
    "Forecasts": forecasts,
    "Misses": misses,
    "Losses": losses,
    "Tests": tests,
    "Stability": drift,
}


def _saved_model(session: Session) -> bool:
    """Whether the saved model is still right, if the data runs past it."""
    try:
        found = session.analysis.monitoring()
    except Unsupported:
        return False
    widgets.answer(model_words.monitoring_summary(found))
    widgets.table(found.checks, "Checks of the saved model")
    st.markdown(widgets.plain(" ".join(model_words.backtest_verdict(found.review))))
    widgets.chart(figures.defaults(found.review), "The saved model's forecasts")
    widgets.warnings(found.review.notes)
    return True


def draw(session: Session) -> None:
    """The verdict, then one view of the backtest."""
    session.portfolio.require_history("Backtests")
    calendar = session.portfolio.calendar
    anew = "Also backtest a model that is refitted as time goes on"
    if _saved_model(session) and not st.toggle(anew, key=session.key("anew")):
        return
    headline = st.container()
    rivals = settings(session)
    horizons = usual_horizons(session.analysis)
    horizon = st.segmented_control(
        "Horizon",
        horizons,
        default=horizons[0],
        required=True,
        format_func=lambda h: f"{h * calendar.months} months",
        key=session.key(f"shown {horizons}"),
        persist_state="session",
    )
    review = session.analysis.with_choices(variants=rivals).backtest(horizon, also=horizons)
    answer = model_words.backtest_verdict(review)[0]
    with headline:
        widgets.answer(answer)
        exact_switch(session, review.notes)
        lights = review.result.complete["light"]
        counts = (
            f":{shade}-badge[{(lights == name).sum()} {name}]" for name, shade in _LIGHTS.items()
        )
        st.markdown(f"Complete windows: {' '.join(counts)}")
        widgets.warnings(review.notes)
    for name in widgets.open_tab(list(_VIEWS), "backtest_tab"):
        with guarded():
            _VIEWS[name](session, review)
    widgets.remarks(review.notes)


page("Backtests", draw)
