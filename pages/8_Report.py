"""Report: the whole study as an HTML file, a workbook and a study file."""

from functools import cache, partial

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import save_study
from pages.parts.session import Session
from pages.parts.shell import page
from pages.parts.widgets import guarded
from riskcore import Analysis
from riskcore.messages import silent
from riskcore.report import tables
from riskcore.report.document import book_answer, build_report
from riskcore.report.html import as_html
from riskcore.report.sections import validation
from riskcore.report.workbook import as_workbook


def key_figures(analysis: Analysis) -> None:
    """The book under each scenario, and the backtest's verdict."""
    st.write(widgets.plain(book_answer(analysis)))
    if analysis.portfolio.timed:
        results = [analysis.projection(each) for each in analysis.study.compared_scenarios]
        widgets.table(tables.projections(results), "Scenarios")
        widgets.warnings(note for each in results for note in each.notes)
        review, verdict = validation(analysis)
        st.write(widgets.plain(" ".join(verdict[:2])))
        widgets.warnings(review.notes)


def preview(analysis: Analysis) -> None:
    """What the report will say."""
    report = build_report(analysis)
    widgets.titled_tables(report.summary.tables)
    for section in report.results:
        st.markdown(f"**{section.title}.** {widgets.plain(section.answer)}")
    widgets.warnings(report.warnings)
    st.subheader("The Python script that reproduces it", anchor=False)
    st.code(report.script.code)


def approval(session: Session) -> None:
    """A box that records who approved the model."""
    with st.popover("Approve the model"), st.form(session.key("approval"), border=False), guarded():
        by = st.text_input("By whom, and when", placeholder="Credit committee, 2024-03")
        st.caption("Every result then says so, and the model is refitted only if you ask.")
        if st.form_submit_button("Approve"):
            session.replace_study(session.analysis.fitted_study().with_approval(by))
            st.rerun()


def draw(session: Session) -> None:
    """The downloads, above the key figures. The report is put together when it is asked for."""
    widgets.answer("The book's results under your choices, in files to keep or send.")
    analysis = session.analysis.with_study(session.study.with_stress(session.portfolio))
    report = cache(partial(build_report, analysis.with_study(analysis.study, silent)))
    with st.container(horizontal=True):
        widgets.download(lambda: as_html(report()), "Report (HTML)", "report.html", "primary")
        widgets.download(
            lambda: as_workbook(report()), "Workbook (Excel)", "report.xlsx", "secondary"
        )
        save_study(session, "secondary", backtest=True)
        approval(session)
    session.under = ", ".join(each.name for each in analysis.study.compared_scenarios)
    with guarded():
        key_figures(analysis)
    widgets.warnings(analysis.notes)
    widgets.open_folds({"Each section's answer, and the script": partial(preview, analysis)})


page("Report", draw)
