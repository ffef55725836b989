"""Whether a ratio is written in percent, as a fraction or in basis points."""

import re
from math import inf
from typing import NamedTuple

import numpy as np

from riskcore.compute import Floats
from riskcore.data.columns import plain_name
from riskcore.data.reading import Decided
from riskcore.messages import Caution, Note, Remedy

PERCENT_IN = {"percent": 1, "fraction": 100, "basis points": 0.01}
_STRAYS = 0.01  # of a column's values


class Sizes(NamedTuple):
    """How large a kind of ratio is in each unit. A typical value is the median of those above 0."""

    typical_fraction: float  # is below this
    largest_fraction: float
    typical_percent: float = inf  # is at most this
    largest_percent: float = inf
    high: float = inf  # a typical percentage above this suggests another unit
    usual: str = "percent"  # the unit that needs no note


SIZES = {
    "rate": Sizes(0.3, 1, 100),
    "ltv": Sizes(3, inf, 1000),
    "lgd": Sizes(3, inf, 150, usual="fraction"),
    "pd": Sizes(inf, 1, 100, 100, high=10, usual="fraction"),
    "default_rate": Sizes(0.25, 1, high=5, usual=""),
    "unemployment": Sizes(1, 1, high=15),
    "market_rate": Sizes(0.3, 0.3, high=15),
    "gdp": Sizes(0.5, 0.5, high=15),
    "inflation": Sizes(0.3, 0.3, high=15),
    "": Sizes(0, 0),  # a series with no role is taken as written
}


def unit_in_label(name: str) -> str:
    """Percent or basis points, if a column's name says so."""
    if re.search(r"(^|_)(bps?|basis_points)($|_)", plain_name(name)):
        return "basis points"
    return "percent" if re.search(r"(?i)%|percent|pct", name) else ""


def unit_of_ratio(
    values: Floats, sizes: Sizes, name: str = "", signed: bool = False, first: Floats | None = None
) -> tuple[Decided, list[Note]]:
    """By percent signs in the cells, the name, or the values' size; with a note on a guess.

    If the `first` values are given, they are the typical ones, so a shorter file is read alike.
    """
    named = "percent" if signed else unit_in_label(name)
    # A name may say percent over fractions, so it decides only for chances, whose sizes overlap.
    if named and (signed or named != "percent" or sizes in (SIZES["pd"], SIZES["default_rate"])):
        return Decided(named, "certain", "by its name or signs"), []
    values = np.abs(values[np.abs(values) > 0])
    if not len(values):
        return Decided(sizes.usual or "fraction", "certain", "no value to go by"), []
    typical = float(np.median(values if first is None else first))
    too_large = np.mean(values > sizes.largest_fraction) > (0 if first is None else _STRAYS)
    beyond = values[values > sizes.largest_percent]
    unit = "fraction" if typical < sizes.typical_fraction and not too_large else "percent"
    if typical > sizes.typical_percent or np.sum(beyond % 1000 != 999) > _STRAYS * len(values):
        unit = "basis points"
    high = typical * PERCENT_IN[unit] > sizes.high
    sure = unit == "percent" and not (high and sizes.largest_percent < inf)
    decided = Decided(unit, "certain" if sure else "guessed", f"a typical value is {typical:.4g}")
    doubtful = high and unit == "fraction"
    if unit == sizes.usual and not doubtful:
        return decided, []
    text = (
        f"'{name}' is read {'as a' if unit == 'fraction' else 'in'} {unit}, so it is typically "
        f"{typical * PERCENT_IN[unit]:.3g}%. If that is wrong, state its unit."
    )
    return decided, [(Caution if doubtful else Note)(text, "reading", name, unit_remedy(name))]


def unit_remedy(name: str) -> Remedy:
    """For a ratio that may have been read in the wrong unit."""
    return Remedy("unit", f"{name}={'|'.join(PERCENT_IN)}")
