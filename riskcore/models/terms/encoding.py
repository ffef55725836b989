"""Terms as columns of numbers, the same way in fitting and in scoring."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from riskcore.compute import Floats, Ints
from riskcore.data.extraordinary import Stated
from riskcore.data.rows import Rows
from riskcore.models.spec import Term
from riskcore.screening.bins import OTHER, short

Spread = Callable[[Floats], Floats]
"""From the values of some rows to those of all the rows that they stand for."""

INTERCEPT = "Intercept"

_MANY_AGES = 300  # rows from which it pays to expand each age only once


def missing_name(term: Term) -> str:
    """The name of the column that marks the rows with no value."""
    return f"{term.label} (missing)"


def values_of(term: Term, rows: Rows, extraordinary: Stated) -> Floats:
    """A number at the term's lag; NaN where missing. A macro series is without its leaps."""
    if rows.portfolio.covariates[term.name].is_macro:
        rows = rows.in_ordinary_times(extraordinary)
    return rows.lagged(term.lag or 0).values(term.name)


@dataclass(frozen=True)
class Numeric:
    """A number through its shape, held within `limits`; if missing, `fill` and its own column.

    `seen` is the range of the training rows, and `fill` their mean.
    """

    term: Term
    knots: tuple[float, ...]
    limits: tuple[float, float] | None
    seen: tuple[float, float]
    fill: float
    has_missing: bool
    deviation: float | None = None  # if given, a straight line is standardised
    extraordinary: Stated = ()
    prior: tuple[float, float] | None = None  # the mean and standard deviation of its slope

    @property
    def names(self) -> list[str]:
        """A name per column of the shape, and last that of the missing values' indicator."""
        label = self.term.label
        knots = [short(knot) for knot in self.knots]
        match self.term.shape:
            case "polynomial":
                names = [label, f"{label} squared", f"ln {label}", f"ln {label} squared"]
            case "spline" if len(knots) > 2:
                names = [f"{label} (at {knot}, against {knots[0]})" for knot in knots[1:]]
            case "segments" if knots:
                inner = [f"{low} to {high}" for low, high in pairwise(knots)]
                spans = [f"up to {knots[0]}", *inner, f"over {knots[-1]}"]
                names = [f"{label} ({span})" for span in spans]
            case "bends" if knots:
                return [f"{label} (extra slope over {knot})" for knot in knots]
            case "log":
                names = [f"ln {label}"]
            case _:
                names = [f"{label} (per standard deviation)" if self.deviation else label]
        return [*names, missing_name(self.term)] if self.has_missing else names

    def read(self, rows: Rows) -> Floats:
        """The covariate at the term's lag; NaN where missing."""
        return values_of(self.term, rows, self.extraordinary)

    def columns(self, rows: Rows) -> list[Floats]:
        """The shape's basis at the rows' values, in the order of `names`."""
        values, spread = self._distinct(rows)
        return list(map(spread, self._expand(values)))

    def effect(self, rows: Rows, estimates: Floats) -> Floats:
        """The columns times their estimates, added up."""

        def basis() -> tuple[Floats, Spread]:
            values, spread = self._distinct(rows)
            return np.array(self._expand(values)), spread

        columns, spread = rows.shared(self, basis)
        effect = np.dot(estimates, columns.reshape(len(columns), -1))
        return spread(effect.reshape(columns.shape[1:]))

    def spline_powers(self) -> Floats:
        """By column of a spline: the first level and slope, then each knot k's (x - k)³."""
        cubes, _, slopes, levels = _natural_spline(self.knots).c
        return np.vstack([levels[0], slopes[0], np.diff(cubes, axis=0, prepend=0)])

    def _distinct(self, rows: Rows) -> tuple[Floats, Spread]:
        """Ages are few, so each is expanded only once."""
        covariate = rows.portfolio.covariates[self.term.name]
        values = self.read(rows)
        if covariate.kind != "age" or values.size < _MANY_AGES:
            return values, np.asarray
        low = values.min()
        place = (values - low).astype(np.intp)
        return np.arange(low, values.max() + 1), partial(np.take, indices=place)

    def _expand(self, values: Floats) -> list[Floats]:
        missing = np.isnan(values)
        if missing.any():
            values = np.where(missing, self.fill, values)
        if self.limits:
            values = np.clip(values, *self.limits)
        columns = self._basis(values)
        return [*columns, missing.astype(float)] if self.has_missing else columns

    def _basis(self, x: Floats) -> list[Floats]:
        match self.term.shape:
            case "polynomial":
                log = np.log(np.maximum(x, 1))
                return [x, x**2, log, log**2]
            case "spline" if len(self.knots) > 2:
                return list(np.moveaxis(_natural_spline(self.knots)(x), -1, 0))
            case "segments" if self.knots:
                first = self.knots[0]
                last = self.knots[-1]
                inner = [np.clip(x, low, high) - low for low, high in pairwise(self.knots)]
                return [np.minimum(x, first), *inner, np.maximum(x, last) - last]
            case "bends" if self.knots:
                return [np.clip(x - knot, 0, np.inf) for knot in self.knots]
            case "log":
                return [np.log(x)]
        return [(x - self.fill) / self.deviation if self.deviation else x]


