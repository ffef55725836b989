"""From a Spec's covariates to terms with lags, and from terms to encodings."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.covariates import DERIVATIONS
from riskcore.data.dates import read_span
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Remedy, RiskcoreError, match_name
from riskcore.models.families import FAMILIES
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.encoding import Binned, Categorical, Numeric, Simple, values_of
from riskcore.screening.bins import (
    OTHER,
    NumericBins,
    level_bins,
    level_counts,
    quantile_bins,
    short,
)
from riskcore.screening.leaks import AFTER_OUTCOME

_CAP = 0.005  # the share at each end that a capped term holds level
_SPLINE_KNOTS = (0.01, 0.1, 0.35, 0.7, 0.99)  # quantiles
_SEGMENT_KNOTS = (0.5, 0.85)
_MOST_LEVELS = 60
_MOST_CAPPED_LEVELS = 12
_LEAST_CAPPED_SHARE = 0.02
_BINS = 5


def predicts_whole_horizon(spec: Spec) -> bool:
    """Whether the outcome lies a horizon ahead of the covariates, so that they need no lag."""
    return spec.family in FAMILIES and "horizon" in FAMILIES[spec.family].settings


def baseline_terms(portfolio: Portfolio, spec: Spec) -> list[Term]:
    """Loan age in the baseline's shape; nothing for a cross-section."""
    if spec.baseline == "none" or not portfolio.timed:
        return []
    return [Term(c.LOAN_AGE, 0, spec.baseline)]


def is_behaviour(portfolio: Portfolio, name: str) -> bool:
    """Whether a column records what the borrower did, so that its future cannot be derived."""
    of_contract = map(portfolio.roles.get, ("rate", "original_balance", "original_ltv"))
    contractual = name in (*of_contract, c.PREVIOUSLY_DEFAULTED, c.INSTALMENT)
    moving = name in portfolio.changing and not contractual
    return moving or portfolio.covariates[name].kind == "arrears"


def named_terms(
    portfolio: Portfolio, spec: Spec, names: Iterable[Term | str], notes: list[Note]
) -> list[Term]:
    """Each under the portfolio's name for it, with its lag settled. Adds to `notes`."""
    terms = []
    for named in names:
        term = Term(named) if isinstance(named, str) else named
        term = replace(term, name=covariate_name(portfolio, term.name))
        covariate = portfolio.covariates[term.name]
        lag = term.lag
        if lag is None and covariate.is_macro:
            lag = spec.macro_lag
        elif lag is None and spec.behaviour_lag and is_behaviour(portfolio, term.name):
            lag = spec.behaviour_lag
        if covariate.kind == "arrears" and not lag and not predicts_whole_horizon(spec):
            lag = portfolio.calendar.per_year
            text = (
                f"'{term.name}' records arrears, which give the same period's default away, so it "
                f"enters {portfolio.calendar.span(lag)} late."
            )
            notes.append(Note(text, "method", term.name))
        terms.append(replace(term, lag=lag or 0))
    return terms


def shaped(portfolio: Portfolio, spec: Spec, term: Term) -> Term:
    """With the shape that the Spec gives its covariate. Vintages and periods are classes."""
    shapes = {covariate_name(portfolio, name): shape for name, shape in spec.shapes.items()}
    calendar = portfolio.covariates[term.name].kind in ("vintage", "period")
    return replace(term, shape=shapes.get(term.name, "classes" if calendar else term.shape))


def covariate_name(portfolio: Portfolio, name: str) -> str:
    """The portfolio's name for a covariate, or the reason why it cannot be one."""
    if name in portfolio.covariates:
        return name
    if name == portfolio.roles.get("delinquency"):
        return c.MONTHS_LATE
    role = next((role for role, column in portfolio.roles.items() if column == name), None)
    if role:
        raise RiskcoreError(f"'{name}' has the role '{role}', so it cannot be a covariate.")
    if name in portfolio.uses:
        reason = AFTER_OUTCOME if portfolio.uses[name] == "outcome" else "set to be ignored"
        raise RiskcoreError(
            f"'{name}' is {reason}, so it is kept out of models. If it is known beforehand, mark "
            "it as a covariate.",
            Remedy("role", f"covariate={name}"),
        )
    if name == c.VINTAGE:
        raise RiskcoreError(
            "A vintage needs each loan's date of origination. Give a column that role.",
            Remedy("role", "origination=COLUMN"),
        )
    if name in DERIVATIONS:
        raise RiskcoreError(
            f"'{name}' is not derived yet. Add it to the derived covariates.",
            Remedy("derive", name),
        )
    return match_name("covariate", name, portfolio.covariates)


