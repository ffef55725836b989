"""The frame around every page: menu, title, data source and error handling."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from pages.parts.access import admit
from pages.parts.data.remedies import control
from pages.parts.explanations import explain
from pages.parts.session import VIEWED_PAGES, Session
from pages.parts.undo import remember, undo_button
from pages.parts.view_bar import follow_address, view_bar
from pages.parts.visits import current_session
from pages.parts.widgets import guarded, plain, start_page, warnings
from riskcore.analysis.ahead import likely_next
from riskcore.background import BACKGROUND
from riskcore.messages import Caution, count
from riskcore.report.book_words import context

MENU = {
    "Book": {
        "Overview": ("app.py", "dashboard"),
        "Data": ("pages/1_Data.py", "upload_file"),
        "Explore": ("pages/9_Explore.py", "explore"),
    },
    "Model": {
        "Screening": ("pages/2_Screening.py", "filter_alt"),
        "Models": ("pages/3_Models.py", "function"),
        "Hazard curves": ("pages/4_Hazard_curves.py", "show_chart"),
        "Backtests": ("pages/5_Backtests.py", "history"),
    },
    "Outlook": {
        "Scenarios": ("pages/6_Scenarios.py", "tune"),
        "Provisions": ("pages/10_Provisions.py", "account_balance"),
        "Loan": ("pages/7_Loan.py", "home"),
        "Report": ("pages/8_Report.py", "description"),
        "Review": ("pages/11_Review.py", "fact_check"),
    },
}
PAGES = {title: script for group in MENU.values() for title, (script, _) in group.items()}
_SHOWS_DATA_WARNINGS = ("Overview", "Data", "Report")

# On a tablet, charts go under one another, and a column of controls becomes rows above them.
_NARROW = """<style>@media (max-width: 1000px) {
  [data-testid=stColumn] { flex: 1 1 0; min-width: 170px }
  [data-testid=stColumn]:has([data-testid=stPlotlyChart], [data-testid=stMetric]) {
    flex: 9 1 0; min-width: 420px
  }
  [data-testid=stColumn]:has(> div > div > [data-testid=stAlert]) { flex-grow: 9 }
  div:has(> [class*=st-key-tiny-chart]) { min-width: 260px !important }
  .st-key-controls, .st-key-levers { flex-flow: row wrap !important; align-items: end }
  .st-key-controls > *, .st-key-levers > * { flex: 1 1 170px !important; min-width: 170px }
  .st-key-controls > :has(.st-key-levers) { flex-basis: 100% !important }
  :is(.st-key-controls, .st-key-levers) > :has(> div > details[open]) {
    flex-basis: 100% !important
  }
}
[data-testid=stMainBlockContainer] { padding-top: 3.4rem }
[data-testid=stBaseButton-tertiary] p { text-align: left }
div:has(> [class*=st-key-tiny-chart]) { flex: 1 1 170px !important; min-width: 170px }
div:has(> [class*=st-key-small-chart]) { flex: 1 1 300px !important; min-width: 300px }
</style>"""


def page(title: str, draw: Callable[[Session], None]) -> None:
    """Every page calls this first, since a deep link runs the page and nothing else."""
    st.set_page_config(f"{title} · riskcore", layout="wide", initial_sidebar_state=220)
    user = admit()
    st.html(_NARROW)
    with st.sidebar:
        st.header("riskcore", anchor=False)
        for group, links in MENU.items():
            with st.container(gap="xxsmall"):
                st.caption(group)
                for label, (script, icon) in links.items():
                    st.page_link(script, label=label, icon=f":material/{icon}:")
        explained = st.toggle(
            "Explain",
            key="explain",
            persist_state="session",
            help="Adds each page's method and formula.",
        )
        if user:
            st.button("Log out", on_click=st.logout, type="tertiary")
    with st.container(horizontal=True, vertical_alignment="center"):
        st.title(title, anchor=False)
        undo = st.container(width="content")
    source = st.empty()
    with st.container():
        if explained:
            explain(title)
    session = None
    with guarded(), BACKGROUND.giving_way():
        with st.container():
            session = current_session(user)
        session.page, session.under = title, ""
        if not session.steps:
            remember(session)
        if session.to_review:
            session.to_review = False
            st.switch_page(PAGES["Review"])
        start_page(partial(control, session) if title != "Review" else lambda *_: None)
        if title != "Review":  # which is of studies, whatever loans are loaded
            source.caption(_context(session))
            with st.container():
                follow_address(session)
                if title in VIEWED_PAGES:
                    view_bar(session, date_only=title == "Loan")
            with st.container():
                if title not in _SHOWS_DATA_WARNINGS:
                    _data_warnings(session)
        draw(session)
        if title != "Review":
            source.caption(_context(session))  # again, since the controls may have moved
            # Not the session's own analysis, whose progress bar belongs to this page.
            analysis = session.data.analysis.with_study(session.study)
            BACKGROUND.plan(id(session), likely_next(analysis))
    if session:
        undo_button(session, undo)


def _context(session: Session) -> str:
    """Whose figures a page shows: the data and its date, the view, the model and the scenario."""
    applies = session.page in VIEWED_PAGES and session.page != "Loan"
    return plain(context(session.portfolio, session.study, applies, session.under))


def _data_warnings(session: Session) -> None:
    """They bear on every figure, so every page has them, folded to leave room for its answer."""
    notes = session.analysis.notes
    warnings(note for note in notes if note.kind == "other data")
    found = [note for note in notes if isinstance(note, Caution) and note.kind != "other data"]
    if found:
        label = f"{count(len(found), 'warning')} about the data"
        with st.expander(label, icon=":material/warning:"):
            warnings(found)
