"""A portfolio on disk: a Parquet file per partition, and a manifest that is written last."""

import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import TypeAdapter, ValidationError

from riskcore import cluster
from riskcore.compute import Lazy, read_ahead
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions, Use
from riskcore.data.economy import Economy, Series
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.quality import Quality
from riskcore.messages import Caution, RiskcoreError
from riskcore.readers.partition_files import as_parquet, from_parquet

FORMAT = "riskcore store"
FORMAT_VERSION = 1
MANIFEST = "store.json"

Keep = Callable[[Iterable[Partition]], Sequence[Partition]]

_PARTS = "parts-"
_MOST_ROWS_HELD = 8_000_000
_AS_THEY_ARE = (
    "calendar",
    "roles",
    "uses",
    "definitions",
    "quality",
    "name",
    "layout",
    "simulated",
    "ltv_unit",
    "rate_unit",
)


@dataclass(frozen=True)
class _Series:
    start: int
    values: list[list[float | None]]
    compounding: bool
    regions: tuple[str, ...]
    by: str | None


@dataclass(frozen=True, kw_only=True)
class _Manifest:
    files: dict[str, int]  # each partition's path within the store, and its size in bytes
    columns: list[str]
    rows: int
    periods: tuple[int, int]
    series: dict[str, _Series]
    series_roles: dict[str, str]
    policies: dict[str, list[tuple[int, int]]]
    notes: list[tuple[str, bool]]
    survey: dict[str, list[Any]] | None
    calendar: Calendar
    roles: dict[str, str]
    uses: dict[str, Use]
    definitions: Definitions
    quality: Quality
    name: str
    layout: str
    simulated: bool
    ltv_unit: float
    rate_unit: float


def is_store(folder: Path) -> bool:
    """Whole or not."""
    return (folder / MANIFEST).is_file() or any(_generations(folder))


def _generations(folder: Path) -> list[Path]:
    return [each for each in folder.glob(_PARTS + "[0-9a-f]" * 12) if each.is_dir()]


def write_store(folder: Path, build: Callable[[Keep], Portfolio]) -> None:
    """Until the manifest is swapped in, in one step, an earlier store stays as it was."""
    if folder.exists() and not is_store(folder) and any(folder.iterdir()):
        raise RiskcoreError(f"{folder} holds other files. Choose a new or empty folder.")
    parts = folder / f"{_PARTS}{secrets.token_hex(6)}"
    files: list[Path] = []

    def keep(partitions: Iterable[Partition]) -> Sequence[Partition]:
        columns: Sequence[str] = ()
        for part in read_ahead(iter(partitions)):
            columns = part.columns
            files.append(parts / f"{len(files):05d}.parquet")
            _write(files[-1], as_parquet(part))
        return Lazy(partial(from_parquet, columns), files)

    parts.mkdir(parents=True)
    try:
        manifest = _describe(
            build(keep), {f"{parts.name}/{f.name}": f.stat().st_size for f in files}
        )
        content = TypeAdapter(_Manifest).dump_python(manifest, mode="json")
        _write(
            parts / MANIFEST,
            json.dumps({"format": FORMAT, "version": FORMAT_VERSION} | content).encode(),
        )
    except BaseException as error:
        shutil.rmtree(parts, ignore_errors=True)
        if isinstance(error, OSError):
            raise RiskcoreError(
                f"The import to {folder} stopped: {error.strerror or error}. Nothing there was "
                "changed. Check the free space there and in the temporary folder (TMPDIR)."
            ) from None
        raise
    (parts / MANIFEST).replace(folder / MANIFEST)
    for earlier in set(_generations(folder)) - {parts}:
        shutil.rmtree(earlier, ignore_errors=True)


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _describe(portfolio: Portfolio, files: dict[str, int]) -> _Manifest:
    economy = portfolio.economy
    return _Manifest(
        files=files,
        columns=list(portfolio.partitions[0].columns),
        rows=portfolio.rows,
        periods=(portfolio.periods.start, portfolio.periods.stop),
        series={
            name: _Series(
                int(s.start),
                np.where(np.isnan(s.values), np.array(None), s.values).tolist(),
                bool(s.compounding),
                s.regions,
                s.by,
            )
            for name, s in economy.series.items()
        },
        series_roles=dict(economy.roles),
        policies={n: [(s.start, s.stop) for s in spans] for n, spans in economy.policies.items()},
        notes=[(str(note), isinstance(note, Caution)) for note in portfolio.notes],
        survey=None if portfolio.survey is None else portfolio.survey.to_dict(as_series=False),
        **{name: getattr(portfolio, name) for name in _AS_THEY_ARE},
    )


def _read_manifest(folder: Path) -> _Manifest:
    again = "Run 'riskcore import' again."
    if not (folder / MANIFEST).is_file():
        raise RiskcoreError(f"The import to {folder} did not finish. {again}")
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        if content["format"] == FORMAT and content["version"] > FORMAT_VERSION:
            raise RiskcoreError(
                f"The store {folder} has format version {content['version']}, and this riskcore "
                f"reads version {FORMAT_VERSION}. Upgrade riskcore to open it."
            )
        manifest = TypeAdapter(_Manifest).validate_python(content)
    except (json.JSONDecodeError, UnicodeError, ValidationError, KeyError, TypeError):
        raise RiskcoreError(f"{folder / MANIFEST} is damaged. {again}") from None
    for name, size in manifest.files.items():
        if not (folder / name).is_file() or (folder / name).stat().st_size != size:
            raise RiskcoreError(f"{folder / name} is missing or incomplete. {again}")
    return manifest


def open_store(folder: Path) -> Portfolio:
    """A small store's columns stay in memory once read; a large one's are read for each pass."""
    manifest = _read_manifest(folder)
    paths = [str(folder.resolve() / name) for name in manifest.files]
    partitions: Sequence[Partition] = Lazy(partial(from_parquet, manifest.columns), paths)
    if manifest.rows <= _MOST_ROWS_HELD and not cluster.connected():
        partitions = tuple(partitions)
    series = {
        name: replace(Series(**vars(each)), values=np.array(each.values, float))
        for name, each in manifest.series.items()
    }
    policies = {n: tuple(range(*span) for span in spans) for n, spans in manifest.policies.items()}
    return Portfolio(
        partitions=partitions,
        periods=range(*manifest.periods),
        sources={"loans": [str(folder)]},
        economy=Economy(series, manifest.series_roles, policies),
        notes=tuple(Caution(note) if serious else note for note, serious in manifest.notes),
        survey=None if manifest.survey is None else pl.DataFrame(manifest.survey),
        **{name: getattr(manifest, name) for name in _AS_THEY_ARE},
    )
