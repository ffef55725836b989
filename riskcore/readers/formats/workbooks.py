"""A workbook's sheets as tables, without the remarks that people leave around them."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from riskcore.data.reading import Basis, Line, Source
from riskcore.messages import Caution, Note, RiskcoreError, listing, unknown
from riskcore.readers.formats.cells import as_numbers
from riskcore.readers.formats.tables import HEADER_SEARCH_ROWS, Table, find_header, from_rows

MOST_CELLS = 40_000_000  # in the rectangle around a sheet's cells, all of which is held in memory
_FAR_ROWS = 1000  # so many empty rows or columns part a table from cells that are not of it
_FAR_COLUMNS = 50
_MOST_STRAY_CELLS = 100
_MOST_CELLS_IN_REMARK = 2
_LEAST_ROWS_BESIDE_REMARK = 10
_YEAR = re.compile(r"(19|20)\d\d")
_SHEET_PART = re.compile(r"xl/worksheets/[^/]+\.xml")
_FILLED_CELL = re.compile(
    rb'<(?:\w+:)?c\s(?:[^>]*?\s)?r="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>.*?</(?:\w+:)?c>', re.DOTALL
)

Rows = list[list[str]]


def read_workbook(name: str, stream: io.BytesIO) -> list[Table]:
    """A table per visible sheet that holds one."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    stream, notes = _without_far_cells(name, stream)
    book = CalamineWorkbook.from_filelike(stream)
    sheets: dict[str, Rows] = {}
    skipped = []
    for about in book.sheets_metadata:
        sheet = book.get_sheet_by_name(about.name)
        _check_size(name, sheet.total_height, sheet.total_width)
        cells = [list(map(_text, row)) for row in sheet.to_python()]
        rows, remarks = _without_remarks(cells)
        if _holds_table(rows) and about.visible == SheetVisibleEnum.Visible:
            sheets[about.name] = rows
            if remarks:
                quoted = listing((f"'{remark[:40]}'" for remark in remarks), 3)
                text = (
                    f"{name}: left out, as remarks outside the table of '{about.name}': {quoted}."
                )
                notes.append(Note(text, "left out", name))
        elif cells:
            skipped.append(about.name)
            notes.append(_skipped_note(name, about.name, rows))
    for title in [title for title in sheets if _describes(title, sheets)]:
        del sheets[title]
        skipped.append(title)
        text = f"{name}: the sheet '{title}' describes columns, and is skipped."
        notes.append(Note(text, "left out", name))
    if not sheets:
        raise RiskcoreError(f"{name} has no sheet with a table. Check the export.")
    tables = []
    for title, rows in sheets.items():
        table = from_rows(f"{name} ({title})" if len(sheets) > 1 else name, _one_header(rows), ",")
        tables.append(
            replace(
                table,
                notes=(*table.notes, *notes),
                workbook=name,
                sheet=title,
                skipped_sheets=tuple(skipped),
            )
        )
    return tables


def chosen_sheets(
    tables: Sequence[Table], select: Mapping[str, str], source: Source
) -> tuple[list[Table], list[Line]]:
    """The tables that are to be read, and a line of the reading for each sheet.

    A workbook that has none of the sheets named under "sheet" is read whole.
    """
    named = sheet_names(select)
    narrowed = {table.workbook for table in tables if table.sheet.casefold() in named}
    chosen = []
    lines = []
    for table in tables:
        wanted = table.workbook not in narrowed or table.sheet.casefold() in named
        if wanted:
            chosen.append(table)
        if table.sheet:
            basis: Basis = "stated" if table.workbook in narrowed else "certain"
            lines.append(sheet_line(table, source, "read" if wanted else "ignore", basis))
            lines += [
                replace(
                    sheet_line(table, source, "ignore", "certain", "hidden, or no table"), name=name
                )
                for name in table.skipped_sheets
            ]
    return chosen, lines


def sheet_names(select: Mapping[str, str]) -> set[str]:
    """The sheets that the user named, in lower case. A comma parts them, or is in a name."""
    text = select.get("sheet", "").casefold()
    return {name.strip() for name in (text, *text.split(","))} - {""}


def sheet_line(table: Table, source: Source, meaning: str, basis: Basis, reason: str = "") -> Line:
    """Says whether a table's sheet is "read", or one to "ignore"."""
    return Line(
        file=table.workbook,
        source=source,
        part="sheet",
        name=table.sheet,
        meaning=meaning,
        basis=basis,
        reason=reason,
    )


