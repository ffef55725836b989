"""Paths, uploads and archive members as streams of bytes."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any, BinaryIO, TypeAlias

from riskcore.messages import RiskcoreError

File: TypeAlias = str | PathLike[str] | BinaryIO

MOST_UNPACKED_BYTES = 8 * 2**30
_MOST_COMPRESSION = 300  # loan files pack 10 to 50 times
_MOST_MEMBERS = 1000
_BLOCK = 24 * 2**20
_NOT_DATA = (".pdf", ".md", ".doc", ".docx", ".html", ".png", ".json")


@dataclass(frozen=True, eq=False)
class Blob:
    """`stored` is its size on disk, and `size` its size unpacked, exact or estimated."""

    name: str
    open: Callable[[], IO[bytes] | Any]
    stored: int
    size: int
    path: Path | None = None  # if it is a plain file

    def blocks(self, size: int = _BLOCK, most: float = MOST_UNPACKED_BYTES) -> Iterator[bytes]:
        """Full blocks run on to a line's end if one is near, which saves a copy."""
        limit = min(most, max(_MOST_COMPRESSION * self.stored, 2**28))
        done = 0
        try:
            with self.open() as stream:
                while max(done, self.size) <= limit and (block := stream.read(size)):
                    if size == _BLOCK:
                        block += stream.readline(2**16)
                    done += len(block)
                    yield block
        except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
            raise RiskcoreError(
                f"{self.name} cannot be read ({error}). If it is damaged or has a password, "
                "download or unpack it again."
            ) from None
        if max(done, self.size) > limit:
            raise RiskcoreError(
                f"{self.name} holds over {limit / 2**30:.3g} GB, the limit for a file "
                "of its packed size. Unpack it if it is packed, and load it with 'riskcore import'."
            )

    def head(self, size: int = 2**17) -> bytes:
        return next(self.blocks(size, most=float("inf")), b"")

    def read(self) -> bytes:
        return b"".join(self.blocks())


def unpack(source: File) -> list[Blob]:
    if not isinstance(source, str | PathLike):
        if source.seekable():
            source.seek(0)
        content = source.read()
        content = content.encode() if isinstance(content, str) else content
        name = Path(str(getattr(source, "name", "The upload"))).name
        return _members(Blob(name, lambda: io.BytesIO(content), len(content), len(content)))
    path = Path(source)
    try:
        if path.is_dir():
            inside = sorted(p for p in path.iterdir() if p.is_file() and _is_data(p.name))
            if not inside:
                raise RiskcoreError(f"The folder {path} has no data files. Check the path.")
            return [blob for each in inside for blob in unpack(each)]
        if not path.is_file():
            with path.open("rb") as pipe:
                return unpack(pipe)
        size = path.stat().st_size
    except OSError as error:
        raise RiskcoreError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    return _members(Blob(path.name, lambda: path.open("rb"), size, size, path))


def _is_data(name: str) -> bool:
    parts = PurePosixPath(name).parts
    hidden = any(part.startswith((".", "__MACOSX", "~$")) for part in parts)
    return not (
        hidden or name.lower().endswith(_NOT_DATA) or parts[-1].lower().startswith("readme")
    )


def _members(blob: Blob, depth: int = 0) -> list[Blob]:
    head = blob.head(4)
    if not head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06")):
        return [blob]
    if depth > 1:
        raise RiskcoreError(f"{blob.name} is an archive deep within archives. Unpack it first.")
    if head.startswith(b"\x1f\x8b"):
        name = blob.name.removesuffix(".gz")
        inner = Blob(name, lambda: gzip.open(blob.open()), blob.stored, 10 * blob.size)  # noqa: SIM115
        return _members(inner, depth + 1)
    try:
        with blob.open() as stream, zipfile.ZipFile(stream) as archive:
            entries = archive.infolist()
    except (zipfile.BadZipFile, OSError, EOFError, NotImplementedError, zlib.error, ValueError):
        raise RiskcoreError(
            f"{blob.name} is a damaged or incomplete zip or Excel file. Download or save it again."
        ) from None
    names = {entry.filename for entry in entries}
    unpacked = sum(entry.file_size for entry in entries)
    if names & {"[Content_Types].xml", "content.xml"}:
        if unpacked > MOST_UNPACKED_BYTES / 8:
            raise RiskcoreError(f"{blob.name} unpacks to over 1 GB, the limit. Save it as CSV.")
        return [blob]
    entries = [e for e in entries if e.file_size and _is_data(e.filename)]
    if not 0 < len(entries) <= _MOST_MEMBERS:
        raise RiskcoreError(
            f"{blob.name} holds {len(entries):,} data files. Give 1 to {_MOST_MEMBERS:,}."
        )
    if unpacked > max(_MOST_COMPRESSION * blob.stored, 2**28):
        raise RiskcoreError(
            f"{blob.name} unpacks to {unpacked / 2**30:.3g} GB, over {_MOST_COMPRESSION} times its "
            "size, which is the limit. Unpack it yourself if it is a loan file."
        )

    def member(entry: zipfile.ZipInfo) -> Blob:
        def open_member() -> IO[bytes]:
            return zipfile.ZipFile(blob.path or blob.open()).open(entry)

        name = PurePosixPath(entry.filename).name
        return Blob(name, open_member, entry.compress_size, entry.file_size)

    ordered = sorted(entries, key=lambda entry: entry.filename)
    return [inner for entry in ordered for inner in _members(member(entry), depth + 1)]
