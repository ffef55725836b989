"""Data: load files, confirm how they are read, and see what was found."""

from functools import partial

import streamlit as st

from pages.parts import widgets
from pages.parts.data import remedies, uploads
from pages.parts.data.forms import definitions_form, periods_form
from pages.parts.data.preview import preview, words_and_choices
from pages.parts.data.simulating import simulate
from pages.parts.data.study_file import open_study, study_file
from pages.parts.session import Pending, Session
from pages.parts.shell import page
from riskcore.messages import Question
from riskcore.report import tables, words
from riskcore.report.figures.forecast import macro_path
from riskcore.report.formats import as_csv, as_text


def quality(session: Session) -> None:
    """The rows that were left out, changed or found odd."""
    found = session.portfolio.quality
    st.write(words.quality_summary(session.portfolio))
    widgets.table(found.table(), "Data quality")
    widgets.download(lambda: as_csv(found.loans()), "The loans concerned", "findings_by_loan.csv")
    widgets.download(lambda: as_csv(found.accounts_table()), "The accounts", "accounts.csv")
    widgets.open_folds(
        {"Covariates": partial(covariates, session), "Macro series": partial(macro, session)}
    )


def covariates(session: Session) -> None:
    """What models may use."""
    widgets.table(tables.covariates(session.portfolio), "Covariates")


def macro(session: Session) -> None:
    """The macro series, one drawn."""
    portfolio = session.portfolio
    if not portfolio.economy.series:
        st.write("There are no macro series. Load a macro file to backtest and stress with them.")
        return
    name = widgets.pick("Series", list(portfolio.economy.series), None, session.key("series"))
    widgets.chart(macro_path([], name, portfolio), "Macro series")
    widgets.table(tables.macro(portfolio.economy, portfolio.calendar), "Macro series")


def reading(session: Session) -> None:
    """What the preview does not show: words, sheets, periods, and the reading as a table."""
    words_and_choices(session)
    periods_form(session)
    widgets.open_folds(
        {
            "The whole reading, with its reasons": partial(whole_reading, session),
            "Templates of files": uploads.templates,
            "A household survey": partial(uploads.survey, session),
        }
    )


def whole_reading(session: Session) -> None:
    """Every line of the reading, with its reason."""
    widgets.table(tables.reading(session.portfolio.reading), "Reading")


def pending(session: Session, upload: Pending) -> None:
    """Why files are not loaded yet, with the controls that can put that right."""
    error = upload.error
    st.error(widgets.plain(error), icon=":material/error:")
    if error.remedy and not isinstance(error, Question):
        remedies.control(session, error.remedy, "remedy")
    if isinstance(error, Question):
        with widgets.guarded():
            stated = upload.study.definitions
            if answered := remedies.question_form(error, stated, session.key("question")):
                session.redefine(answered)
                st.rerun()
    st.info(
        "The upload is not loaded yet. Add a file, or correct the choices below. "
        f"The other pages still show {widgets.plain(session.portfolio.name)}."
    )
    widgets.warnings(session.carried)
    preview(session)
    words_and_choices(session)
    periods_form(session)
    st.button("Discard this upload", on_click=session.discard_pending)
    open_study(session)


def draw(session: Session) -> None:
    """The upload boxes, the files as they were understood, and the forms that change that."""
    uploads.uploads(session)
    uploads.question(session)
    if session.pending:
        pending(session, session.pending)
        return
    portfolio = session.portfolio
    widgets.answer(words.portfolio_summary(portfolio))
    widgets.warnings([*session.carried, *session.analysis.notes])
    accounts = tables.accounts(portfolio)
    for place, (title, table) in zip(st.columns(2), accounts.items(), strict=False):
        place.table(
            as_text(table).rename(columns={"Line": title}).map(widgets.plain),
            hide_index=True,
            border="horizontal",
        )
    preview(session)
    if saved := session.study.saved_for(session.study.spec):
        st.success(widgets.plain(f"A study is open, with its model fitted to {saved.data.name}."))
    widgets.remarks([*session.carried, *portfolio.notes], "What was found")
    sections = {
        "Reading": reading,
        "Definitions": definitions_form,
        "Quality": quality,
        "Simulate": simulate,
        "Study": study_file,
    }
    for name in widgets.open_tab(list(sections), "data_tab"):
        sections[name](session)
    if st.button("Start again", help="Forget uploads and choices."):
        session.replace_book("the starting data", Session.restart)
        st.rerun()


page("Data", draw)
