"""Loan files as batches of whole loans, so that no step needs every row at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from riskcore.compute import Ints
from riskcore.data.definitions import Definitions
from riskcore.data.partition import (
    PARTITION_ROWS,
    draws,
    gathered,
    homes,
    partitions_for,
    scatter,
)
from riskcore.messages import Progress
from riskcore.readers.formats.tables import Table

_MOST_ROWS_HELD = 6_000_000  # beyond these, rows wait in temporary files
_PARTITIONS_PER_FILE = 8


@dataclass(frozen=True, eq=False)
class LoanFiles:
    """Opened loan files. A published layout comes with its `layout` name and `roles`."""

    name: str
    batches: Callable[[Definitions, Progress], Iterator[Table]]
    layout: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)


def by_whole_loans(
    chunks: Iterable[pl.DataFrame], loan: str, rows: float, progress: Progress
) -> Iterator[pl.DataFrame]:
    """Regroup about `rows` rows in any order. Each batch is a random sample of the loans."""
    partitions = partitions_for(rows)

    def counted() -> Iterator[pl.DataFrame]:
        done = 0
        for chunk in chunks:
            done += chunk.height
            progress(0.5 * min(done / rows, 1), f"Reading the files: {done:,} rows")
            yield chunk

    def homes_of(frame: pl.DataFrame) -> Ints:
        return homes(draws(frame[loan]), partitions)

    regroup = _on_disk if rows > _MOST_ROWS_HELD else _in_memory
    for number, batch in enumerate(regroup(counted(), homes_of, partitions)):
        progress(0.5 + 0.5 * number / partitions, "Following each loan through time")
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
    """Neighbouring partitions share their files, which would otherwise be tiny."""
    together = min(partitions, _PARTITIONS_PER_FILE)
    with TemporaryDirectory(prefix="riskcore-") as folder:
        piles: dict[Path, list[int]] = {
            Path(folder) / str(number): [] for number in range(partitions // together)
        }
        for chunk in gathered(chunks, 3 * PARTITION_ROWS):
            pieces = scatter(chunk, homes_of(chunk) // together, len(piles))
            for (path, sizes), piece in zip(piles.items(), pieces, strict=True):
                with path.open("ab") as file:
                    sizes.append(file.write(piece.write_ipc(None, compression="lz4").getbuffer()))
        for path, sizes in piles.items():
            with path.open("rb") as stored:
                pieces = [pl.read_ipc(stored.read(size)) for size in sizes]
            path.unlink()
            yield from _in_memory(pieces, lambda frame: homes_of(frame) % together, together)
