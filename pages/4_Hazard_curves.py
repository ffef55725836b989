"""Hazard curves: observed and fitted, by loan age or calendar time, and for what-if borrowers."""

from typing import Any

import streamlit as st

from pages.parts import widgets
from pages.parts.models.comparison import with_families
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore.report import choices, curve_words, tables
from riskcore.report.figures import curves as figures
from riskcore.report.formats import value_name

_MEANINGS = {
    "cumulative_default": "The share of loans that have defaulted, with prepayment competing.",
    "hazard": "The share of the loans at risk that default.",
    "survival": "The share of loans that have neither defaulted nor prepaid.",
    "kaplan_meier": "The share not defaulted if no loan could prepay. It overstates default.",
    "prepayment_hazard": "The share of the loans at risk that prepay.",
}
_AXES: dict[Any, str] = {"age": "Loan age", "period": "Calendar time"}


def life_table(session: Session, headline: Any, by: str | None) -> None:
    """Observed curves with their bands, under the model's and any other family's."""
    analysis = session.analysis
    with st.container(horizontal=True):
        measure = widgets.pick("Curve", figures.MEASURES, None, session.key("measure"))
        axis = widgets.pick("Against", _AXES, None, session.key("axis"))
        others = with_families(session, "Overlay families", "overlay")
    table = analysis.curves(by, axis)
    with headline:
        widgets.answer(curve_words.curves_summary(table, analysis.portfolio, measure))
    overlays = {name: analysis.with_spec(spec).curves(by, axis) for name, spec in others.items()}
    figure = figures.curves(table, measure, analysis.portfolio.calendar, overlays=overlays)
    widgets.chart(figure, "Observed and fitted")
    st.caption(
        f"{_MEANINGS[measure]} Broken lines are models; bands, drawn for up to "
        f"{figures.MOST_BANDS} segments, are 95% intervals. Where ages are many, a hazard's points "
        f"pool neighbouring ones. {curve_words.CURVES_CAPTION}"
    )
    widgets.warnings(analysis.carried_notes(with_model=True))
    counts = ["segment", axis, "at_risk", "defaults", "prepayments"]
    shown = [measure, f"{measure}_low", f"{measure}_high", f"fitted_{measure}"]
    widgets.table(table, "Life table", counts + shown)


def smoothed(session: Session, headline: Any, by: str | None) -> None:
    """The observed default hazard by age, smoothed."""
    portfolio = session.portfolio
    bandwidth = widgets.optional_number(
        f"Bandwidth ({portfolio.calendar.frequency}s)",
        2,
        120,
        None,
        key=session.key("bandwidth"),
        placeholder="Automatic",
        help="How far the smoothing reaches to each side of an age.",
        width=220,
        persist_state="session",
    )
    result = session.analysis.smoothed_hazard(by, bandwidth)
    with headline:
        widgets.answer(curve_words.smoothed_hazard_summary(result, portfolio))
    widgets.chart(figures.smoothed_hazard(result.table, portfolio.calendar), "Smoothed hazard")
    st.caption(f"No model is used. Bands are 95% intervals. {curve_words.CURVES_CAPTION}")
    widgets.warnings(result.notes)
    widgets.table(result.table, "Smoothed hazard")
    widgets.remarks(result.notes)


def distributions(session: Session, headline: Any, by: str | None) -> None:
    """Four shapes of the time to default, against what was observed."""
    analysis = session.analysis
    result = analysis.lifetime_distributions(by)
    with headline:
        widgets.answer(curve_words.distributions_summary(result))
    if names := list(result.curves["segment"].unique()):
        segment = names[0]
        if by:
            segment = widgets.pick("Segment", names, None, session.key(f"of {by}"), width=300)
        observed = analysis.life_table(by)
        observed = observed[observed["segment"] == segment]
        fitted = result.curves[result.curves["segment"] == segment]
        for column, measure in zip(st.columns(2), ("hazard", "kaplan_meier"), strict=True):
            figure = figures.distributions(observed, fitted, measure, analysis.portfolio.calendar)
            with column:
                widgets.chart(figure, f"Distributions against {figures.MEASURES[measure]}")
    widgets.warnings(result.notes)
    widgets.table(result.table, "Distributions by AIC")
    widgets.remarks(result.notes, expanded=True)


def age_baseline(session: Session, headline: Any) -> None:
    """The model's effect of age by itself."""
    analysis = session.analysis
    table = analysis.age_baseline()
    with headline:
        widgets.answer(
            curve_words.age_baseline_summary(table, analysis.model(), analysis.portfolio)
        )
    widgets.chart(figures.age_baseline(table, analysis.portfolio.calendar), "Age baseline")
    st.caption(
        "The typical loan at each age, with its LTV and the economy fixed. An observed curve "
        "differs: it also has falling LTVs, the cycle, and the loss of the weakest borrowers. "
        "The curve is held level where old loans are few. Choose its shape on Models."
    )
    widgets.table(table, "Age baseline")


def borrowers(session: Session, headline: Any) -> None:
    """The typical loan's PD, with one covariate varied."""
    analysis = session.analysis
    calendar = analysis.portfolio.calendar
    names = choices.editable(analysis.portfolio, analysis.model())
    title = analysis.portfolio.title
    name = widgets.pick(
        "Covariate", {each: title(each) for each in names}, None, session.key("what if"), width=300
    )
    table = analysis.what_if_curves(name)
    widgets.chart(figures.what_if(table, name, calendar), "Cumulative PD by quintile")
    st.caption(
        "Today's typical active loan, whatever the view, under the baseline, with this covariate "
        "at the middle of each fifth of the book."
    )
    values = analysis.with_view().loan_values()
    used = choices.worth_editing(analysis.portfolio, analysis.model())
    said = (
        f"{title(each)} {value_name(value)}" for each in used if (value := values[each]) is not None
    )
    st.caption(widgets.plain(f"That loan: {'; '.join(said)}."))
    after_a_year = table[table["step"] == calendar.per_year]
    with headline:
        widgets.answer(curve_words.what_if_summary(after_a_year, title(name)))
    st.subheader("PD over the next 12 months", anchor=False)
    widgets.table(after_a_year.drop(columns="step"), "12-month PD by quintile")
    past = analysis.what_if_by_period(name)
    st.subheader("The same loan in past periods", anchor=False)
    widgets.chart(figures.what_if_by_period(past, name, calendar), "PD by quintile and period")
    st.caption("Its 12-month PD in the economy that followed, with no common factor.")
    widgets.table(tables.by_period(past, calendar), "PD by quintile and period")


def draw(session: Session) -> None:
    """Default by loan age, for all loans or by segment, and for the typical loan."""
    session.portfolio.require_history("Curves by loan age")
    headline = st.container()
    notes = session.analysis.curve_notes()
    widgets.warnings(notes)
    for note in (note for note in notes if note.kind == "method"):
        st.caption(widgets.plain(note))
    by_segment = {
        "Observed and fitted": life_table,
        "Smoothed hazard": smoothed,
        "Distributions": distributions,
    }
    typical = {"Age baseline": age_baseline, "What if": borrowers}
    for name in widgets.open_tab([*by_segment, *typical], "curve_tab"):
        with guarded():
            if name in typical:
                typical[name](session, headline)
                widgets.warnings(session.analysis.carried_notes(with_model=True))
            else:
                segments = choices.segments_or_all(session.portfolio)
                by = widgets.pick("Segment by", segments, None, session.key("segment"), width=300)
                by_segment[name](session, headline, by)


page("Hazard curves", draw)
