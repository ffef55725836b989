"""A large design held in a fraction of its size, and unpacked a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskcore.compute import Floats
from riskcore.models.solver import Chunk

_PROBE = 500


@dataclass(frozen=True, eq=False)
class PackedChunk:
    """Each term in the narrowest type that keeps it exactly; a dummy takes a bit a row."""

    terms: list[np.ndarray]
    rest: Chunk

    @classmethod
    def of(cls, chunk: Chunk) -> "PackedChunk":
        return cls(list(map(_narrowed, chunk.x)), replace(chunk, x=np.empty((0, 0))))

    def unpacked(self) -> Chunk:
        x = np.empty((len(self.terms), len(self.rest.y)))
        for row, term in zip(x, self.terms, strict=True):
            row[:] = np.unpackbits(term, count=len(row)) if term.dtype == np.uint8 else term
        return replace(self.rest, x=x)


def _narrowed(values: Floats) -> np.ndarray:
    head = values[:_PROBE]
    with np.errstate(all="ignore"):
        for kind in (bool, np.int8, np.int16, np.float32):
            if (head.astype(kind) == head).all() and (
                (narrow := values.astype(kind)) == values
            ).all():
                return np.packbits(narrow) if kind is bool else narrow
    return values.copy()


class Packed(Sequence[Chunk]):
    def __init__(self, chunks: Sequence[PackedChunk]) -> None:
        self._chunks = chunks

    def __len__(self) -> int:
        return len(self._chunks)

    def __getitem__(self, index: Any) -> Any:
        return self._chunks[index].unpacked()