@dataclass(frozen=True)
class _Summary:
    """Of a number's known values. `squares` is the sum of squared deviations from the mean.

    `sample` holds the values that knots, caps or classes are taken from.
    """

    lowest: float
    highest: float
    total: float
    count: int
    squares: float
    sample: Floats

    @classmethod
    def pooled(cls, parts: Sequence["_Summary"]) -> "_Summary":
        """Of several partitions together, with the sample sorted and free of blanks."""
        counts = np.array([part.count for part in parts])
        totals = np.array([part.total for part in parts])
        mean = totals.sum() / max(counts.sum(), 1)
        between = counts @ (totals / np.maximum(counts, 1) - mean) ** 2
        sample = np.concatenate([part.sample for part in parts])
        return cls(
            lowest=min(part.lowest for part in parts),
            highest=max(part.highest for part in parts),
            total=float(totals.sum()),
            count=int(counts.sum()),
            squares=float(sum(part.squares for part in parts) + between),
            sample=np.sort(sample[~np.isnan(sample)]),
        )

    @property
    def seen(self) -> tuple[float, float]:
        return self.lowest, self.highest

    def quantiles(self, *shares: float) -> list[float]:
        """The distinct ones, of a sorted sample; with no sample, the two ends of the range."""
        if not len(self.sample):
            return list(self.seen)
        last = len(self.sample) - 1
        return sorted({float(self.sample[int(share * last)]) for share in shares})


def learn_encodings(portfolio: Portfolio, spec: Spec, terms: Sequence[Term]) -> dict[Term, Simple]:
    """Ranges, means and levels come from all rows; knots and caps from a fixed sample of loans."""
    terms = list(dict.fromkeys(terms))
    share = portfolio.sample_share

    def survey(part: Partition) -> tuple[dict[Term, Counter[str]], dict[Term, _Summary]]:
        rows = Rows.history(portfolio, part)
        sampled = part.numbers(c.DRAW) < share
        levels = {}
        summaries = {}
        for term in terms:
            if portfolio.covariates[term.name].categorical:
                levels[term] = Counter(level_counts([rows.lagged(term.lag or 0)], term.name))
                continue
            values = values_of(term, rows, spec.extraordinary)
            if term.shape == "classes":
                sample = np.broadcast_to(values, len(part))[part.default]
            elif term.capped or term.shape in ("spline", "segments", "bends", "bins"):
                sample = values[sampled]
            else:
                sample = np.zeros(0)
            summaries[term] = _summarise(values, sample, spec.standardise)
        return levels, summaries

    surveys = portfolio.map(survey)
    references = references_of(portfolio, spec)
    encodings: dict[Term, Simple] = {}
    for term in terms:
        if portfolio.covariates[term.name].categorical:
            counts = sum((levels[term] for levels, _ in surveys), Counter[str]())
            rows = counts.total() if _only_lag_is_missing(portfolio, spec, term) else portfolio.rows
            encodings[term] = _categorical(
                term, counts, rows or portfolio.rows, references.get(term.name)
            )
        else:
            summary = _Summary.pooled([summaries[term] for _, summaries in surveys])
            number = _numeric(portfolio, spec, term, summary)
            if portfolio.covariates[term.name].is_macro:
                number = replace(number, extraordinary=spec.extraordinary)
            if number.has_missing and _only_lag_is_missing(portfolio, spec, term):
                number = replace(number, has_missing=False)
            if isinstance(number, Binned) and term.name in references:
                place = bin_named(portfolio, number, references[term.name])
                number = replace(number, reference=place or 0)
            encodings[term] = number
    return encodings


def bin_named(portfolio: Portfolio, bins: Binned, wanted: str) -> int | None:
    """The bin that has this label, or else holds this number or date."""
    if wanted in bins.labels:
        return bins.labels.index(wanted)
    kind = portfolio.covariates[bins.term.name].kind
    try:
        if kind in ("vintage", "period"):
            period = read_span(wanted, portfolio.calendar, "The reference")[0]
            value: float = period // portfolio.calendar.per_year if kind == "vintage" else period
        else:
            value = float(wanted)
    except (ValueError, RiskcoreError):
        return None
    return int(np.searchsorted(bins.edges, value))


def references_of(portfolio: Portfolio, spec: Spec) -> dict[str, str]:
    """The classes that the Spec measures against, under the portfolio's names."""
    return {covariate_name(portfolio, name): level for name, level in spec.references.items()}


def _only_lag_is_missing(portfolio: Portfolio, spec: Spec, term: Term) -> bool:
    """Whether an automatic term is unknown only where it reaches back before the history starts.

    A term for such rows would be a dummy for the first year. They get the average effect instead.
    """
    covariate = portfolio.covariates[term.name]
    if not spec.is_automatic or not (term.lag or covariate.is_macro):
        return False
    if covariate.is_macro:
        return portfolio.economy.series[covariate.source].start <= portfolio.periods[0]

    def has_blanks(part: Partition) -> bool:
        rows = Rows.history(portfolio, part)
        if covariate.categorical:
            return bool((rows.labels(term.name)[0] < 0).any())
        return bool(np.isnan(rows.values(term.name)).any())

    return not any(portfolio.map(has_blanks))


