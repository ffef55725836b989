"""Cutting a covariate into bins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.data.rows import Rows
from riskcore.screening import merging

Binning = Literal["auto", "quantile", "monotone"]

FEW_VALUES = 10
_DEFAULTS_PER_LEVEL = 20
_LEAST_LEVEL_SHARE = 0.01
_MOST_ROUNDING = 0.4  # of the narrower bin beside an edge
MISSING = "Missing"
OTHER = "Other (pooled)"


def short(value: float) -> str:
    """A cut point or knot as people write it."""
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.5g}"


@dataclass(frozen=True)
class NumericBins:
    """Each bin runs up to and including its edge. Special values follow, and missing ones last."""

    name: str
    edges: tuple[float, ...]
    exact: tuple[float, ...] = ()  # the values themselves, if each has its own bin
    special: tuple[float, ...] = ()

    @property
    def labels(self) -> list[str]:
        """One per bin, in the order in which `assign` numbers them."""
        edges = [short(edge) for edge in self.edges]
        between = [f"over {low} to {high}" for low, high in pairwise(edges)]
        spans = [f"up to {edges[0]}", *between, f"over {edges[-1]}"] if edges else ["All"]
        apart = [f"Special: {short(value)}" for value in self.special]
        return [*(map(short, self.exact) if self.exact else spans), *apart, MISSING]

    def assign(self, rows: Rows) -> Ints:
        """Each row's place in `labels`."""
        values = rows.values(self.name)
        # For a few edges, counting those below is several times faster than a binary search.
        place = np.zeros(values.shape, np.int16)
        for edge in self.edges:
            place += values > edge
        for offset, value in enumerate(self.special, 1):
            place[values == value] = len(self.edges) + offset
        place[np.isnan(values)] = len(self.labels) - 1
        return place.astype(np.intp)

    def merged(self, counts: Ints, binning: Binning) -> tuple[merging.Groups, list[str]]:
        """Which of these bins form each final bin, and the final labels."""
        ordered = len(self.edges) + 1
        if binning == "quantile" or (self.exact and binning == "auto"):
            return [[place] for place in range(len(counts))], self.labels
        merge = merging.monotone if binning == "monotone" else merging.automatic
        groups = merge(counts[:ordered])
        final = replace(self, edges=tuple(self.edges[group[-1]] for group in groups[:-1]), exact=())
        return groups + [[place] for place in range(ordered, len(counts))], final.labels


@dataclass(frozen=True)
class LevelBins:
    """A bin per kept level, one for all other levels and one for missing values."""

    name: str
    levels: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        """The kept levels, then the pooled ones and the missing."""
        return [*self.levels, OTHER, MISSING]

    def assign(self, rows: Rows) -> Ints:
        """Each row's place in `labels`; a level that was not kept is pooled."""
        codes, levels = rows.labels(self.name)
        place = {level: index for index, level in enumerate(self.levels)}
        other = len(self.levels)
        return np.array([*(place.get(level, other) for level in levels), other + 1])[codes]

    def merged(self, counts: Ints, binning: Binning) -> tuple[merging.Groups, list[str]]:
        """Among many levels, those too small to expect a fair number of defaults are pooled."""
        other = len(self.levels)
        expected = counts.sum(axis=1) * counts[:, 1].sum() / counts.sum()
        missing = other + 1
        kept = list(range(other))
        if len(self.levels) > FEW_VALUES:
            kept = [place for place in kept if expected[place] >= _DEFAULTS_PER_LEVEL]
        rest = [place for place in range(missing) if place not in kept]
        groups = [[place] for place in kept]
        labels = [self.levels[place] for place in kept]
        return [*groups, rest, [missing]], [*labels, OTHER, MISSING]


Bins = NumericBins | LevelBins


def quantile_bins(name: str, values: Floats, most: int, rounded: bool = True) -> NumericBins:
    """Up to `most` bins of about equal size; a bin per value if they are few."""
    known = np.sort(values[~np.isnan(values)])
    distinct = known[np.flatnonzero(np.diff(known, prepend=-np.inf))]
    if 0 < len(distinct) <= min(most, FEW_VALUES):
        return NumericBins(name, tuple(distinct[:-1].tolist()), tuple(distinct.tolist()))
    if not len(known):
        return NumericBins(name, ())
    ranks = np.ceil(np.arange(1, most) / most * len(known)).astype(int)
    cuts = known[ranks - 1]
    if rounded:
        cuts = _rounded(np.unique(cuts), known[0], known[-1])
    edges = np.unique([float(short(cut).replace(",", "")) for cut in cuts])
    return NumericBins(name, tuple(edges[edges < known[-1]].tolist()))


def _rounded(cuts: Floats, lowest: float, highest: float) -> Floats:
    """Each cut goes up a little, so that its own value stays in its bin."""
    gaps = np.diff([lowest, *cuts, highest])
    room = np.minimum(gaps[:-1], gaps[1:]) * _MOST_ROUNDING
    units = 10 ** np.floor(np.log10(np.where(room > 0, room, 1)))
    return np.where(room > 0, np.ceil((cuts / units).round(4)) * units, cuts) + 0.0  # and no -0


def level_bins(name: str, counts: dict[str, int], most: int, least_share: float) -> LevelBins:
    """The `most` commonest levels that each have at least `least_share` of the rows."""
    total = sum(counts.values())
    common = sorted(counts, key=lambda level: (-counts[level], level))
    kept = [level for level in common[:most] if counts[level] >= max(1, least_share * total)]
    seen = [level for level in common if counts[level]]
    # Pooling a single level would only hide its name.
    return LevelBins(name, tuple(sorted(seen if len(seen) == len(kept) + 1 else kept)))


def level_counts(samples: Sequence[Rows], name: str) -> dict[str, int]:
    """Rows per level that occurs. Missing values are not counted."""
    counts: dict[str, int] = {}
    for rows in samples:
        codes, levels = rows.labels(name)
        found = np.bincount(codes[codes >= 0], minlength=len(levels))
        for code in np.flatnonzero(found):
            counts[levels[code]] = counts.get(levels[code], 0) + int(found[code])
    return counts


def automatic_bins(
    samples: Sequence[Rows],
    name: str,
    most: int,
    special: tuple[float, ...] = (),
    rounded: bool = True,
) -> Bins:
    """Quantile bins for numbers; for text, a bin per level that has at least 1% of the rows."""
    if samples[0].portfolio.covariates[name].categorical:
        most_levels = 2 * max(most, 3)
        return level_bins(name, level_counts(samples, name), most_levels, _LEAST_LEVEL_SHARE)
    values = np.concatenate([rows.values(name) for rows in samples])
    return replace(
        quantile_bins(name, values[~np.isin(values, special)], most, rounded), special=special
    )
