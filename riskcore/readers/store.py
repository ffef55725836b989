"""A portfolio on disk: a Parquet file per partition, and a manifest that is written last."""

import json
import os
import secrets
import shutil
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import polars as pl
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from riskcore import cluster
from riskcore.compute import Lazy, each_part, read_ahead
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.definitions import Definitions, Use
from riskcore.data.economy import Economy, Series
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.quality import Quality
from riskcore.data.reading import Reading
from riskcore.messages import Note, RiskcoreError, note_from
from riskcore.readers import store_version_1 as version_1
from riskcore.readers.formats.ratios import (
    PERCENT_IN,
    SIZES,
    unit_of_ratio,
)
from riskcore.readers.loans.building import Keep
from riskcore.readers.partition_files import as_parquet, from_parquet

FORMAT = "riskcore store"
FORMAT_VERSION = 2
MANIFEST = "store.json"

_PARTS = "parts-"
_HEX_DIGITS = 12  # of the random name that tells one import's folder of parts from another's
_MOST_ROWS_HELD = 8_000_000
_BLOCK = 2**20
_IMPORT_AGAIN = "Run 'riskcore import' again."

# The fields that a Portfolio and its manifest hold in the same form.
_PLAIN_FIELDS = (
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
    "reading",
)

_SavedNote = Annotated[Note, PlainValidator(note_from), PlainSerializer(Note.as_dict)]


@dataclass(frozen=True)
class _SavedSeries:
    """A macro series in JSON's terms, which have null for NaN."""

    start: int
    values: list[list[float | None]]
    compounding: bool
    regions: tuple[str, ...]
    by: str | None
    point: float

    @classmethod
    def of(cls, series: Series) -> "_SavedSeries":
        values = np.where(np.isnan(series.values), np.array(None), series.values).tolist()
        return cls(
            int(series.start),
            values,
            bool(series.compounding),
            series.regions,
            series.by,
            series.point,
        )

    def restored(self) -> Series:
        values = np.array(self.values, float)
        return Series(self.start, values, self.compounding, self.regions, self.by, self.point)


@dataclass(frozen=True, kw_only=True)
class _Manifest:
    files: dict[str, int]  # each partition's path within the store, and its size in bytes
    checksums: dict[str, int]  # each file's CRC-32; version 1 has none
    workouts: list[str] = field(default_factory=list)  # those of the files that hold workouts
    workout_columns: list[str] = field(default_factory=list)
    columns: list[str]
    rows: int
    periods: tuple[int, int]  # start and stop, as of a range; so are the policies' spans
    series: dict[str, _SavedSeries]
    series_roles: dict[str, str]
    policies: dict[str, list[tuple[int, int]]]
    notes: list[_SavedNote]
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
    original_ltv_unit: float | None = None  # not in version 1
    rate_unit: float
    reading: Reading = field(default_factory=Reading)  # version 1 has none


def is_store(folder: Path) -> bool:
    """Whether an import has written to the folder, even one that did not finish."""
    if _part_folders(folder):
        return True
    try:
        return json.loads((folder / MANIFEST).read_bytes())["format"] == FORMAT
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _part_folders(folder: Path) -> list[Path]:
    return [each for each in folder.glob(_PARTS + "[0-9a-f]" * _HEX_DIGITS) if each.is_dir()]


