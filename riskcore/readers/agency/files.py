"""Reading an agency file in blocks, with every line checked against the first."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from riskcore.compute import read_ahead
from riskcore.messages import RiskcoreError
from riskcore.readers.agency.fields import LOAN, PERIOD, Layout, raw
from riskcore.readers.formats import Blob
from riskcore.readers.formats.delimited import whole_lines, wide_encoding

_LINES_SEARCHED = 10
_LEAST_SEPARATORS = 20
_LONGEST_LINE = 10_000


@dataclass(frozen=True)
class Record:
    """A file's first line of data. `resaved` files have other separators, quotes or padding."""

    fields: list[str]
    skip: int
    separator: str
    resaved: bool
    bytes_per_line: float


def first_record(blob: Blob) -> Record | None:
    """The first line that has many fields and a long number, as a loan's record does."""
    head = blob.head()
    lines = head.decode(wide_encoding(head) or "utf-8-sig", "replace").splitlines()
    for skip, line in enumerate(lines[:_LINES_SEARCHED]):
        separator = max("|\t;,", key=line.count)
        wide = line.count(separator) >= _LEAST_SEPARATORS
        if wide and len(line) < _LONGEST_LINE and re.search(r"\d{6}", line):
            fields = _split([line], separator)[0]
            if len(fields) <= _LEAST_SEPARATORS:  # the others were within quotation marks
                continue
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
    """A file whose layout is recognised, and which is still unread."""

    blob: Blob
    layout: Layout
    record: Record

    @property
    def estimated_rows(self) -> float:
        """From the file's size and the length of its first lines."""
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
        wanted = self._wanted
        width = len(self.record.fields)
        only_numbers = {place for place in wanted.values() if f"field {place}" not in wanted}
        schema: dict[str, type[pl.DataType]] = {}
        for position in range(1, width + 1):
            if position in only_numbers:
                schema[f"number {position}"] = pl.Float64
            else:
                schema[f"field {position}"] = pl.String
        rest = []
        for name, position in wanted.items():
            if name not in schema:
                cell = raw(position) if position <= width else pl.lit(None)
                dtype = pl.Float64 if name == f"number {position}" else pl.String
                rest.append(cell.cast(dtype, strict=False).alias(name))
        return schema, rest

    def chunks(self) -> Iterator[pl.DataFrame]:
        """The layout's columns, a block of lines at a time, without blank lines."""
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
                raise self._unreadable(line, error) from None
            if PERIOD in chunk.columns:
                self._check_periods(chunk, line)
            yield chunk.filter(pl.col(LOAN).is_not_null())

    def _unreadable(self, line: int, error: Exception) -> RiskcoreError:
        cause = "a line is garbled"
        if found := re.search(r"`(.*?)`.*'number (\d+)'", str(error)):
            cause = f"'{found[1][:40]}' in field {found[2]} is not a number"
        return RiskcoreError(
            f"{self.blob.name}, from line {line:,} on: {cause}. Use the file as downloaded."
        )

    def _checked_blocks(self, width: int) -> Iterator[tuple[int, bytes]]:
        """Each block with the number of its first line."""
        line = 1
        for block in whole_lines(self.blob, most=float("inf")):
            while line <= self.record.skip:
                block = block.partition(b"\n")[2]
                line += 1
            if self.record.resaved:
                rows = _split(block.decode(errors="replace").splitlines(), self.record.separator)
                block = "".join("|".join(row) + "\n" for row in rows).encode()
            lines = self._check_widths(block, width, line)
            yield line, block
            line += lines

    def _check_widths(self, block: bytes, width: int, first_line: int) -> int:
        """The number of lines. A line of another width would put values in the wrong fields."""
        characters = np.frombuffer(block, np.uint8)
        lines = int(np.count_nonzero(characters == ord("\n")))
        if not block.endswith(b"\n"):
            lines += 1
        if np.count_nonzero(characters == ord("|")) != lines * (width - 1):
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
