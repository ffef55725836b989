"""Report: the whole study as an HTML file, a workbook and a study file."""

import streamlit as st

from pages.parts import widgets
from pages.parts.data.study_file import save_study
from pages.parts.session import Session
from pages.parts.shell import page
from riskcore.report.document import build_report
from riskcore.report.html import as_html
from riskcore.report.workbook import as_workbook


def draw(session: Session) -> None:
    portfolio = session.portfolio
    study = session.study.with_stress(portfolio)
    widgets.answer("Everything as it is set on the other pages, in files to keep or send.")
    report = session.data.remember(
        "Writing the report",
        (study, session.model_key),
        lambda progress: build_report(portfolio, study, progress, session),
    )
    with st.container(horizontal=True):
        widgets.download(lambda: as_html(report), "Report (HTML)", "report.html", "primary")
        widgets.download(
            lambda: as_workbook(report), "Workbook (Excel)", "report.xlsx", "secondary"
        )
        save_study(session, "secondary")
    *results, _, script = report.sections
    for section in results:
        st.markdown(f"**{section.title}.** {widgets.plain(section.answer)}")
    widgets.warnings(report.warnings)
    st.expander("The Python script that reproduces it").code(script.code)


page("Report", draw)
