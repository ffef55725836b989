"""The frame around every page: menu, title, data source and error handling."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import streamlit as st

from pages.parts.access import admit
from pages.parts.explanations import explain
from pages.parts.session import Session
from pages.parts.visits import current_session
from pages.parts.widgets import plain, start_page, warnings
from riskcore import RiskcoreError
from riskcore.messages import Caution, Unsupported, count

MENU = {
    "Book": {
        "Overview": ("app.py", "dashboard"),
        "Data": ("pages/1_Data.py", "upload_file"),
    },
    "Model": {
        "Screening": ("pages/2_Screening.py", "filter_alt"),
        "Models": ("pages/3_Models.py", "function"),
        "Hazard curves": ("pages/4_Hazard_curves.py", "show_chart"),
        "Backtests": ("pages/5_Backtests.py", "history"),
    },
    "Outlook": {
        "Scenarios": ("pages/6_Scenarios.py", "tune"),
        "Loan": ("pages/7_Loan.py", "home"),
        "Report": ("pages/8_Report.py", "description"),
    },
}
PAGES = {title: script for group in MENU.values() for title, (script, _) in group.items()}
_SHOWS_DATA_WARNINGS = ("Overview", "Data", "Report")

# On a tablet, charts go under one another and controls keep a usable width.
_NARROW = """<style>@media (max-width: 1000px) {
  [data-testid=stColumn] { flex: 1 1 0; min-width: 170px }
  [data-testid=stColumn]:has([data-testid=stPlotlyChart], [data-testid=stMetric]) {
    flex: 9 1 0; min-width: 320px
  }
}</style>"""


@contextmanager
def guarded() -> Iterator[None]:
    """Turn a failure into a message, and let the rest of the page go on."""
    try:
        yield
    except Unsupported as lack:
        st.info(plain(lack), icon=":material/info:")
    except RiskcoreError as error:
        st.error(plain(error), icon=":material/error:")
    except Exception:
        logging.getLogger("riskcore").exception("A page failed")
        st.error(
            "riskcore failed to work this out. Your data and choices are kept; try other "
            "settings. The details to report are in the server's log.",
            icon=":material/bug_report:",
        )


def page(title: str, draw: Callable[[Session], None]) -> None:
    """Every page calls this first, since a deep link runs the page and nothing else."""
    st.set_page_config(f"{title} · riskcore", layout="wide", initial_sidebar_state=220)
    user = admit()
    st.html(_NARROW)
    with st.sidebar:
        st.header("riskcore", anchor=False)
        for group, links in MENU.items():
            with st.container(gap=None):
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
    st.title(title, anchor=False)
    source = st.empty()
    with st.container():
        if explained:
            explain(title)
    with guarded():
        with st.container():
            session = current_session(user)
        session.page = title
        source.caption(f"Data: {plain(session.portfolio.name)}")
        start_page()
        with st.container():
            if title not in _SHOWS_DATA_WARNINGS:
                _data_warnings(session)
        draw(session)


def _data_warnings(session: Session) -> None:
    """They bear on every figure, so every page has them, folded to leave room for its answer."""
    if found := [note for note in session.analysis.notes if isinstance(note, Caution)]:
        label = f"{count(len(found), 'warning')} about the data"
        with st.expander(label, icon=":material/warning:"):
            warnings(found)
