"""Backtests: forecasts from past origins against what then happened."""

import streamlit as st

from pages.parts import widgets
from pages.parts.shell import page
from pages.parts.state import Desk
from riskcore.report import words
from riskcore.report.figures import validation as figures
from riskcore.validation.backtests import backtest_horizons

_MACRO_PATHS = {"forecast": "Forecast by a VAR", "actual": "What really followed"}
_SHOWN = [
    "origin",
    "until",
    "complete",
    "loans",
    "defaults",
    "observed",
    "predicted",
    "auc",
    "brier",
]


def settings(desk: Desk) -> None:
    study, calendar = desk.study, desk.portfolio.calendar
    labels = [str(calendar.label(period)) for period in desk.portfolio.periods]
    origins = {None: "Automatic"} | {label: label for label in labels}
    with st.expander("Settings"), st.container(horizontal=True):
        first = widgets.pick("First origin", origins, str(study.first_origin), desk.key("origin"))
        label = f"Refit every ({calendar.frequency}s)"
        every = st.number_input(
            label, 1, None, study.refit_every, key=desk.key("refit"), placeholder="A year"
        )
        path = widgets.pick("Macro path", _MACRO_PATHS, study.macro_path, desk.key("path"))
    desk.choose(first_origin=first, refit_every=every, macro_path=path)


def draw(desk: Desk) -> None:
    desk.portfolio.require_history("Backtests")
    settings(desk)
    portfolio, study, calendar = desk.portfolio, desk.study, desk.portfolio.calendar
    horizons = list(dict.fromkeys(map(calendar.periods_in, (12, 3))))
    inputs = (study.spec, horizons, study.first_origin, study.refit_every, study.macro_path)
    results = desk.data.remember(
        "Running the backtest",
        inputs,
        lambda progress: backtest_horizons(portfolio, *inputs, progress),
    )
    names = [f"{horizon * calendar.months} months" for horizon in horizons]
    for tab, name, result in zip(st.tabs(names), names, results, strict=True):
        with tab:
            widgets.answer(words.backtest_summary(result, portfolio))
            widgets.chart(figures.backtest(result, calendar), f"Observed and predicted, {name}")
            widgets.table(result.windows, f"Backtest {name}", _SHOWN)
    widgets.remarks(results[0].notes)


page("Backtests", draw)
