"""Text files, in any common encoding and with any common separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import polars as pl
import pyarrow as pa
from pyarrow import csv as arrow_csv

from riskcore.messages import Caution, Note, RiskcoreError, count
from riskcore.readers.formats.blobs import MOST_UNPACKED_BYTES, Blob
from riskcore.readers.formats.tables import (
    HEADER_SEARCH_ROWS,
    Table,
    find_header,
    from_rows,
    title_note,
    unique_names,
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_SEPARATORS = "\t|;,"
_END_OF_FILE = b"\x1a"  # as old Windows programs mark it

# How many of a file's first bytes are looked at to tell each of these.
_WIDTH_BYTES = 200
_BINARY_BYTES = 4096
_DIALECT_BYTES = 2**20
_CODE_PAGE_BYTES = 2**22

_PARSER_BLOCK = 2**22


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its byte-order mark or by its zero bytes."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    start = head[:_WIDTH_BYTES]
    if marked or not start or start.count(0) < len(start) / 3:
        return marked
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def whole_lines(blob: Blob, most: float = MOST_UNPACKED_BYTES) -> Iterator[bytes]:
    """Blocks that end at a line's end, with wide encodings turned into UTF-8."""
    wide = wide_encoding(blob.head(_WIDTH_BYTES))
    decoder = codecs.getincrementaldecoder(wide or "utf-8")("replace")
    rest = b""
    for number, block in enumerate(blob.blocks(most=most)):
        block = decoder.decode(block).encode() if wide else block
        block = block if number else block.removeprefix(codecs.BOM_UTF8)
        if b"\n" not in block:
            block = block.replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if end:
            yield rest + block[:end]
        rest = block[end:] if end else rest + block
    if rest:
        yield rest


def as_utf8(name: str, content: bytes) -> tuple[bytes, tuple[Note, ...]]:
    """The content in UTF-8, with a note if its code page had to be guessed."""
    if b"\0" in content[:_BINARY_BYTES] or content.startswith(b"%PDF"):
        raise RiskcoreError(
            f"{name} is not text, Excel, Parquet, SAS or Stata, or is damaged. Save it as CSV."
        )
    try:
        if not content.isascii():
            content.decode()
        return content, ()
    except UnicodeDecodeError:
        pass
    accented = re.findall(rb"[^\n,;|\t]*[\x80-\xff][^\n,;|\t]*", content[:_CODE_PAGE_BYTES])
    words = b" ".join(dict.fromkeys(accented))
    encoding = _code_page(words)
    example = words[:40].decode(encoding, "replace")
    text = f"{name} is read as {encoding}: '{example}'. If that is garbled, save it as UTF-8."
    return content.decode(encoding, "replace").encode(), (Note(text, "reading", name),)


def _code_page(words: bytes) -> str:
    """Stray accents among plain letters are Western European; whole foreign words need a guess."""
    from charset_normalizer import from_bytes

    if re.search(rb"[\x80-\xff]{4}", words):
        guess = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        if guess:
            return guess.encoding
    return _CODE_PAGES[0]


@dataclass(frozen=True)
class Dialect:
    """How a text file is laid out, judged by its first lines."""

    separator: str
    skip: int  # lines before the first row of data
    names: list[str]
    headed: bool
    notes: tuple[Note, ...]

    @classmethod
    def sniff(cls, name: str, content: bytes) -> "Dialect":
        """The separator that gives the most rows of one width, unless a 'sep=' line states it."""
        text = content[:_DIALECT_BYTES].decode(errors="replace")
        stated = re.match(r'"?sep=(.)', text)

        def first_rows(separator: str) -> list[tuple[int, list[str]]]:
            return list(islice(_rows(name, text, separator), HEADER_SEARCH_ROWS))

        def consistency(separator: str) -> tuple[int, int]:
            """How many rows have the commonest width, and that width."""
            widths = Counter(len(row) for _, row in first_rows(separator))
            return max(((n, width) for width, n in widths.items() if width > 1), default=(0, 0))

        separator = stated[1] if stated else max(_SEPARATORS, key=consistency)
        if not stated and 2 * consistency(separator)[0] < consistency(" ")[0] > 1:
            separator = " "
        numbered = first_rows(separator)
        rows = [row for _, row in numbered]
        if not any(rows):
            raise RiskcoreError(f"{name} is empty. Check the export.")
        start, headed = find_header(rows)
        names = unique_names(name, rows[start] if headed else [""] * len(rows[start]))
        lines_before = [0, *(last_line for last_line, _ in numbered)]
        skip = lines_before[start + 1 if headed else start]
        titles = rows[1:start] if stated else rows[:start]
        return cls(separator, skip, names, headed, title_note(name, titles))

    def parse(self, content: bytes, skip: int) -> pl.DataFrame:
        """Raises ArrowInvalid unless every line has the header's width."""
        cells = arrow_csv.read_csv(
            pa.py_buffer(content),
            arrow_csv.ReadOptions(
                column_names=self.names, skip_rows=skip, block_size=_PARSER_BLOCK
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=b'"' in content),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(self.names, pa.string())),
        )
        return pl.DataFrame(cells)


