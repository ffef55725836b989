"""The controls that change a scenario: a slider per series, shocks to segments, and switches."""

from dataclasses import replace
from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from riskcore import Rule, Scenario, Shock
from riskcore.analysis import Peak
from riskcore.report import choices, scenario_words
from riskcore.scenarios.peaks import as_in

_INDEX_REACH = 60.0  # percent, either way
_RATE_REACH = 12.0  # points, either way
_USUAL_MONTHS = {"ramp": 12, "hold": 12, "fade": 36}


def levers(session: Session, scenario: Scenario, start: Scenario, more: Any) -> Scenario:
    """The scenario as these controls describe it. A slider put back restores that of `start`.

    All but the main sliders go into the container `more`.
    """
    today = session.analysis.with_view()
    timing = _timing_of(session, scenario)
    drivers = today.projector().macro_drivers
    peaks = today.peaks(scenario, ramp=timing.ramp)
    for name in drivers:
        _slider(session, start, peaks[name])
    if session.study.view.as_of is not None:
        st.caption("Sliders read from the last period. The view's date gets the same changes.")
    with more:
        return _finer_controls(session, scenario, start, drivers)


def _finer_controls(
    session: Session, scenario: Scenario, start: Scenario, drivers: list[str]
) -> Scenario:
    economy = session.portfolio.economy
    today = session.analysis.with_view()
    timing = _timing_of(session, scenario)
    unused = [name for name in economy.series if name not in drivers]
    if unused and (fold := widgets.fold("Series the model does not use")).open:
        with fold:
            st.caption("These move the result only if the other series follow them.")
            peaks = today.peaks(scenario, unused, timing.ramp)
            for name in unused:
                _slider(session, start, peaks[name])
    follow = st.toggle(
        "Other series follow",
        scenario.follow,
        session.key("follow"),
        "Those with no path or change move with the others, as they have in the past. They "
        "cannot follow a shock to one segment.",
        disabled=not scenario.follow and any(each.where for each in scenario.shocks),
    )
    scenario = replace(scenario, follow=follow, policies=_policies(session, scenario))
    if drivers:
        scenario = _segment_shocks(session, scenario, drivers)
    return _retimed(session, scenario)


def _timing_of(session: Session, scenario: Scenario) -> Shock:
    """A shock of no size, timed as the next one will be."""
    periods_in = session.portfolio.calendar.periods_in
    usual: dict[str, Any] = {name: periods_in(months) for name, months in _USUAL_MONTHS.items()}
    typed = st.session_state.get(session.key("timing"), Shock("", 0.0, **usual))
    return next((each for each in scenario.shocks if each.change), typed)


def _shown(peak: Peak) -> float:
    return float(round(peak.value, 0 if peak.is_index else 1)) + 0.0


def _slider(session: Session, start: Scenario, peak: Peak) -> None:
    economy = session.portfolio.economy
    name = peak.series
    key = session.key(f"peak {name}")

    def moved() -> None:
        analysis = session.data.analysis.with_study(session.study).with_view()
        current = session.study.scenario or Scenario()
        timing = _timing_of(session, current)
        changed = as_in(start, current, name, economy)
        with widgets.guarded():
            if _shown(analysis.peaks(changed, [name], timing.ramp)[name]) != st.session_state[key]:
                changed = analysis.with_peak(changed, name, st.session_state[key], timing)
                analysis.peaks(changed, [name])  # an impossible path is refused here
            session.choose(scenario=changed)

    # The scenario is the record, and a change of baseline moves what the slider reads.
    value = st.session_state[key] = _shown(peak)
    unit = scenario_words.unit_of(economy, peak)
    reach = _INDEX_REACH if peak.is_index else max(_RATE_REACH, abs(peak.today))
    low, high = (float(round(peak.today + side * reach)) for side in (-1, 1))
    if peak.today >= 0 and economy.role_of(name) in ("unemployment", "market_rate"):
        low = 0.0
    st.slider(
        widgets.plain(scenario_words.lever(economy, session.portfolio.calendar, peak)),
        min(low, value),
        max(high, value),
        step=1.0 if peak.is_index else 0.1,
        format=("%+d" if peak.is_index else "%.1f") + unit.replace("%", "%%"),
        key=key,
        on_change=moved,
    )


