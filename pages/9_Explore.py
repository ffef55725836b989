"""Explore: where the risk is, how it has changed, why, and whom to call first."""

import streamlit as st

from pages.parts import widgets
from pages.parts.explore import change_views
from pages.parts.explore.strata_view import strata_view
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore.report import book_words as words
from riskcore.report.formats import describe

_ORDERS = ("expected_loss", "pd", "pd_change", "exposure", "ltv")


def loans(session: Session) -> None:
    """The loans in view. Picking one opens it on the Loan page."""
    table = session.analysis.watchlist()
    orders = {name: describe(name, table[name])[0] for name in _ORDERS if name in table}
    headline = st.container()
    if orders:
        order = widgets.pick("Highest first", orders, None, session.key("order"), width=260)
        table = table.sort_values(order, ascending=False, ignore_index=True)
    with headline:
        widgets.answer(words.watchlist_summary(table))
    if not session.portfolio.timed or "pd" not in table:
        widgets.table(table, "Loans in view")
        return
    st.caption("Click a loan to open it. Loans in default have no PD, and come last.")
    key = session.key(f"loans {session.study.view!r}")
    picked = widgets.table(
        table, "Loans in view", key=key, on_select="rerun", selection_mode="single-cell"
    )
    for row, _ in picked.selection.cells if picked else ():
        st.switch_page("pages/7_Loan.py", query_params={"loan": table["loan"][row]})
    widgets.warnings(session.analysis.carried_notes(with_model=True))


_VIEWS = {
    "Where the risk is": strata_view,
    "Over time": change_views.over_time,
    "New lending": change_views.new_lending,
    "Migration": change_views.migration,
    "Why it changed": change_views.movement,
    "Loans": loans,
}


def draw(session: Session) -> None:
    """A tab for each question that the data can answer."""
    names = list(_VIEWS) if session.portfolio.timed else ["Where the risk is", "Loans"]
    for name in widgets.open_tab(names, "explore_tab"):
        with guarded():
            _VIEWS[name](session)


page("Explore", draw)
