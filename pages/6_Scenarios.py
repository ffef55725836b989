"""Scenarios: every active loan projected under a shocked macro path, against the baseline."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.shell import page
from pages.parts.state import Desk
from riskcore import LossAssumptions, Projection, Scenario, Shock
from riskcore.forecast.engine import macro_series
from riskcore.forecast.scenario import recession, series_name
from riskcore.report import words
from riskcore.report.figures import forecast as figures
from riskcore.report.formats import as_csv, money, percent


def sliders(desk: Desk, felt: list[str]) -> Scenario:
    economy, calendar = desk.portfolio.economy, desk.portfolio.calendar
    scenario = desk.study.scenario or recession(economy, calendar)
    current = {series_name(economy, shock.series): shock for shock in scenario.shocks}
    shocks = []
    for name in felt:
        relative = economy.series[name].compounding
        shock = current.get(name, Shock(name, 0.0, relative))
        scale, limit, step, unit = (
            (100, 50.0, 1.0, "%") if shock.relative else (1, 10.0, 0.25, "points")
        )
        size = round(float(shock.change * scale), 6)
        limit = max(limit, abs(size))
        size = st.slider(
            widgets.plain(f"{name} ({unit})"), -limit, limit, size, step, "%+g",
            key=desk.key(f"shock {name}"),
        )  # fmt: skip
        shocks.append(replace(shock, change=size / scale))
    first = next(iter(scenario.shocks), Shock("", 0.0))
    with st.expander(f"Timing ({calendar.frequency}s)"):
        timing: dict = {
            "ramp": st.number_input("Builds up over", 1, None, first.ramp, key=desk.key("ramp")),
            "hold": st.number_input(
                "Stays for", 0, None, first.hold, key=desk.key("hold"), placeholder="Good"
            ),
            "fade": st.number_input("Fades over", 1, None, first.fade, key=desk.key("fade")),
        }
    return replace(scenario, name="Scenario", shocks=tuple(replace(s, **timing) for s in shocks))


def loss_assumptions(desk: Desk) -> LossAssumptions:
    def share(label: str, value: float | None, blank: str) -> float | None:
        start = None if value is None else 100.0 * value
        given = st.number_input(
            label, 0.0, 100.0, start, 1.0, key=desk.key(label), placeholder=blank
        )
        return None if given is None else given / 100

    loss = desk.study.loss
    with st.expander("Loss"):
        return LossAssumptions(
            lgd=share("LGD (%)", loss.lgd, "From the data"),
            discount_rate=share("Discount rate (% a year)", loss.discount_rate, "Each loan's rate"),
        )


def clear_shocks(desk: Desk) -> None:
    scenario = desk.study.scenario or Scenario()
    shocks = tuple(replace(shock, change=0.0) for shock in scenario.shocks)
    desk.replace_study(replace(desk.study, scenario=Scenario(shocks=shocks)))


def results(desk: Desk, baseline: Projection, stressed: Projection) -> None:
    portfolio, both = desk.portfolio, (baseline, stressed)
    widgets.answer(words.stress_summary(stressed, baseline, portfolio))
    widgets.metrics(
        {
            label: words.against(getattr(stressed, name), getattr(baseline, name), write)
            for label, name, write in (
                ("12-month PD", "pd", percent),
                ("12-month loss", "expected_loss", money),
                ("Lifetime PD", "lifetime_pd", percent),
                ("Lifetime loss", "lifetime_expected_loss", money),
            )
        }
    )
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.term_structure(both, "cumulative_pd", portfolio), "PD term structure")
    with right:
        figure = figures.term_structure(both, "cumulative_expected_loss", portfolio)
        widgets.chart(figure, "Discounted expected loss")
    widgets.warnings([*desk.model().notes, *stressed.notes])
    for index, name in enumerate(stressed.macro.columns):
        with (left, right)[index % 2]:
            widgets.chart(figures.macro_path(both, name, portfolio), f"Macro path {index + 1}")
    widgets.table(stressed.term_structure, "Term structure")
    with st.container(horizontal=True):
        widgets.download(lambda: as_csv(stressed.by_loan), "Each loan's result", "loans.csv")
        widgets.download(
            lambda: as_csv(stressed.macro.reset_index()), "The macro path", "scenario.csv"
        )
    widgets.remarks(stressed.notes)


def draw(desk: Desk) -> None:
    desk.portfolio.require_history("Scenarios")
    felt = macro_series(desk.model(), desk.portfolio)
    controls, main = st.columns([1, 3.4], gap="medium")
    with controls:
        if felt:
            st.caption("Peak change against the baseline")
            desk.choose(scenario=sliders(desk, felt))
        else:
            st.info(
                "The model uses no macro series. Load a macro file, or add one on the Models page."
            )
        desk.choose(loss=loss_assumptions(desk))
        st.button("Back to baseline", on_click=clear_shocks, args=(desk,), disabled=not felt)
    with main:
        results(desk, desk.projection(), desk.projection(desk.study.scenario if felt else None))


page("Scenarios", draw)
