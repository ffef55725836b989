"""From a file, an upload or a data frame to a table of untouched cells."""

import io
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import BinaryIO, TypeAlias

import pandas as pd
import polars as pl

from riskcore.messages import RiskcoreError

Source: TypeAlias = str | PathLike[str] | BinaryIO | pd.DataFrame | pl.DataFrame


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    frame: pl.DataFrame
    notes: tuple[str, ...] = ()

    def where(self, column: str) -> str:
        return f"{self.name}, column '{column}'"


def read_table(source: Source) -> Table:
    if isinstance(source, pd.DataFrame):
        source = pl.from_pandas(source.rename(columns=str))
    if isinstance(source, pl.DataFrame):
        return Table("The data frame", source)
    if isinstance(source, str | PathLike):
        name = Path(source).name
        try:
            content = Path(source).read_bytes()
        except OSError as error:
            raise RiskcoreError(
                f"Cannot open {source}: {error.strerror}. Check the path."
            ) from None
    else:
        source.seek(0)
        name, content = Path(getattr(source, "name", "The upload")).name, source.read()
    try:
        if content.startswith(b"PAR1"):
            frame = pl.read_parquet(io.BytesIO(content))
            frame = frame.drop(n for n in frame.columns if n.startswith("__index_level_"))
        else:
            frame = pl.read_csv(content, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise RiskcoreError(
            f"{name} cannot be read as CSV or Parquet ({str(error).splitlines()[0]}). "
            "Export it again."
        ) from None
    if frame.is_empty():
        raise RiskcoreError(f"{name} has no data rows. Check the export.")
    return Table(name, frame)