def _summarise(values: Floats, sample: Floats, with_squares: bool) -> _Summary:
    missing = np.isnan(values)
    known = values[~missing] if missing.any() else values
    squares = ((known - known.mean()) ** 2).sum() if with_squares and len(known) else 0
    return _Summary(
        lowest=float(known.min(initial=np.inf)),
        highest=float(known.max(initial=-np.inf)),
        total=float(known.sum()),
        count=len(known),
        squares=float(squares),
        sample=sample,
    )


def _numeric(portfolio: Portfolio, spec: Spec, term: Term, summary: _Summary) -> Numeric | Binned:
    if not summary.count:
        return Numeric(term, (), (0.0, 0.0), (0.0, 0.0), 0.0, has_missing=False)
    mean = summary.total / summary.count
    has_missing = bool(summary.count < portfolio.rows)
    if term.shape == "classes":
        edges, labels = _classes(portfolio, term, summary.sample, summary.seen)
        return Binned(term, edges, labels, mean, has_missing)
    if term.shape == "bins":
        edges = spec.bins.get(term.name) or quantile_bins(term.name, summary.sample, _BINS).edges
        bins = NumericBins(term.name, tuple(sorted(set(edges))))
        return Binned(term, bins.edges, tuple(bins.labels[:-1]), mean, has_missing)

    is_age = portfolio.covariates[term.name].kind == "age"
    knots, limits = _knots_and_limits(term, summary, is_age)
    if term.shape == "bends" and knots:
        has_missing = False  # the straight line beside them has the indicator
    deviation = None
    if spec.standardise and term.shape == "linear" and summary.count > 1:
        deviation = math.sqrt(summary.squares / (summary.count - 1)) or None
    return Numeric(term, tuple(knots), limits, summary.seen, mean, has_missing, deviation)


def _knots_and_limits(
    term: Term, summary: _Summary, is_age: bool
) -> tuple[list[float], tuple[float, float] | None]:
    """Where a shape bends, and the range beyond which it is held level, if there is one."""
    limits = summary.seen if is_age else None
    if term.capped and len(caps := summary.quantiles(_CAP, 1 - _CAP)) == 2:
        limits = (caps[0], caps[1])
    low, high = limits or summary.seen
    match term.shape:
        case "spline":
            knots = summary.quantiles(*_SPLINE_KNOTS)
            return knots, (knots[0], knots[-1]) if len(knots) > 2 else summary.seen
        case "segments" | "bends":
            rounded = {float(f"{knot:.2g}") for knot in summary.quantiles(*_SEGMENT_KNOTS)}
            return sorted(knot for knot in rounded if low < knot < high), limits
        case "polynomial":
            return [], summary.seen
        case "log" if low > 0:
            return [], (low, high)
        case "log" if is_age:
            return [], (1, max(high, 1))
        case "log":
            raise RiskcoreError(
                f"'{term.name}' has values of zero or less. Choose another shape than log."
            )
    return [], limits


def _classes(
    portfolio: Portfolio, term: Term, at_defaults: Floats, seen: tuple[float, float]
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Edges and labels. A value with no default joins the next, and many values form runs."""
    calendar = portfolio.calendar
    kind = portfolio.covariates[term.name].kind
    lowest, highest = seen
    values = np.unique(at_defaults)
    run = max(math.ceil(len(values) / _MOST_LEVELS), 1)
    edges = tuple(values[:-1:run].tolist())
    if kind not in ("vintage", "period"):
        return edges, tuple(f"up to {short(end)}" for end in (*edges, highest))
    firsts = [int(lowest), *(int(edge) + 1 for edge in edges)]
    lasts = [int(end) for end in (*edges, highest)]
    labels = []
    for first, last in zip(firsts, lasts, strict=True):
        if kind == "vintage":
            labels.append(calendar.years_name(first, last))
        elif first == last:
            labels.append(str(calendar.label(first)))
        else:
            labels.append(f"{calendar.label(first)} to {calendar.label(last)}")
    return edges, tuple(labels)


def _categorical(term: Term, counts: Counter[str], rows: int, wanted: str | None) -> Categorical:
    most = _MOST_CAPPED_LEVELS if term.capped else _MOST_LEVELS
    least_share = _LEAST_CAPPED_SHARE if term.capped else 0.0
    kept = level_bins(term.name, counts, most, least_share).levels
    pooled = tuple(sorted(counts.keys() - set(kept)))
    sizes: dict[str | None, int] = {level: counts[level] for level in kept}
    sizes[OTHER] = sizes.get(OTHER, 0) + sum(counts[level] for level in pooled)
    sizes[None] = rows - sum(counts.values())
    stated = [level for level in kept if wanted and level.casefold() == wanted.casefold()]
    reference = stated[0] if stated else max(sizes, key=lambda level: sizes[level])
    levels = (reference, *(level for level in sizes if sizes[level] and level != reference))
    return Categorical(term, levels, tuple(sizes[level] / rows for level in levels), pooled)