def _rows(name: str, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error:
        raise RiskcoreError(
            f"{name}, before line {reader.line_num:,}: a cell never ends. Close its quotation mark."
        ) from None


def read_delimited(blob: Blob) -> Table:
    """A whole text file, with every cell as text."""
    content, notes = as_utf8(blob.name, b"".join(whole_lines(blob)).rstrip(_END_OF_FILE))
    dialect = Dialect.sniff(blob.name, content)
    try:
        frame = dialect.parse(content, dialect.skip)
        table = Table(
            blob.name, frame, dialect.notes, headed=dialect.headed, separator=dialect.separator
        )
    except pa.ArrowInvalid:
        table = _read_ragged(blob.name, content.decode(), dialect)
    if content.count(b'"') % 2 and any(
        column.str.contains("\n", literal=True).any() for column in table.frame
    ):
        raise RiskcoreError(
            f"{blob.name} has a quotation mark that is never closed, so a cell swallows the lines "
            "after it. Close or remove it."
        )
    return replace(table, notes=(*notes, *table.notes))


def read_in_pieces(blob: Blob) -> Iterator[Table]:
    """Each block of lines as a small file under the same header."""
    header = b""
    rest = b""
    line = 1

    def piece(content: bytes) -> Table:
        name = f"{blob.name} (counting from line {line - 1:,})" if header else blob.name
        text = header + content
        return read_delimited(Blob(name, lambda: io.BytesIO(text), len(text), len(text)))

    for block in whole_lines(blob, float("inf")):
        content = rest + block
        rest = b""
        # A quoted cell may run on into the next block, but not through a whole one.
        if content.count(b'"') % 2 and len(content) == len(block):
            rest = content
            continue
        if content.strip():
            yield piece(content)
        if not header:
            skip = Dialect.sniff(blob.name, as_utf8(blob.name, content)[0]).skip
            header = content.split(b"\n", skip)[skip - 1] + b"\n"
        line += content.count(b"\n")
    if rest:
        yield piece(rest)


def _read_ragged(name: str, text: str, dialect: Dialect) -> Table:
    """The slow way, for files whose lines differ in width."""
    lines, rows = zip(*_rows(name, text, dialect.separator), strict=True)
    width = len(dialect.names)
    short = []
    for line, row in zip(lines, rows, strict=True):
        if line <= dialect.skip:
            continue
        if any(map(str.strip, row[width:])):
            raise RiskcoreError(
                f"{name}, line {line:,} has {len(row)} fields, and the header {width}. Put "
                f"quotation marks around cells that hold '{dialect.separator}'."
            )
        if 1 < len(row) < width and not re.search(r"(?i)total|sum", row[0]):
            short.append(line)
    if short == [lines[-1]]:
        raise RiskcoreError(
            f"{name}, line {lines[-1]:,}: the last line has {len(rows[-1])} of {width} fields, so "
            "the file looks cut off. Export it again, or remove that line."
        )
    table = from_rows(name, rows, dialect.separator)
    if not short:
        return table
    note = Caution(
        f"{name}: {count(len(short), 'line')} with fewer fields than the header, from line "
        f"{short[0]:,}; the missing last cells count as blank.",
        "suspect data",
        name,
    )
    return replace(table, notes=(*table.notes, note))
