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
    """The downloads, above each section's answer."""
    widgets.answer("Everything as it is set on the other pages, in files to keep or send.")
    study = session.study.with_stress(session.portfolio)
    report = build_report(session.analysis.with_study(study))
    with st.container(horizontal=True):
        widgets.download(lambda: as_html(report), "Report (HTML)", "report.html", "primary")
        widgets.download(
            lambda: as_workbook(report), "Workbook (Excel)", "report.xlsx", "secondary"
        )
        save_study(session, "secondary", backtest=True)
    st.write(widgets.plain(report.summary.answer))
    widgets.titled_tables(report.summary.tables)
    for section in report.results:
        st.markdown(f"**{section.title}.** {widgets.plain(section.answer)}")
    widgets.warnings(report.warnings)
    st.expander("The Python script that reproduces it").code(report.script.code)


page("Report", draw)
