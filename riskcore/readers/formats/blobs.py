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
_ALWAYS_ALLOWED_BYTES = 2**28  # however tightly they were packed
_MOST_WORKBOOK_BYTES = 2**30
_MOST_NESTING = 2
_USUAL_GZIP_RATIO = 10
_BLOCK = 24 * 2**20
_HEAD = 2**17
_LONGEST_LINE = 2**16
_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_NOT_DATA = (".pdf", ".md", ".doc", ".docx", ".html", ".png", ".json")


@dataclass(frozen=True, eq=False)
class Blob:
    """A file that is not read yet. `stored` is its bytes on disk; `size`, roughly, unpacked."""

    name: str
    open: Callable[[], IO[bytes] | Any]
    stored: int
    size: int
    path: Path | None = None  # if it is a plain file

    def blocks(self, size: int = _BLOCK, most: float = MOST_UNPACKED_BYTES) -> Iterator[bytes]:
        """The content in blocks of `size` bytes; more than `most` in all is an error.

        Full blocks run on to a line's end if one is near, which saves a copy.
        """
        limit = min(most, _most_unpacked(self))
        done = 0
        try:
            with self.open() as stream:
                while max(done, self.size) <= limit and (block := stream.read(size)):
                    if size == _BLOCK:
                        block += stream.readline(_LONGEST_LINE)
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

    def head(self, size: int = _HEAD) -> bytes:
        """The first bytes, from which the kind of file is told."""
        return next(self.blocks(size, most=float("inf")), b"")

    def read(self) -> bytes:
        """The whole content, unpacked, within the limit on what memory may hold."""
        return b"".join(self.blocks())


def unpack(source: File) -> list[Blob]:
    """The data files in a path, a folder or an upload, with zip and gzip archives opened."""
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


def _most_unpacked(blob: Blob) -> int:
    return max(_MOST_COMPRESSION * blob.stored, _ALWAYS_ALLOWED_BYTES)


def _members(blob: Blob, depth: int = 0) -> list[Blob]:
    """The data files in an archive, or the file itself if it is none."""
    head = blob.head(4)
    if not head.startswith((_GZIP, *_ZIP)):
        return [blob]
    if depth >= _MOST_NESTING:
        raise RiskcoreError(f"{blob.name} is an archive deep within archives. Unpack it first.")
    if head.startswith(_GZIP):
        return _members(_gunzipped(blob), depth + 1)
    entries = _zip_entries(blob)
    unpacked = sum(entry.file_size for entry in entries)
    if any(entry.filename in _WORKBOOK_PARTS for entry in entries):
        if unpacked > _MOST_WORKBOOK_BYTES:
            raise RiskcoreError(f"{blob.name} unpacks to over 1 GB, the limit. Save it as CSV.")
        return [blob]
    entries = [entry for entry in entries if entry.file_size and _is_data(entry.filename)]
    if not 0 < len(entries) <= _MOST_MEMBERS:
        raise RiskcoreError(
            f"{blob.name} holds {len(entries):,} data files. Give 1 to {_MOST_MEMBERS:,}."
        )
    if unpacked > _most_unpacked(blob):
        raise RiskcoreError(
            f"{blob.name} unpacks to {unpacked / 2**30:.3g} GB, over {_MOST_COMPRESSION} times its "
            "size, which is the limit. Unpack it yourself if it is a loan file."
        )
    entries.sort(key=lambda entry: entry.filename)
    return [inner for entry in entries for inner in _members(_unzipped(blob, entry), depth + 1)]


def _gunzipped(blob: Blob) -> Blob:
    def open_inner() -> gzip.GzipFile:
        return gzip.open(blob.open())

    name = blob.name.removesuffix(".gz")
    return Blob(name, open_inner, blob.stored, _USUAL_GZIP_RATIO * blob.size)


def _zip_entries(blob: Blob) -> list[zipfile.ZipInfo]:
    try:
        with blob.open() as stream, zipfile.ZipFile(stream) as archive:
            return archive.infolist()
    except (zipfile.BadZipFile, OSError, EOFError, NotImplementedError, zlib.error, ValueError):
        raise RiskcoreError(
            f"{blob.name} is a damaged or incomplete zip or Excel file. Download or save it again."
        ) from None


def _unzipped(blob: Blob, entry: zipfile.ZipInfo) -> Blob:
    def open_member() -> IO[bytes]:
        return zipfile.ZipFile(blob.path or blob.open()).open(entry)

    name = PurePosixPath(entry.filename).name
    return Blob(name, open_member, entry.compress_size, entry.file_size)