def _policies(session: Session, scenario: Scenario) -> dict[str, bool]:
    """The interventions that are switched otherwise than their dates say."""
    switched = {}
    for name, spans in session.portfolio.economy.policies.items():
        dated = any(session.portfolio.periods[-1] + 1 in span for span in spans)
        key = session.key(f"policy {name}")
        if st.toggle(widgets.plain(name), scenario.policies.get(name, dated), key) != dated:
            switched[name] = not dated
    return switched


def _segment_shocks(session: Session, scenario: Scenario, drivers: list[str]) -> Scenario:
    """Shocks that only some loans feel, on top of the national path."""
    portfolio = session.portfolio
    economy = portfolio.economy
    key = session.key

    def adopt(changed: Scenario) -> None:
        session.analysis.with_view().projection(changed)  # an impossible one is refused here
        session.choose(scenario=changed)
        st.rerun()

    for place, shock in enumerate(scenario.shocks):
        words = (
            scenario_words.shock_words(shock, portfolio.calendar, economy) if shock.where else ""
        )
        if words and st.button(
            widgets.plain(f"Remove: {words}"), key(f"drop {place}"), type="tertiary"
        ):
            adopt(replace(scenario, shocks=scenario.shocks[:place] + scenario.shocks[place + 1 :]))
    if not (fold := widgets.fold("Shock one segment")).open:
        return scenario
    with fold, widgets.guarded():
        titles = {name: economy.title(name) for name in drivers}
        name = widgets.pick("Series", titles, None, key("segment series"))
        relative = economy.series[name].compounding
        label = "Further change (%)" if relative else "Further change (points)"
        size = st.number_input(label, value=-20.0 if relative else 3.0, key=key(f"size {name}"))
        rule = _segment(session)
        if st.button("Add the shock", disabled=rule is None or not size):
            change = size / 100 if relative else size * economy.point(name)
            timing = _timing_of(session, scenario)
            shock = replace(timing, series=name, change=change, relative=relative, where=rule)
            adopt(replace(scenario, shocks=(*scenario.shocks, shock)))
    return scenario


def _segment(session: Session) -> Rule | None:
    analysis = session.analysis.with_view()
    names = choices.shockable(analysis)
    if not names:
        return None
    column = widgets.pick("For the loans whose", names, None, session.key("segment column"))
    key = session.key(f"segment of {column}")
    if levels := choices.pick_list(analysis, column):
        chosen = st.multiselect("Is one of", list(levels), format_func=levels.__getitem__, key=key)
        return Rule(column, "=", tuple(chosen)) if chosen else None
    side = widgets.pick("Is", {">": "Over", "<": "Under"}, None, f"{key} side")
    limit = st.number_input("Value", value=None, format="%g", key=key)
    return None if limit is None else Rule(column, side, (f"{limit:.12g}",))  # type: ignore[arg-type]


def _retimed(session: Session, scenario: Scenario) -> Scenario:
    """With every shock timed as the boxes say, once one of them is changed."""
    if not (fold := widgets.fold(f"Timing ({session.portfolio.calendar.frequency}s)")).open:
        return scenario
    key = session.key
    was = _timing_of(session, scenario)
    with fold:
        st.caption("Of the series that have no path of their own, and of shocks to segments.")
        timing: dict[str, Any] = {
            "ramp": st.number_input("Builds up over", 1, None, was.ramp, key=key("ramp")),
            "hold": widgets.optional_number(
                "Stays for", 0, None, was.hold, key=key("hold"), placeholder="For good"
            ),
            "fade": st.number_input("Recovers over", 1, None, was.fade, key=key("fade")),
        }
    if replace(was, **timing) != was:
        st.session_state[key("timing")] = Shock("", 0.0, **timing)
        shocks = tuple(replace(each, **timing) for each in scenario.shocks)
        session.choose(scenario=replace(scenario, shocks=shocks))
        st.rerun()
    return scenario
