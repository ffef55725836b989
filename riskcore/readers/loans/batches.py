"""Loan files as batches of whole loans, so that no step needs every row at once."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import polars as pl

from riskcore.compute import Ints, work_ahead
from riskcore.data.definitions import Definitions
from riskcore.data.partition import (
    PARTITION_ROWS,
    draws,
    gathered,
    homes,
    partitions_for,
    scatter,
)
from riskcore.data.quality import Quality
from riskcore.data.reading import Decided
from riskcore.messages import Note, Progress
from riskcore.readers.formats.tables import Table

_MOST_ROWS_HELD = 6_000_000  # beyond these, rows wait in temporary files
_PARTITIONS_PER_FILE = 8
_LEAST_FILES = 32
_PARTITIONS_PER_WRITE = 3  # so many partitions' worth of rows are gathered, then written out
_READING_SHARE = 0.5  # of the progress shown; the rest is for the batches

Decision = TypeVar("Decision")


@dataclass(frozen=True, eq=False)
class LoanFiles:
    """Opened loan files. A published layout comes with its `layout` name and `roles`."""

    name: str
    batches: Callable[[Definitions, Progress], Iterator[Table]]
    layout: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)
    large: bool = False  # if so, they are not read again just to find more questions
    history_roles: Mapping[str, str] = field(default_factory=lambda: {"balance": "balance"})


@dataclass
class Memo:
    """What reading remembers from one batch of loans to the next."""

    notes: list[Note] = field(default_factory=list)
    quality: Quality = field(default_factory=Quality)
    decisions: dict[Hashable, Any] = field(default_factory=dict)
    units: dict[str, Decided] = field(default_factory=dict)  # by column
    words: dict[tuple[str, str], Decided] = field(default_factory=dict)  # by column and cell
    intended: set[str] = field(default_factory=set)  # findings that leave loans out on purpose

    def once(self, question: Hashable, decide: Callable[[], Decision]) -> Decision:
        """The first batch settles units, types and roles, so that all batches are read alike."""
        if question not in self.decisions:
            self.decisions[question] = decide()
        return self.decisions[question]

    def unit(self, column: str, decide: Callable[[], Decided]) -> str:
        """A column's unit, which is decided once: by the user, or else by `decide`."""
        if column not in self.units:
            self.units[column] = decide()
        return self.units[column].value


def by_whole_loans(
    chunks: Iterable[pl.DataFrame], loan: str, rows: float, progress: Progress
) -> Iterator[pl.DataFrame]:
    """Regroup about `rows` rows in any order. Each batch is a random sample of the loans."""
    partitions = partitions_for(rows)

    def counted() -> Iterator[pl.DataFrame]:
        done = 0
        for chunk in chunks:
            done += chunk.height
            progress(_READING_SHARE * min(done / rows, 1), f"Reading the files: {done:,} rows")
            yield chunk

    def homes_of(frame: pl.DataFrame) -> Ints:
        return homes(draws(frame[loan]), partitions)

    regroup = _on_disk if rows > _MOST_ROWS_HELD else _in_memory
    for number, batch in enumerate(regroup(counted(), homes_of, partitions)):
        share_done = _READING_SHARE + (1 - _READING_SHARE) * number / partitions
        progress(share_done, "Following each loan through time")
        if batch.height:
            yield batch


def _in_memory(
    chunks: Iterable[pl.DataFrame], homes_of: Callable[[pl.DataFrame], Ints], partitions: int
) -> Iterator[pl.DataFrame]:
    held: list[list[pl.DataFrame]] = [[] for _ in range(partitions)]
    for chunk in gathered(chunks, PARTITION_ROWS):
        for pile, piece in zip(held, scatter(chunk, homes_of(chunk), partitions), strict=True):
            pile.append(piece)
    while held:
        yield pl.concat(held.pop(0), how="diagonal_relaxed", rechunk=True)


def _on_disk(
    chunks: Iterable[pl.DataFrame], homes_of: Callable[[pl.DataFrame], Ints], partitions: int
) -> Iterator[pl.DataFrame]:
    """Of many partitions, neighbours share their files, which would otherwise be tiny."""
    together = min(max(partitions // _LEAST_FILES, 1), _PARTITIONS_PER_FILE)
    with TemporaryDirectory(prefix="riskcore-") as folder:
        # Each file, with the sizes in bytes of the pieces written to it.
        piles: dict[Path, list[int]] = {
            Path(folder) / str(number): [] for number in range(partitions // together)
        }

        def packed(chunk: pl.DataFrame) -> list[BytesIO]:
            pieces = scatter(chunk, homes_of(chunk) // together, len(piles))
            return [piece.write_ipc(None, compression="lz4") for piece in pieces]

        def unpacked(path: Path) -> list[pl.DataFrame]:
            with path.open("rb") as stored:
                pieces = [pl.read_ipc(stored.read(size)) for size in piles[path]]
            path.unlink()
            return list(_in_memory(pieces, lambda frame: homes_of(frame) % together, together))

        for pieces in work_ahead(packed, gathered(chunks, _PARTITIONS_PER_WRITE * PARTITION_ROWS)):
            for (path, sizes), piece in zip(piles.items(), pieces, strict=True):
                with path.open("ab") as file:
                    sizes.append(file.write(piece.getbuffer()))
        for batches in work_ahead(unpacked, iter(piles)):
            yield from batches
