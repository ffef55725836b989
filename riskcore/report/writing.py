"""Writing a study's report to files."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from riskcore.analysis import Analysis
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Progress, RiskcoreError, silent
from riskcore.report.document import Report, build_report
from riskcore.report.files import check_target
from riskcore.report.html import as_html
from riskcore.report.workbook import as_workbook
from riskcore.resources import write_file
from riskcore.study import Study

_WRITERS = {".html": as_html, ".xlsx": as_workbook}


def write_report(
    portfolio: Portfolio, study: Study, *paths: str | PathLike[str], progress: Progress = silent
) -> Report:
    """Write the report to each path, as HTML or as a workbook by its ending."""
    files = [Path(path) for path in paths]
    return write_analysis(Analysis(portfolio, study, progress=progress), files)


def write_analysis(analysis: Analysis, files: Sequence[Path]) -> Report:
    """As `write_report`, from an analysis that may hold some of the results already."""
    sources = analysis.portfolio.sources
    inputs = [name for kind in ("loans", "macro", "survey") for name in sources.get(kind, ())]
    for file in files:
        if file.suffix.lower() not in _WRITERS or not file.parent.is_dir():
            raise RiskcoreError(
                f"Cannot write {file}. Name an .html or .xlsx file in a folder that exists."
            )
        check_target(file, inputs)
    report = build_report(analysis)
    for file in files:
        write_file(file, _WRITERS[file.suffix.lower()](report))
    return report