def write_store(folder: Path, build: Callable[[Keep], Portfolio]) -> None:
    """Save the portfolio that `build` makes, which passes its partitions through `keep`.

    Until the manifest is swapped in, in one step, an earlier store stays as it was.
    """
    if folder.is_file():
        raise RiskcoreError(f"{folder} is a file, and a store is a folder. Choose a new name.")
    if folder.exists() and not is_store(folder) and any(folder.iterdir()):
        raise RiskcoreError(f"{folder} holds other files. Choose a new or empty folder.")
    parts = folder / f"{_PARTS}{secrets.token_hex(_HEX_DIGITS // 2)}"
    files: list[Path] = []
    checksums: dict[str, int] = {}
    columns: list[Sequence[str]] = []

    def keep(partitions: Iterable[Partition]) -> Sequence[Partition]:
        for part in read_ahead(iter(partitions)):
            files.append(parts / f"{len(files):05d}.parquet")
            content = as_parquet(part)
            checksums[f"{parts.name}/{files[-1].name}"] = zlib.crc32(content)
            _write(files[-1], content)
            columns.append(part.columns)
        return Lazy(lambda place: from_parquet(columns[place], files[place]), range(len(files)))

    parts.mkdir(parents=True)
    try:
        portfolio = build(keep)
        sizes = {f"{parts.name}/{file.name}": file.stat().st_size for file in files}
        workouts = [name for name, own in zip(sizes, columns, strict=True) if c.IN_DEFAULT in own]
        manifest = _describe(portfolio, sizes, checksums, workouts)
        described = {"format": FORMAT, "version": FORMAT_VERSION}
        described |= TypeAdapter(_Manifest).dump_python(manifest, mode="json")
        _write(
            parts / MANIFEST, json.dumps(described | {"checksum": _checksum(described)}).encode()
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
    for earlier in set(_part_folders(folder)) - {parts}:
        shutil.rmtree(earlier, ignore_errors=True)


def _checksum(content: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(content).encode())


def _file_checksum(path: Path) -> int:
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _describe(
    portfolio: Portfolio, files: dict[str, int], checksums: dict[str, int], workouts: list[str]
) -> _Manifest:
    economy = portfolio.economy
    return _Manifest(
        files=files,
        checksums=checksums,
        workouts=workouts,
        workout_columns=list(portfolio.workouts[0].columns) if workouts else [],
        original_ltv_unit=portfolio.original_ltv_unit,
        columns=list(portfolio.partitions[0].columns),
        rows=portfolio.rows,
        periods=(portfolio.periods.start, portfolio.periods.stop),
        series={name: _SavedSeries.of(series) for name, series in economy.series.items()},
        series_roles=dict(economy.roles),
        policies={
            name: [(span.start, span.stop) for span in spans]
            for name, spans in economy.policies.items()
        },
        notes=list(portfolio.notes),
        survey=None if portfolio.survey is None else portfolio.survey.to_dict(as_series=False),
        **{name: getattr(portfolio, name) for name in _PLAIN_FIELDS},
    )


def _read_manifest(folder: Path) -> _Manifest:
    if not (folder / MANIFEST).is_file():
        raise RiskcoreError(f"The import to {folder} did not finish. {_IMPORT_AGAIN}")
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        if content["format"] == FORMAT and content["version"] > FORMAT_VERSION:
            raise RiskcoreError(
                f"The store {folder} has format version {content['version']}, and this riskcore "
                f"reads version {FORMAT_VERSION}. Upgrade riskcore to open it."
            )
        if content["version"] == 1:
            content = version_1.manifest(content)
        elif content.pop("checksum") != _checksum(content):
            raise ValueError("the checksum differs")
        manifest = TypeAdapter(_Manifest).validate_python(content)
    except RiskcoreError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise RiskcoreError(f"{folder / MANIFEST} is damaged. {_IMPORT_AGAIN}") from None
    for name, size in manifest.files.items():
        if not (folder / name).is_file() or (folder / name).stat().st_size != size:
            raise RiskcoreError(f"{folder / name} is missing or incomplete. {_IMPORT_AGAIN}")
    found = each_part(_file_checksum, [folder / name for name in manifest.checksums])
    for (name, checksum), actual in zip(manifest.checksums.items(), found, strict=True):
        if actual != checksum:
            raise RiskcoreError(
                f"{folder / name} is damaged: it has changed since the import. {_IMPORT_AGAIN}"
            )
    return manifest


def _original_ltv_unit(manifest: _Manifest, first: Partition) -> float:
    """Version 1 recorded one unit, which was the current LTV's if there was one."""
    if manifest.original_ltv_unit is not None:
        return manifest.original_ltv_unit
    name = manifest.roles.get("original_ltv", "")
    if "ltv" not in manifest.roles or name not in manifest.columns:
        return manifest.ltv_unit
    return 100 / PERCENT_IN[unit_of_ratio(first.numbers(name), SIZES["ltv"])[0].value]


def open_store(folder: Path) -> Portfolio:
    """A small store's columns stay in memory once read; a large one's are read for each pass."""
    manifest = _read_manifest(folder)

    def opened(names: list[str], columns: list[str]) -> Sequence[Partition]:
        parts = Lazy(partial(from_parquet, columns), [str(folder.resolve() / n) for n in names])
        return parts if manifest.rows > _MOST_ROWS_HELD or cluster.connected() else tuple(parts)

    partitions = opened([n for n in manifest.files if n not in manifest.workouts], manifest.columns)
    workouts = opened(manifest.workouts, manifest.workout_columns)
    notes = tuple(manifest.notes)
    if version_1.IMPAIRED in manifest.columns:
        workouts = version_1.workouts(partitions, manifest.roles, manifest.periods[1] - 1)
        notes += (version_1.IMPORT_AGAIN,)
    series = {name: saved.restored() for name, saved in manifest.series.items()}
    policies = {
        name: tuple(range(start, stop) for start, stop in spans)
        for name, spans in manifest.policies.items()
    }
    return Portfolio(
        partitions=partitions,
        periods=range(*manifest.periods),
        sources={"loans": [str(folder)]},
        original_ltv_unit=_original_ltv_unit(manifest, partitions[0]),
        economy=Economy(series, manifest.series_roles, policies),
        notes=notes,
        workouts=workouts,
        survey=None if manifest.survey is None else pl.DataFrame(manifest.survey),
        **{name: getattr(manifest, name) for name in _PLAIN_FIELDS},
    )
