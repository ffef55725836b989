"""A report as an Excel workbook: numbers as numbers, and text never as a formula or link."""

import io
import math
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from riskcore.messages import Caution, Note, RiskcoreError
from riskcore.report.document import Report
from riskcore.report.formats import describe
from riskcore.report.sections import Section

_MOST_ROWS = 2**20
_TEXT_COLUMNS = 6  # sentences run across so many columns
_TEXT_WIDTH = 110


def as_workbook(report: Report) -> bytes:
    """The file's content: a summary, then a sheet per section."""
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        _Sheet(book, "Summary").summarise(report)
        for section in report.sections:
            _Sheet(book, section.title).write(section)
    return content.getvalue()


def section_as_workbook(section: Section) -> bytes:
    """One section on a sheet."""
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        _Sheet(book, section.title).write(section)
    return content.getvalue()


def table_as_workbook(table: pd.DataFrame) -> bytes:
    """One table from cell A1, under the same headings as in a CSV file."""
    if len(table) >= _MOST_ROWS:
        raise RiskcoreError(
            f"The table has {len(table):,} rows, more than a sheet holds. Write it as .csv or "
            ".parquet."
        )
    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        _Sheet(book, "Results").grid(table, labels=list(table.columns))
    return content.getvalue()


class _Sheet:
    def __init__(self, book: Workbook, title: str) -> None:
        self.book = book
        self.sheet = book.add_worksheet(title)
        self.row = 0
        self.sheet.set_column(0, 0, 38)
        self.sheet.set_column(1, 40, 16)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)

    def summarise(self, report: Report) -> None:
        """The key figures, each section's answer, and every warning."""
        self._sentence(report.title, bold=True)
        self._sentence(report.subtitle)
        self.write(report.summary)
        self.row += 1
        for section in report.results:
            self._sentence(f"{section.title}: {section.answer}")
        self._notes(report.warnings)

    def write(self, section: Section) -> None:
        """A section's answer, notes, tables and code."""
        self._sentence(section.answer, bold=True)
        self._notes(section.notes)
        for title, table in (section.tables | section.workbook_tables).items():
            if not table.empty:
                self._table(title, table)
        for place, line in enumerate(section.code.splitlines(), self.row + 1):
            self.sheet.write_string(place, 0, line)

    def _notes(self, notes: list[Note]) -> None:
        for note in dict.fromkeys(notes):
            self._sentence(f"Warning: {note}" if isinstance(note, Caution) else str(note))

    def _sentence(self, text: str, bold: bool = False) -> None:
        look = self.book.add_format({"bold": bold, "text_wrap": True, "valign": "top"})
        self.sheet.merge_range(self.row, 0, self.row, _TEXT_COLUMNS - 1, "", look)
        self.sheet.write_string(self.row, 0, text, look)
        self.sheet.set_row(self.row, 15 * (1 + len(text) // _TEXT_WIDTH) + 3)
        self.row += 1

    def _table(self, title: str, table: pd.DataFrame) -> None:
        self.row += 1
        self._sentence(title, bold=True)
        self.grid(table, [describe(name, table[name])[0] for name in table.columns])

    def grid(self, table: pd.DataFrame, labels: list[str]) -> None:
        """A table's cells under these headings."""
        for column, (name, label) in enumerate(zip(table.columns, labels, strict=True)):
            _, style = describe(name, table[name])
            heading = {"bottom": 1, "text_wrap": True, "align": "right" if style else "left"}
            self.sheet.write_string(self.row, column, label, self.book.add_format(heading))
            look = self.book.add_format({"num_format": style.excel} if style else {"align": "left"})
            for row, value in enumerate(table[name].tolist(), self.row + 1):
                self._cell(row, column, value, look)
        self.row += len(table) + 1

    def _cell(self, row: int, column: int, value: Any, look: Any) -> None:
        if isinstance(value, bool):
            self.sheet.write_boolean(row, column, value)
        elif isinstance(value, int | float) and math.isfinite(value):
            self.sheet.write_number(row, column, value, look)
        elif not pd.isna(value):
            self.sheet.write_string(row, column, str(value), look)
