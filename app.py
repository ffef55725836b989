"""Overview: the book's headline figures, the segments that stand out, and its record."""

import streamlit as st

from pages.parts import widgets
from pages.parts.session import Session
from pages.parts.shell import PAGES, page
from pages.parts.view_bar import show
from pages.parts.widgets import guarded
from riskcore.analysis import Overview
from riskcore.report import book_words, words
from riskcore.report.choices import VINTAGE
from riskcore.report.figures import curves as curve_figures
from riskcore.report.figures import portfolio as portfolio_figures


def standing_out(session: Session, result: Overview) -> None:
    """The riskiest segments and those that worsened most, each a way into Explore."""
    titles = {"most risk": "Most risk for their size", "worsened": "Worsened most in a year"}
    groups = list(result.segments.groupby("kind", sort=False))
    for column, (kind, rows) in zip(st.columns(2), groups, strict=False):
        with column, st.container(gap="xxsmall"):
            st.subheader(titles[kind], anchor=False)
            for index, row in rows.iterrows():
                text = widgets.plain(
                    book_words.segment_summary(
                        row, "expected_loss" in result.now, session.portfolio
                    )
                )
                if st.button(
                    text, f"segment {index}", type="tertiary", icon=":material/arrow_forward:"
                ):
                    show(session, session.study.view.within(*row["rules"]))
                    st.switch_page(PAGES["Explore"])


def record(session: Session) -> None:
    """The default rate, vintage curves and size of the loans in view."""
    analysis = session.analysis
    calendar = session.portfolio.calendar
    history = analysis.history()
    left, right = st.columns(2)
    with left:
        st.subheader("Default rate", anchor=False)
        widgets.chart(portfolio_figures.default_rate(history, calendar), "Default rate over time")
    with right, guarded():
        st.subheader("Vintage curves", anchor=False)
        vintages = analysis.cumulative_default(VINTAGE)
        figure = curve_figures.curves(vintages, "cumulative_default", calendar, False, 340)
        widgets.chart(figure, "Cumulative default by vintage")
    st.subheader("Size of the book", anchor=False)
    st.caption(widgets.plain(f"The file has {words.portfolio_summary(session.portfolio)}"))
    widgets.chart(portfolio_figures.exposure(history, calendar), "Exposure over time")
    with st.expander("History by period"):
        widgets.table(history, "History")


def draw(session: Session) -> None:
    """The headline figures and the segments that stand out, above the book's record."""
    analysis = session.analysis
    portfolio = analysis.portfolio
    headline = st.container()
    # The range and the charts take many passes over the loans, so a narrowed view folds them.
    narrowed = portfolio.timed and session.study.view.where
    fold = widgets.fold("The range and the history of these loans") if narrowed else None
    in_full = fold.open if fold else portfolio.timed
    if in_full:
        with fold or st.container():
            record(session)
    if not portfolio.timed:
        st.page_link(PAGES["Screening"], label="See which covariates tell them apart")
        st.page_link(PAGES["Models"], label="Fit and compare models")

    # Last, so that the charts are up while the model is fitted.
    with headline, guarded():
        result = analysis.overview()
        widgets.answer(book_words.overview_summary(result, portfolio))
        widgets.metrics(book_words.headlines(result, portfolio), neutral=["Exposure"])
        caption = st.container()
        if portfolio.timed:
            book = analysis.reconciliation()
            with st.expander(widgets.plain(words.book_summary(book))):
                widgets.table(book, "Reconciliation")
        standing_out(session, result)
        widgets.warnings([*result.notes, *analysis.view_notes("period by period")])
        notes = list(result.notes)
        said = (
            []
            if result.before is None
            else ["Changes are on a year before; Explore says why the allowance changed."]
        )
        if in_full and "pd" in result.now:
            uncertainty = analysis.uncertainty()
            said.append(words.range_summary(uncertainty))
            notes += uncertainty.notes
        caption.caption(widgets.plain(" ".join(said)))
        widgets.remarks(notes)


page("Overview", draw)
