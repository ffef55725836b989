"""From files as people save them to tables of cells."""

from collections.abc import Sequence
from typing import TypeAlias

import pandas as pd
import polars as pl

from riskcore.messages import Remedy, RiskcoreError
from riskcore.readers.formats.binary import read_binary
from riskcore.readers.formats.blobs import Blob, File, unpack
from riskcore.readers.formats.delimited import read_delimited
from riskcore.readers.formats.tables import Table, tidy

Source: TypeAlias = File | pd.DataFrame | pl.DataFrame
Sources: TypeAlias = Source | Sequence[Source] | None
STUDY_FORMAT = "riskcore study"  # a study file says so in its first lines
_STUDY_HEAD = 200


def is_study(head: bytes) -> bool:
    """Whether a file that starts with these bytes is a study, whatever its name."""
    return b"{" in head[:10] and f'"{STUDY_FORMAT}"'.encode() in head[:_STUDY_HEAD]


def several(sources: Sources) -> list[Source]:
    """No source, one or many, always as a list."""
    if sources is None:
        return []
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def open_sources(sources: Sources) -> list[Blob | Table]:
    """Data frames as tables; files, and the files in archives and folders, still unread."""
    opened: list[Blob | Table] = []
    for source in several(sources):
        if isinstance(source, pd.DataFrame):
            source = _from_pandas(source)
        if isinstance(source, pl.DataFrame):
            opened.append(tidy(Table("The data frame", source)))
        else:
            opened += unpack(source)
    for blob in opened:
        if isinstance(blob, Blob) and is_study(blob.head(_STUDY_HEAD)):
            raise RiskcoreError(
                f"{blob.name} is a study, which holds no rows of data. Review it by itself, or "
                "open it with its loans.",
                Remedy("study", blob.name),
            )
    return opened


def tables_of(opened: Blob | Table) -> list[Table]:
    """A workbook gives a table per sheet."""
    if isinstance(opened, Table):
        return [opened]
    return [tidy(table) for table in read_binary(opened) or [read_delimited(opened)]]


def read_tables(sources: Sources) -> list[Table]:
    """Every table in the sources, read whole and tidied."""
    return [table for opened in open_sources(sources) for table in tables_of(opened)]


def _from_pandas(frame: pd.DataFrame) -> pl.DataFrame:
    if any(frame.index.names):
        frame = frame.reset_index(drop=any(name in frame for name in frame.index.names))
    if frame.columns.has_duplicates:
        raise RiskcoreError("The data frame has two columns of one name. Rename one.")
    mixed = dict.fromkeys(
        frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]), "string"
    )
    return pl.from_pandas(frame.astype(mixed).rename(columns=str))
