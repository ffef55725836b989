"""How the book has changed, and why its allowance has."""

from dataclasses import replace

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import divert_studies
from pages.parts.progress import working
from pages.parts.session import Session
from riskcore import Analysis
from riskcore.readers.portfolios import build_portfolio, open_files
from riskcore.report import book_words as words
from riskcore.report import choices
from riskcore.report.figures import book as figures
from riskcore.report.formats import describe

_UNITS = {"shares": "Share of each row", "loans": "Loans", "exposure": "Exposure"}
_QUALITIES = ("ltv", "score", "interest_rate", "amount_lent", "loans")


def over_time(session: Session) -> None:
    """Default and prepayment rates, arrears and the mix, by period and segment."""
    analysis = session.analysis
    calendar = session.portfolio.calendar
    whole = analysis.over_time()
    widgets.answer(words.trend_summary(whole, session.portfolio))
    segments = {None: "All loans"} | {
        name: session.portfolio.title(name) for name in choices.trend_columns(analysis)
    }
    by = widgets.pick("Segment by", segments, None, session.key("trend"), width=260)
    table = analysis.over_time(by)
    charts = {
        "Default rate": figures.trend(table, "default_rate", calendar),
        "Prepayment rate": figures.trend(table, "prepayment_rate", calendar),
        "Arrears": figures.arrears(whole, calendar),
    }
    if by:
        charts["Mix"] = figures.trend(table, "share", calendar)
        charts["Late or in default"] = figures.trend(table, "late", calendar)
    columns = st.columns(2)
    for index, (title, figure) in enumerate(charts.items()):
        with columns[index % 2]:
            st.subheader(title, anchor=False)
            widgets.chart(figure, f"{title} over time")
    notes = analysis.view_notes("period by period")
    widgets.warnings(notes)
    st.caption("An exit counts in the segment in which its loan began the period.")
    widgets.table(table.sort_index(ascending=False, kind="stable"), "Over time")
    widgets.remarks(notes)


def new_lending(session: Session) -> None:
    """Each year's lending: its quality beside its record."""
    table = session.analysis.new_lending()
    widgets.answer(words.lending_summary(table))
    known = {name: describe(name, table[name])[0] for name in _QUALITIES if name in table}
    if table.empty:
        return
    quality = widgets.pick("Quality", known, None, session.key("quality"), width=260)
    left, right = st.columns(2)
    with left:
        widgets.chart(figures.lending(table, quality), "The quality of each year's lending")
    with right:
        record = "early_default_rate" if "early_default_rate" in table else "defaulted_so_far"
        widgets.chart(figures.lending(table, record), "Its default rate")
    widgets.table(table, "New lending")
    st.caption(
        "Qualities are those at origination where the file has them, and otherwise those when "
        "first seen. Loans that left before the file starts are missing from old vintages."
    )
    widgets.warnings(session.analysis.curve_notes())


def _start(session: Session) -> str | None:
    """The earlier of two dates; None is a year before the view's."""
    portfolio = session.analysis.dated()
    labels = [str(portfolio.calendar.label(period)) for period in reversed(portfolio.periods[:-1])]
    dates = {None: "A year before, or the study's date"} | {label: label for label in labels}
    return widgets.pick("From", dates, None, session.key(f"from {labels[:1]}"), width=280)


def migration(session: Session) -> None:
    """Where the loans of an earlier date stand now."""
    headline = st.container()
    with st.container(horizontal=True):
        names = choices.migration_columns(session.analysis)
        by = widgets.pick("Between", names, None, session.key("classes"), width=200)
        start = _start(session)
        unit = widgets.pick("As", _UNITS, None, session.key("unit"), width=200)
    result = session.analysis.migration(by, start)
    with headline:
        widgets.answer(words.migration_summary(result))
    widgets.chart(figures.migration(result, unit), "Migration")
    widgets.table(result.table, "Migration")
    widgets.warnings(result.notes)
    widgets.remarks(result.notes)


def movement(session: Session) -> None:
    """The waterfall and the roll-forward by stage, within the history or from an earlier file."""
    headline = st.container()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        start = None if session.earlier else _start(session)
        with st.popover("From an earlier file"), widgets.guarded():
            _earlier_file(session)
        if session.earlier:
            name = widgets.plain(f"Forget {session.earlier.portfolio.name}")
            st.button(name, on_click=setattr, args=(session, "earlier", None), type="tertiary")
    analysis = session.analysis
    earlier = session.earlier and session.earlier.with_study(
        analysis.fitted_study(), analysis.progress
    )
    result = analysis.movement(start, earlier)
    with headline:
        widgets.answer(words.movement_summary(result))
    st.caption(
        "The allowance is 12 months' loss in stage 1, lifetime loss in stages 2 and 3, and any "
        "overlays, so it moves otherwise than Overview's 12-month loss. It ends at the view's date."
    )
    session.under = "as weighted on Provisions"
    widgets.chart(figures.movement(result), "From the opening to the closing allowance")
    widgets.table(result.table, "Roll-forward")
    widgets.warnings(result.notes)
    widgets.remarks(result.notes, "Method", expanded=True)


def _earlier_file(session: Session) -> None:
    """It is read as the loaded one was, with the same macro files."""
    key = session.key(f"earlier {session.earlier is None}")
    if uploads := st.file_uploader("Earlier loan files", accept_multiple_files=True, key=key):
        divert_studies(session, *uploads)
        loaded = session.data.files
        files = replace(open_files(uploads, None, None), macro=loaded.macro)
        with working("Reading the earlier file") as progress:
            session.earlier = Analysis(build_portfolio(files, session.study.definitions, progress))
        st.rerun()