def check_sheet_found(select: Mapping[str, str], lines: Sequence[Line]) -> None:
    """Refuse a sheet that no workbook among `lines` has."""
    sheets = [line.name for line in lines if line.part == "sheet" and line.meaning == "read"]
    found = {name.casefold() for name in sheets}
    text = select.get("sheet", "")
    if text and text.casefold() not in found:
        for name in map(str.strip, text.split(",")):
            if name.casefold() not in found:
                raise unknown("sheet with a table", name, sheets)


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _holds_table(rows: Rows) -> bool:
    """Several rows of several cells, of which a fair share have a digit."""
    wide = [row for row in rows if sum(map(bool, row)) > 1]
    sample = wide[1 :: 1 + len(wide) // 100]
    with_digits = sum(bool(re.search(r"\d", "".join(row))) for row in sample)
    return with_digits > len(sample) / 4


def _describes(title: str, sheets: Mapping[str, Rows]) -> bool:
    """Whether a sheet holds words, and most of its rows name a column of another sheet."""
    rows = [row for row in sheets[title][:HEADER_SEARCH_ROWS] if any(row)]
    others = [each[:HEADER_SEARCH_ROWS] for other, each in sheets.items() if other != title]
    names = {cell.casefold() for each in others for cell in each[find_header(each)[0]] if cell}
    naming = [row for row in rows if names & {cell.casefold() for cell in row[:2]}]
    cells = [cell for row in naming for cell in row if cell]
    return (
        2 * len(naming) >= len(rows) > 2 and as_numbers(pl.Series(cells)).count() < len(cells) / 2
    )


def _skipped_note(file: str, sheet: str, rows: Rows) -> Note:
    """A warning if the sheet may hold data: a disclaimer or a cover page cannot."""
    if _holds_table(rows):
        text = f"{file}: the sheet '{sheet}' is hidden, and is skipped. To read it, unhide it."
        return Caution(text, "left out", file)
    return Note(f"{file}: the sheet '{sheet}' holds no table, and is skipped.", "left out", file)


def _without_remarks(rows: Rows) -> tuple[Rows, list[str]]:
    """Without lone cells that an empty row or column parts from the table, below or beside it."""
    sizes = [sum(map(bool, row)) for row in rows]
    most = min(_MOST_CELLS_IN_REMARK, max(sizes, default=0) - 1)
    last_full = max((place for place, size in enumerate(sizes) if size > most), default=len(rows))
    end = next((place for place in range(last_full, len(rows)) if not sizes[place]), len(rows))
    remarks = [cell for row in rows[end:] for cell in row if cell]
    rows = rows[:end]
    if len(rows) < _LEAST_ROWS_BESIDE_REMARK:
        return rows, remarks
    heights = [sum(map(bool, column)) for column in zip(*rows, strict=True)]
    tall = [place for place, height in enumerate(heights) if height > _MOST_CELLS_IN_REMARK]
    beside = range(max(tall, default=len(heights)), len(heights))
    width = next((place for place in beside if not heights[place]), len(heights))
    remarks += [cell for row in rows for cell in row[width:] if cell]
    return [row[:width] for row in rows], remarks


def _one_header(rows: Rows) -> Rows:
    """Where names of blocks stand over a row of years, each column gets its block and its year."""
    for place, (blocks, years) in enumerate(pairwise(rows[:HEADER_SEARCH_ROWS])):
        dated = [column for column, cell in enumerate(years) if _YEAR.fullmatch(cell)]
        others = [
            cell for cell in years if re.fullmatch(r"[-\d.]+", cell) and not _YEAR.fullmatch(cell)
        ]
        # The same year twice shows that there are blocks.
        if others or len({years[column] for column in dated}) == len(dated):
            continue
        if not any(re.search(r"[A-Za-z]", cell) for cell in blocks[dated[0] : dated[0] + 1]):
            continue
        spread = pl.Series([cell or None for cell in blocks], dtype=pl.String).forward_fill()
        header = [
            f"{block} {year}" if column in dated else own or year
            for column, (own, block, year) in enumerate(zip(blocks, spread, years, strict=True))
        ]
        # A header that names its columns is followed by data, which may hold years too.
        if not all(blocks[column] for column in dated):
            return [*rows[:place], header, *rows[place + 2 :]]
    return rows


def _check_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise RiskcoreError(
            f"{name} has a sheet that spans {rows:,} rows and {columns:,} columns, and the limit "
            f"is {MOST_CELLS:,} cells. Delete what lies outside its table, or save it as CSV."
        )


def _without_far_cells(name: str, stream: io.BytesIO) -> tuple[io.BytesIO, list[Note]]:
    """An .xlsx file without the few cells that lie far from their sheet's table.

    They must go before the sheet is opened, which sets memory aside for every cell in between.
    """
    trimmed: dict[str, bytes] = {}
    strays: list[str] = []
    if zipfile.is_zipfile(stream):
        archive = zipfile.ZipFile(stream)
        for part in filter(_SHEET_PART.fullmatch, archive.namelist()):
            content, far = _trimmed(name, archive.read(part))
            if far:
                trimmed[part] = content
                strays += far
    stream.seek(0)
    if not trimmed:
        return stream, []
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for part in archive.namelist():
            target.writestr(part, trimmed.get(part) or archive.read(part))
    copy.seek(0)
    text = f"{name}: left out, as far from their sheet's table: the cells {listing(strays)}."
    return copy, [Note(text, "left out", name)]


def _trimmed(name: str, sheet: bytes) -> tuple[bytes, list[str]]:
    """A sheet's XML without its far cells, and their addresses."""
    cells = _FILLED_CELL.findall(sheet)
    if not cells:
        return sheet, []
    columns = {letters: _column_number(letters) for letters in {cell[0] for cell in cells}}
    rows = {digits: int(digits) for digits in {cell[1] for cell in cells}}
    last_column = _before_gap(sorted(columns.values()), _FAR_COLUMNS)
    last_row = _before_gap(sorted(rows.values()), _FAR_ROWS)

    def is_far(letters: bytes, digits: bytes) -> bool:
        return columns[letters] > last_column or rows[digits] > last_row

    far = [(letters + digits).decode() for letters, digits in cells if is_far(letters, digits)]
    if not 0 < len(far) <= min(_MOST_STRAY_CELLS, len(cells) / 2):
        _check_size(name, max(rows.values()), max(columns.values()))
        return sheet, []
    _check_size(name, last_row, last_column)
    return _FILLED_CELL.sub(lambda cell: b"" if is_far(*cell.groups()) else cell[0], sheet), far


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _before_gap(places: list[int], gap: int) -> int:
    return next((here for here, then in pairwise(places) if then - here > gap), places[-1])
