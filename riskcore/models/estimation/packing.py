"""A large design held in a fraction of its size, and unpacked a chunk at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.models.estimation.chunks import Chunk

_PROBE = 2000  # values looked at before a whole column is tried
_MOST_DISTINCT = 1 / 3  # share of those, above which a table of values saves nothing

Unpack = Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class PackedChunk:
    """`terms` gives back each row of a chunk's `x`; `rest` is the chunk without them."""

    terms: list[Unpack]
    rest: Chunk

    @classmethod
    def of(cls, chunk: Chunk) -> "PackedChunk":
        """Pack each term in the way that suits its values."""
        return cls(list(map(_packed, chunk.x)), replace(chunk, x=np.empty((0, 0))))

    def unpacked(self) -> Chunk:
        """The chunk exactly as it was, in newly allocated memory."""
        x = np.empty((len(self.terms), len(self.rest.y)))
        for row, unpack in zip(x, self.terms, strict=True):
            row[:] = unpack()
        return replace(self.rest, x=x)


def _packed(values: Floats) -> Unpack:
    """In the least room that keeps every value exactly."""
    probe = values[:: 1 + len(values) // _PROBE]
    with np.errstate(all="ignore"):
        for kind in (bool, np.int8, np.int16, np.float32):
            if not (probe.astype(kind) == probe).all():
                continue
            narrow = values.astype(kind)
            if not (narrow == values).all():
                continue
            if narrow.dtype == bool:
                return partial(np.unpackbits, np.packbits(narrow), count=len(values))
            return narrow.view
    if len(np.unique(probe)) > _MOST_DISTINCT * len(probe):
        return values.copy().view
    # Terms in age or in macro series have only a value per period.
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return partial(distinct.take, codes.astype(np.min_scalar_type(len(distinct))))
