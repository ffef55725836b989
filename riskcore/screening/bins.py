"""Cutting a covariate into bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.data.rows import Rows

MISSING = "Missing"
OTHER = "Other (pooled)"


def short(value: float) -> str:
    """A cut point or knot as people write it."""
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"


@dataclass(frozen=True)
class NumericBins:
    """Each bin runs up to and including its edge. The last bin is for missing values."""

    name: str
    edges: tuple[float, ...]
    exact: tuple[float, ...] = ()  # the values themselves, if each has its own bin

    @property
    def labels(self) -> list[str]:
        if self.exact:
            return [*map(short, self.exact), MISSING]
        edges = [short(edge) for edge in self.edges]
        if not edges:
            return ["All", MISSING]
        between = [f"over {low} to {high}" for low, high in pairwise(edges)]
        return [f"up to {edges[0]}", *between, f"over {edges[-1]}", MISSING]

    def assign(self, rows: Rows) -> Ints:
        values = rows.values(self.name)
        return np.where(np.isnan(values), len(self.edges) + 1, np.searchsorted(self.edges, values))


@dataclass(frozen=True)
class LevelBins:
    """A bin per kept level, one for all other levels and one for missing values."""

    name: str
    levels: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        return [*self.levels, OTHER, MISSING]

    def assign(self, rows: Rows) -> Ints:
        codes, levels = rows.labels(self.name)
        place = {level: index for index, level in enumerate(self.levels)}
        other = len(self.levels)
        return np.array([*(place.get(level, other) for level in levels), other + 1])[codes]


Bins = NumericBins | LevelBins


def quantile_bins(name: str, values: Floats, most: int) -> NumericBins:
    known = np.sort(values[~np.isnan(values)])
    distinct = known[np.flatnonzero(np.diff(known, prepend=-np.inf))]
    if 0 < len(distinct) <= most:
        return NumericBins(name, tuple(distinct[:-1].tolist()), tuple(distinct.tolist()))
    if not len(known):
        return NumericBins(name, ())
    cuts = known[np.ceil(np.arange(1, most) / most * len(known)).astype(int) - 1]
    edges = np.unique([float(short(cut).replace(",", "")) for cut in cuts])
    return NumericBins(name, tuple(edges[edges < known[-1]].tolist()))


def level_bins(name: str, counts: dict[str, int], most: int, least_share: float) -> LevelBins:
    total = sum(counts.values())
    common = sorted(counts, key=lambda level: (-counts[level], level))
    kept = [level for level in common[:most] if counts[level] >= max(1, least_share * total)]
    seen = [level for level in common if counts[level]]
    # Pooling a single level would only hide its name.
    return LevelBins(name, tuple(sorted(seen if len(seen) == len(kept) + 1 else kept)))


def level_counts(samples: Sequence[Rows], name: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    for rows in samples:
        codes, levels = rows.labels(name)
        found = np.bincount(codes[codes >= 0], minlength=len(levels))
        for code in np.flatnonzero(found):
            counts[levels[code]] = counts.get(levels[code], 0) + int(found[code])
    return counts


def automatic_bins(samples: Sequence[Rows], name: str, most: int = 10) -> Bins:
    """Quantile bins for numbers; for text, a bin per level that has at least 1% of the rows."""
    if samples[0].portfolio.covariates[name].categorical:
        return level_bins(name, level_counts(samples, name), 2 * most, 0.01)
    return quantile_bins(name, np.concatenate([rows.values(name) for rows in samples]), most)
