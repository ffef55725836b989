"""The cells of a workbook of formulas: inputs by name, and columns with a row per period."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Self

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_rowcol_to_cell

ByStep = Callable[[int], str]
"""A formula, or a cell's address, for each step from today."""

_BY_PERIOD = ("Loan by period", "Terms", "PD and loss")


class Formula(str):
    """Only such text is written as a formula, so that a name from a file never is."""


def number(value: float) -> str:
    """In full, and fit to stand anywhere in a formula."""
    text = repr(float(value)).upper().removesuffix(".0")
    return f"({text})" if value < 0 else text


class Cells:
    """Sheets for so many `steps` ahead. The economy starts at `first_step`, in the past."""

    def __init__(self, book: Workbook, steps: int, first_step: int, label: ByStep) -> None:
        self.steps = steps
        self.first_step = first_step
        self.label = label
        titles = ("Loan", "Coefficients", "Settings", "Economy", *_BY_PERIOD)
        self.sheets = {title: book.add_worksheet(title) for title in titles}
        self.heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
        self.given = book.add_format({"font_color": "#0000FF"})  # a modeller's sign of an input
        self.used: Counter[str] = Counter()
        for title, sheet in self.sheets.items():
            by_period = title in (*_BY_PERIOD, "Economy")
            sheet.set_column(0, 0, 12 if by_period else 52)
            sheet.set_column(1, 200, 17)
            if by_period or title == "Coefficients":
                sheet.freeze_panes(1, 1)

    def write(self, title: str, row: int, column: int, value: Any, look: Any = None) -> str:
        """Gives the cell's address. A missing number leaves it blank."""
        sheet = self.sheets[title]
        if isinstance(value, Formula):
            # With no stored value, every spreadsheet works it out when the file is opened.
            sheet.write_formula(row, column, value.replace(f"'{title}'!", ""), look, "")
        elif isinstance(value, str):
            sheet.write_string(row, column, value, look)
        elif math.isfinite(value):
            sheet.write_number(row, column, value, look or self.given)
        return f"'{title}'!{xl_rowcol_to_cell(row, column, True, True)}"

    def line(self, title: str, *values: Any, look: Any = None) -> str:
        """The next row of a sheet. Gives the address of its last cell."""
        self.used[title] += 1
        row = self.used[title] - 1
        return [self.write(title, row, *each, look) for each in enumerate(values)][-1]

    def input(self, name: str, value: float | str, choices: Sequence[str] = ()) -> str:
        """One of the loan's own values."""
        address = self.line("Loan", name, value)
        if choices:
            cells = [self.setting(f"{name}: a choice", each) for each in choices]
            source = f"={cells[0]}:{cells[-1].partition('!')[2]}"
            cell = address.partition("!")[2].replace("$", "")
            self.sheets["Loan"].data_validation(cell, {"validate": "list", "source": source})
        return address

    def setting(self, name: str, value: float | str) -> str:
        """A figure of the model that is no coefficient."""
        return self.line("Settings", name, value)

    def column(self, sheet: str, title: str) -> "Column":
        """The next column of a sheet by period, to be filled."""
        return Column(self, sheet, title, 0)

    def macro(self, title: str, values: Sequence[float]) -> "Column":
        """A series, from the first step on."""
        return Column(self, "Economy", title, self.first_step).hold(values)


class Column:
    """Called with a step, it gives the address of that step's cell."""

    def __init__(self, cells: Cells, sheet: str, title: str, first: int) -> None:
        self.cells, self.sheet, self.first = cells, sheet, first
        cells.used[sheet] += 1
        self.place = cells.used[sheet]
        cells.write(sheet, 0, 0, "Period", cells.heading)
        cells.write(sheet, 0, self.place, title, cells.heading)

    def __call__(self, step: int) -> str:
        """The address of that step's cell."""
        return f"'{self.sheet}'!{xl_rowcol_to_cell(step - self.first + 1, self.place)}"

    def hold(self, values: Sequence[Any]) -> Self:
        """Numbers, texts or formulas, from the first step on."""
        for row, value in enumerate(values, 1):
            self.cells.write(self.sheet, row, self.place, value)
            if self.place == 1:
                self.cells.write(self.sheet, row, 0, self.cells.label(self.first + row - 1))
        return self

    def fill(self, formula: ByStep, today: Any = math.nan, from_today: bool = False) -> Self:
        """A formula for each step ahead. Today's cell holds `today`, or the formula too."""
        ahead = (Formula(formula(step)) for step in range(1, self.cells.steps + 1))
        return self.hold([Formula(formula(0)) if from_today else today, *ahead])

    def total(self, steps: int | None = None) -> str:
        """The sum over the first steps, or all."""
        last = min(steps or self.cells.steps, self.cells.steps)
        return f"SUM({self(1)}:{self(last).partition('!')[2]})"
