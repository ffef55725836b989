"""A partition as a Parquet file, from which single columns are read quickly."""

import io
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any

import polars as pl
import pyarrow as pa

from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.messages import RiskcoreError


def as_parquet(part: Partition) -> bytes:
    """The file's bytes: one row group, with text stored as codes and their levels."""
    from pyarrow.parquet import write_table

    frame = part.table()
    content = io.BytesIO()
    write_table(
        frame.to_arrow(),
        content,
        row_group_size=len(part),
        compression="lz4",
        use_dictionary=frame.select(pl.selectors.enum()).columns,
        write_statistics=False,
        store_schema=False,  # it would list every loan id again, to be parsed on each opening
    )
    return content.getvalue()


def from_parquet(columns: Sequence[str], path: str | Path) -> Partition:
    """A partition that reads each column on first use."""
    from pyarrow.parquet import ParquetFile

    reading = Lock()

    @cache
    def reader() -> Any:
        return ParquetFile(path, read_dictionary=columns)

    def load(name: str) -> pl.Series:
        try:
            with reading:
                chunks = reader().read([name], use_threads=False).column(0)
            values = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        except (OSError, pa.ArrowException):
            raise RiskcoreError(
                f"{path} cannot be read: the store is damaged, was replaced while in use, or is "
                "not at this path on every worker. Open it again, or import it again."
            ) from None
        pa.default_memory_pool().release_unused()  # else it keeps as much again as the column
        if not pa.types.is_dictionary(values.type):
            return pl.Series(name, values)
        levels = pl.Series(name, values.dictionary)
        coded = levels.cast(pl.Enum(levels if name == c.LOAN else levels.sort()))
        return coded.gather(pl.Series(values.indices).cast(pl.UInt32))

    return Partition(columns, load)
