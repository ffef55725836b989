"""Reading an agency file's fields by position."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.compute import read_ahead
from riskcore.messages import RiskcoreError
from riskcore.readers.formats import Blob
from riskcore.readers.formats.delimited import whole_lines, wide_encoding

LOAN, PERIOD = "loan_id", "month"


def _field(position: int) -> pl.Expr:
    return pl.col(f"field {position}")


def text(position: int, *unknown: str) -> pl.Expr:
    cell = _field(position).str.strip_chars()
    return pl.when(~cell.is_in(["", *unknown])).then(cell)


def code(position: int, *unknown: str) -> pl.Expr:
    cell = _field(position).cast(pl.Categorical)
    return pl.when(~cell.is_in(list(unknown))).then(cell) if unknown else cell


def number(position: int, *unknown: float) -> pl.Expr:
    value = pl.col(f"number {position}")
    return pl.when(~value.is_in(list(map(float, unknown)))).then(value) if unknown else value


def whole(position: int, *unknown: float) -> pl.Expr:
    return number(position, *unknown).cast(pl.Float32)


def flag(position: int, *yes: str) -> pl.Expr:
    return _field(position).is_in(yes).fill_null(False)


def total(*positions: int) -> pl.Expr:
    return pl.sum_horizontal(map(number, positions))


def month(position: int, year_first: bool = False) -> pl.Expr:
    """Months since year 0, from MMYYYY, MM/YYYY, MM/DD/YYYY or YYYYMM."""
    cell = _field(position).str
    if year_first:
        year, within = cell.head(4), cell.slice(4, 2)
    else:
        year, within = cell.tail(4), cell.head(-4).str.head(2).str.strip_chars_end("/")
    return _month_of(*(part.cast(pl.Int32, strict=False) for part in (year, within)))


def plain_month(position: int) -> pl.Expr:
    """As `month`, and three times as fast, where it can only be MMYYYY."""
    digits = _field(position).cast(pl.Int32, strict=False)
    return _month_of(digits % 10_000, digits // 10_000)


def _month_of(year: pl.Expr, month: pl.Expr) -> pl.Expr:
    return pl.when(month.is_between(1, 12) & year.is_between(1900, 2200)).then(
        year * 12 + month - 1
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """`columns` turn a file's fields into named columns, row by row."""

    name: str
    title: str
    columns: Mapping[str, pl.Expr]
    paired: bool = True
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True)
class Record:
    """A file's first line of data. `resaved` files have other separators, quotes or padding."""

    fields: list[str]
    skip: int
    separator: str
    resaved: bool
    bytes_per_line: float


def first_record(blob: Blob) -> Record | None:
    head = blob.head()
    lines = head.decode(wide_encoding(head) or "utf-8-sig", "replace").splitlines()
    for skip, line in enumerate(lines[:10]):
        separator = max("|\t;,", key=line.count)
        if line.count(separator) >= 20 and re.search(r"\d{6}", line) and len(line) < 10_000:
            fields = _split([line], separator)[0]
            resaved = "|".join(fields) != line
            return Record(fields, skip, separator, resaved, len(head) / len(lines))
    return None


def _split(lines: list[str], separator: str) -> list[list[str]]:
    return [
        [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
        for line in lines
    ]


@dataclass(frozen=True, eq=False)
class AgencyFile:
    blob: Blob
    layout: Layout
    record: Record

    @property
    def estimated_rows(self) -> float:
        return self.blob.size / self.record.bytes_per_line

    @property
    def positions(self) -> list[int]:
        """The fields that are read."""
        return sorted({p for p in self._wanted.values() if p <= len(self.record.fields)})

    @property
    def _wanted(self) -> dict[str, int]:
        """Each name that the layout's columns use, with its field's position."""
        names = (name for value in self.layout.columns.values() for name in value.meta.root_names())
        return {name: int(name.split()[1]) for name in names}

    def _schema(self) -> tuple[dict[str, type[pl.DataType]], list[pl.Expr]]:
        """Fields used only as numbers are parsed as such. The expressions add all other names."""
        wanted, width = self._wanted, len(self.record.fields)
        direct = {p for name, p in wanted.items() if f"field {p}" not in wanted}
        schema = dict(
            (f"number {p}", pl.Float64) if p in direct else (f"field {p}", pl.String)
            for p in range(1, width + 1)
        )
        rest = [
            (_field(p) if p <= width else pl.lit(None))
            .cast(pl.Float64 if name.startswith("number") else pl.String, strict=False)
            .alias(name)
            for name, p in wanted.items()
            if name not in schema
        ]
        return schema, rest

    def chunks(self) -> Iterator[pl.DataFrame]:
        width = len(self.record.fields)
        schema, rest = self._schema()
        for line, block in read_ahead(self._checked_blocks(width)):
            cells = pl.scan_csv(
                block,
                has_header=False,
                separator="|",
                quote_char=None,
                schema=schema,
                null_values=["NULL", " "],
                encoding="utf8" if block.isascii() else "utf8-lossy",
                raise_if_empty=False,
            )
            try:
                chunk = cells.with_columns(rest).select(**self.layout.columns).collect()
            except pl.exceptions.PolarsError as error:
                found = re.search(r"`(.*?)`.*'number (\d+)'", str(error))
                cause = (
                    f"'{found[1][:40]}' in field {found[2]} is not a number"
                    if found
                    else "a line is garbled"
                )
                raise RiskcoreError(
                    f"{self.blob.name}, from line {line:,} on: {cause}. Use the file as downloaded."
                ) from None
            if PERIOD in chunk.columns:
                self._check_periods(chunk, line)
            yield chunk.filter(pl.col(LOAN).is_not_null())

    def _checked_blocks(self, width: int) -> Iterator[tuple[int, bytes]]:
        """Each block with the number of its first line."""
        line = 1
        for block in whole_lines(self.blob, most=float("inf")):
            while line <= self.record.skip:
                block, line = block.partition(b"\n")[2], line + 1
            if self.record.resaved:
                rows = _split(block.decode(errors="replace").splitlines(), self.record.separator)
                block = "".join("|".join(row) + "\n" for row in rows).encode()
            lines = self._check_widths(block, width, line)
            yield line, block
            line += lines

    def _check_widths(self, block: bytes, width: int, first_line: int) -> int:
        """The number of lines. A line of another width would put values in the wrong fields."""
        raw = np.frombuffer(block, np.uint8)
        lines = int(np.count_nonzero(raw == ord("\n"))) + (not block.endswith(b"\n"))
        if np.count_nonzero(raw == ord("|")) != lines * (width - 1):
            for number, line in enumerate(block.split(b"\n"), first_line):
                if line.strip(b"| \r") and line.count(b"|") != width - 1:
                    raise RiskcoreError(
                        f"{self.blob.name}, line {number:,} has {line.count(b'|') + 1} fields, and "
                        f"the first has {width}. The file is damaged or cut off; download it again."
                    )
        return lines

    def _check_periods(self, chunk: pl.DataFrame, first_line: int) -> None:
        undated = (chunk[PERIOD].is_null() & chunk[LOAN].is_not_null()).arg_true()
        if len(undated):
            raise RiskcoreError(
                f"{self.blob.name}, line {first_line + undated[0]:,}: the reporting month is not "
                f"written as in {self.layout.title} files. Download the file again."
            )
