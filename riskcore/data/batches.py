"""Loan files as batches of whole loans, so that no step needs every row at once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Floats, Ints
from riskcore.data.definitions import Definitions
from riskcore.data.files.tables import Table
from riskcore.messages import Progress

PARTITION_ROWS = 320_000
_HOME = "__home"


@dataclass(frozen=True, eq=False)
class LoanFiles:
    """Opened loan files. A published layout comes with its `layout` name and `roles`."""

    name: str
    batches: Callable[[Definitions, Progress], Iterator[Table]]
    layout: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)


def draws(loans: pl.Series) -> Floats:
    """For each row, a number in [0, 1) that depends on its loan's id and on nothing else."""
    runs = loans.rle().struct.unnest()
    ids = runs["value"].cast(pl.String).fill_null("").to_numpy()
    hashes = pd.util.hash_array(ids, categorize=False)
    return np.repeat((hashes >> np.uint64(11)) / 2.0**53, runs["len"].to_numpy())


def partitions_for(rows: float) -> int:
    return 1 << (max(int(rows) - 1, 0) // PARTITION_ROWS).bit_length()


def homes(draw: Floats, partitions: int) -> Ints:
    """By the draw's low digits, since hold-outs and samples use its high ones."""
    return (draw * 2**20).astype(np.int64) % partitions


def scatter(frame: pl.DataFrame, home: Ints, partitions: int) -> list[pl.DataFrame]:
    """A frame's rows by partition, in their order."""
    if partitions == 1:
        return [frame]
    groups = frame.with_columns(pl.Series(_HOME, home)).partition_by(
        _HOME, include_key=False, as_dict=True
    )
    return [groups.get((number,), frame.clear()) for number in range(partitions)]


def _gathered(chunks: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    waiting: list[pl.DataFrame] = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(map(len, waiting)) >= rows:
            yield pl.concat(waiting, rechunk=True)
            waiting = []
    if waiting:
        yield pl.concat(waiting, rechunk=True)


def by_whole_loans(
    chunks: Iterable[pl.DataFrame], loan: str, rows: float, progress: Progress
) -> Iterator[pl.DataFrame]:
    """Regroup about `rows` rows in any order. Each batch is a random sample of the loans."""
    partitions = partitions_for(rows)
    held: list[list[pl.DataFrame]] = [[] for _ in range(partitions)]
    done = 0
    for chunk in _gathered(chunks, PARTITION_ROWS):
        done += chunk.height
        progress(0.5 * min(done / rows, 1), f"Reading the files: {done:,} rows")
        pieces = scatter(chunk, homes(draws(chunk[loan]), partitions), partitions)
        for pile, piece in zip(held, pieces, strict=True):
            pile.append(piece)
    for number in range(partitions):
        progress(0.5 + 0.5 * number / partitions, "Following each loan through time")
        batch = pl.concat(held.pop(0), rechunk=True)
        if batch.height:
            yield batch
