"""Workbooks with remarks, far cells and several sheets."""

import pytest
from openpyxl import Workbook

import riskcore
from riskcore import RiskcoreError
from riskcore.readers.formats import workbooks
from tests.builders import says


@pytest.fixture
def book():
    book = Workbook()
    book.remove(book.active)
    for title, first in (("North", 0), ("South", 100)):
        sheet = book.create_sheet(title)
        sheet.append(["loan_id", "score", "default"])
        for number in range(first, first + 30):
            sheet.append([number, 600 + number, int(number % 10 == 0)])
    return book


def read(book, folder, **choices):
    book.save(folder / "loans.xlsx")
    return riskcore.read(folder / "loans.xlsx", **choices)


@pytest.mark.parametrize("cell", ["A200", "B40", "H3", "CM1048576", "XFD2", "XFD1048576"])
def test_a_stray_cell_is_left_out_and_named(book, tmp_path, cell):
    book["South"][cell] = "Checked"
    portfolio = read(book, tmp_path)
    assert (portfolio.loans, portfolio.defaults, list(portfolio.uses)) == (60, 6, ["score"])
    assert says(portfolio, "left out", "Checked") or says(portfolio, "left out", cell)


def test_a_sheet_beyond_the_limit_is_refused_before_it_is_opened(book, tmp_path):
    for row in range(200):
        book["South"].cell(1_000_000 + row, 16_000, row)
    with pytest.raises(RiskcoreError, match=f"limit is {workbooks.MOST_CELLS:,} cells"):
        read(book, tmp_path)


def test_a_hidden_table_is_a_warning(book, tmp_path):
    book["South"].sheet_state = "hidden"
    warnings = [note for note in read(book, tmp_path).notes if note.severity == "warning"]
    assert len(warnings) == 1 and "'South' is hidden" in warnings[0]


def test_a_sheet_can_be_chosen(book, tmp_path):
    portfolio = read(book, tmp_path, select={"sheet": "south"})
    assert portfolio.loans == 30
    sheets = {line.name: line.meaning for line in portfolio.reading.where(part="sheet")}
    assert sheets == {"North": "ignore", "South": "read"}
    with pytest.raises(RiskcoreError, match="Did you mean 'South'"):
        read(book, tmp_path, select={"sheet": "Suoth"})