@lru_cache(maxsize=256)
def _natural_spline(knots: tuple[float, ...]) -> Any:
    """A basis whose estimates are the curve's height at each knot, against the first knot."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")


@dataclass(frozen=True)
class Categorical:
    """A column per level but the first, which is the reference; None stands for missing.

    `shares` are the levels' shares of the training rows. A level never seen gets those
    shares in place of a 1, which is the average effect.
    """

    term: Term
    levels: tuple[str | None, ...]
    shares: tuple[float, ...]
    pooled: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """A name per level but the reference."""
        label = self.term.label
        return [
            missing_name(self.term) if level is None else f"{label}: {level}"
            for level in self.levels[1:]
        ]

    def read(self, rows: Rows) -> Ints:
        """Each row's place in `levels`; one past the end if never seen."""
        codes, found = rows.lagged(self.term.lag or 0).labels(self.term.name)
        place = {level: index for index, level in enumerate(self.levels)}
        place |= dict.fromkeys(self.pooled, place.get(OTHER, 0))
        return np.array([place.get(level, len(self.levels)) for level in (*found, None)])[codes]

    def columns(self, rows: Rows) -> list[Floats]:
        """An indicator per name."""
        place = self.read(rows)
        return [indicator[place] for indicator in self._indicators()]

    def effect(self, rows: Rows, estimates: Floats) -> Floats:
        """Each row's level's estimate; 0 for the reference."""
        return (estimates @ self._indicators())[self.read(rows)]

    def _indicators(self) -> Floats:
        return np.column_stack([np.eye(len(self.levels)), self.shares])[1:]


@dataclass(frozen=True)
class Binned:
    """A column per bin but the `reference`; each bin runs up to and including its edge."""

    term: Term
    edges: tuple[float, ...]
    labels: tuple[str, ...]
    fill: float
    has_missing: bool
    extraordinary: Stated = ()
    reference: int = 0

    @property
    def names(self) -> list[str]:
        """A name per bin but the reference, and last that of the missing values' indicator."""
        names = [f"{self.term.label}: {name}" for name in self.labels]
        del names[self.reference]
        return [*names, missing_name(self.term)] if self.has_missing else names

    def read(self, rows: Rows) -> Floats:
        """The covariate at the term's lag; NaN where missing."""
        return values_of(self.term, rows, self.extraordinary)

    def columns(self, rows: Rows) -> list[Floats]:
        """An indicator per name."""
        place = self._place(rows)
        bins = np.delete(np.arange(len(self.names) + 1), self.reference)
        return [(place == bin_).astype(float) for bin_ in bins]

    def effect(self, rows: Rows, estimates: Floats) -> Floats:
        """Each row's bin's estimate; 0 in the reference."""
        return np.insert(estimates.astype(float), self.reference, 0)[self._place(rows)]

    def _place(self, rows: Rows) -> Ints:
        values = self.read(rows)
        blank = len(self.labels) if self.has_missing else np.searchsorted(self.edges, self.fill)
        return np.where(np.isnan(values), blank, np.searchsorted(self.edges, values))


Simple = Numeric | Categorical | Binned


@dataclass(frozen=True)
class Product:
    """An interaction: each column of one term times each of another."""

    left: Simple
    right: Simple

    @property
    def names(self) -> list[str]:
        """A name per pair of columns; the right term's vary fastest."""
        return [f"{a} \u00d7 {b}" for a in self.left.names for b in self.right.names]

    def columns(self, rows: Rows) -> list[Floats]:
        """The products, in the order of `names`."""
        right = self.right.columns(rows)
        return [a * b for a in self.left.columns(rows) for b in right]

    def effect(self, rows: Rows, estimates: Floats) -> Floats:
        """The columns times their estimates, added up."""
        pairs = zip(estimates, self.columns(rows), strict=True)
        return sum((estimate * column for estimate, column in pairs), np.zeros(1))


Encoding = Simple | Product


def factors(encodings: Iterable[Encoding]) -> list[Simple]:
    """The single terms in some encodings, each once."""
    pairs = ((e.left, e.right) if isinstance(e, Product) else (e,) for e in encodings)
    return list(dict.fromkeys(each for pair in pairs for each in pair))


def label_of(encoding: Encoding) -> str:
    """A term's name as a whole, with its lag, however many columns it has."""
    return " \u00d7 ".join(factor.term.label for factor in factors([encoding]))


def column_names(encodings: Sequence[Encoding]) -> list[str]:
    """The intercept, and then each encoding's names: the order of the estimates."""
    return [INTERCEPT, *(name for encoding in encodings for name in encoding.names)]


def column_slices(encodings: Sequence[Encoding]) -> list[slice]:
    """Where each encoding's columns stand, after the intercept."""
    edges = np.cumsum([1, *(len(encoding.names) for encoding in encodings)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges)]


def design(encodings: Sequence[Encoding], rows: Rows) -> Floats:
    """A row per column name and a column per loan-period."""
    x = np.empty((len(column_names(encodings)), len(rows.period)))
    x[0] = 1
    for encoding, columns in zip(encodings, column_slices(encodings), strict=True):
        for row, values in zip(x[columns], encoding.columns(rows), strict=True):
            row[:] = values
    return x


def predictor(encodings: Sequence[Encoding], estimates: Floats, rows: Rows) -> Floats:
    """The design times the estimates, in a shape that broadcasts to that of the rows."""
    effects = [
        encoding.effect(rows, estimates[columns])
        for encoding, columns in zip(encodings, column_slices(encodings), strict=True)
    ]
    # Terms that vary only by loan or only by period are added up before they are broadcast.
    total = sum(sorted(effects, key=lambda effect: (effect.ndim, effect.size)), estimates[0])
    return np.asarray(total)
