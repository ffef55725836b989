"""From a Spec's covariates to terms with lags, and from terms to encodings."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.covariates import DERIVATIONS
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import RiskcoreError, match_name
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.encoding import Binned, Categorical, Numeric, Simple
from riskcore.screening.bins import (
    OTHER,
    NumericBins,
    level_bins,
    level_counts,
    quantile_bins,
    short,
)
from riskcore.screening.leaks import AFTER_OUTCOME

_CAP = 0.005
_SPLINE_KNOTS = (0.01, 0.1, 0.35, 0.7, 0.99)
_SEGMENT_KNOTS = (0.5, 0.85)
_MOST_LEVELS = 60
_BINS = 5


def baseline_terms(portfolio: Portfolio, spec: Spec) -> list[Term]:
    return (
        [Term(c.LOAN_AGE, 0, spec.baseline)] if spec.baseline != "none" and portfolio.timed else []
    )


def is_behaviour(portfolio: Portfolio, name: str) -> bool:
    """Whether a column records what the borrower did, so that its future cannot be derived."""
    contractual = name in (portfolio.roles.get("rate"), c.PREVIOUSLY_DEFAULTED, c.INSTALMENT)
    moving = name in portfolio.changing and not contractual and "orig" not in name.lower()
    return moving or portfolio.covariates[name].kind == "arrears"


def named_terms(
    portfolio: Portfolio, spec: Spec, names: Iterable[Term | str], notes: list[str]
) -> list[Term]:
    terms = []
    for named in names:
        term = Term(named) if isinstance(named, str) else named
        term = replace(term, name=_covariate_name(portfolio, term.name))
        covariate, lag = portfolio.covariates[term.name], term.lag
        if lag is None and covariate.is_macro:
            lag = spec.macro_lag
        elif lag is None and spec.behaviour_lag and is_behaviour(portfolio, term.name):
            lag = spec.behaviour_lag
        if covariate.kind == "arrears" and not lag and spec.family != "fixed-horizon":
            lag = portfolio.calendar.per_year
            notes.append(
                f"'{term.name}' records arrears, which give the same period's default away, so it "
                f"enters {portfolio.calendar.span(lag)} late."
            )
        terms.append(replace(term, lag=lag or 0))
    return terms


def shaped(portfolio: Portfolio, spec: Spec, term: Term) -> Term:
    """With the shape that the Spec gives its covariate. Vintages and periods are classes."""
    shapes = {_covariate_name(portfolio, name): shape for name, shape in spec.shapes.items()}
    calendar = portfolio.covariates[term.name].kind in ("vintage", "period")
    return replace(term, shape=shapes.get(term.name, "classes" if calendar else term.shape))


def _covariate_name(portfolio: Portfolio, name: str) -> str:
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
            f"it as a covariate on the Data page (--role covariate={name})."
        )
    if name in DERIVATIONS:
        raise RiskcoreError(f"'{name}' is not derived yet. Add it on the Data page (--derive).")
    return match_name("covariate", name, portfolio.covariates)


def learn_encodings(portfolio: Portfolio, spec: Spec, terms: Sequence[Term]) -> dict[Term, Simple]:
    """Ranges, means and levels come from all rows; knots and caps from a fixed sample of loans."""
    terms = list(dict.fromkeys(terms))
    share = portfolio.sample_share

    def survey(part: Partition) -> list:
        rows, sampled = Rows.history(portfolio, part), part.numbers(c.DRAW) < share
        found: list = []
        for term in terms:
            lagged = rows.lagged(term.lag or 0)
            if portfolio.covariates[term.name].categorical:
                found.append(Counter(level_counts([lagged], term.name)))
                continue
            values = lagged.values(term.name)
            missing = np.isnan(values)
            known = values[~missing] if missing.any() else values
            extent = [known.min(initial=np.inf), known.max(initial=-np.inf)]
            needs_sample = term.capped or term.shape in ("spline", "segments", "bends", "bins")
            sample = values[sampled] if needs_sample else np.zeros(0)
            if term.shape == "classes":
                sample = np.broadcast_to(values, len(part))[part.default]
            squares = ((known - known.mean()) ** 2).sum() if spec.standardise and len(known) else 0
            found.append((np.array([*extent, known.sum(), len(known), squares]), sample))
        return found

    encodings: dict[Term, Simple] = {}
    for term, parts in zip(terms, zip(*portfolio.map(survey), strict=True), strict=True):
        if portfolio.covariates[term.name].categorical:
            encodings[term] = _categorical(term, sum(parts, Counter()), portfolio.rows)
        else:
            summaries, samples = zip(*parts, strict=True)
            encodings[term] = _numeric(
                portfolio, spec, term, np.array(summaries), np.concatenate(samples)
            )
    return encodings


def _numeric(
    portfolio: Portfolio, spec: Spec, term: Term, summaries: Floats, sample: Floats
) -> Simple:
    known = summaries[:, 3].sum()
    if not known:
        return Numeric(term, (), (0.0, 0.0), (0.0, 0.0), 0.0, has_missing=False)
    seen = (float(summaries[:, 0].min()), float(summaries[:, 1].max()))
    sample = np.sort(sample[~np.isnan(sample)])

    def quantiles(*shares: float) -> list[float]:
        if not len(sample):
            return list(seen)
        return sorted({float(sample[int(share * (len(sample) - 1))]) for share in shares})

    fill, has_missing = float(summaries[:, 2].sum() / known), bool(known < portfolio.rows)
    if term.shape == "classes":
        return Binned(term, *_classes(portfolio, term, sample, seen), fill, has_missing)
    if term.shape == "bins":
        edges = spec.bins.get(term.name) or quantile_bins(term.name, sample, _BINS).edges
        bins = NumericBins(term.name, tuple(sorted(set(edges))))
        return Binned(term, bins.edges, tuple(bins.labels[:-1]), fill, has_missing)
    knots: list[float] = []
    limits = seen if portfolio.covariates[term.name].kind == "age" else None
    if term.capped and len(caps := quantiles(_CAP, 1 - _CAP)) == 2:
        limits = (caps[0], caps[1])
    if term.shape == "spline":
        knots = quantiles(*_SPLINE_KNOTS)
        limits = (knots[0], knots[-1]) if len(knots) > 2 else seen
    elif term.shape in ("segments", "bends"):
        rounded = sorted({float(f"{knot:.2g}") for knot in quantiles(*_SEGMENT_KNOTS)})
        low, high = limits or seen
        knots = [knot for knot in rounded if low < knot < high]
    elif term.shape == "polynomial":
        limits = seen
    elif term.shape == "log":
        low, high = limits or seen
        if low <= 0 and portfolio.covariates[term.name].kind != "age":
            raise RiskcoreError(
                f"'{term.name}' has values of zero or less. Choose another shape than log."
            )
        limits = (low, high) if low > 0 else (1, max(high, 1))
    deviation, has_missing = None, has_missing and not (term.shape == "bends" and knots)
    if spec.standardise and term.shape == "linear" and known > 1:
        sizes = summaries[:, 3]
        between = sizes @ (summaries[:, 2] / np.maximum(sizes, 1) - fill) ** 2
        deviation = float(np.sqrt((summaries[:, 4].sum() + between) / (known - 1))) or None
    return Numeric(term, tuple(knots), limits, seen, fill, has_missing, deviation)


def _classes(
    portfolio: Portfolio, term: Term, at_defaults: Floats, seen: tuple[float, float]
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Edges and labels. A value with no default joins the next, and many values form runs."""
    calendar, kind = portfolio.calendar, portfolio.covariates[term.name].kind
    ends = np.unique(at_defaults)
    edges = ends[:-1][:: -(-len(ends) // _MOST_LEVELS) or 1].tolist()
    if kind not in ("vintage", "period"):
        return tuple(edges), (
            *(f"up to {short(edge)}" for edge in edges),
            f"up to {short(seen[1])}",
        )
    spans = zip(
        [int(seen[0]), *(int(e) + 1 for e in edges)], map(int, [*edges, seen[1]]), strict=True
    )
    if kind == "vintage":
        return tuple(edges), tuple(calendar.years_name(*span) for span in spans)
    names = (dict.fromkeys(str(calendar.label(end)) for end in span) for span in spans)
    return tuple(edges), tuple(" to ".join(name) for name in names)


def _categorical(term: Term, counts: Counter[str], rows: int) -> Categorical:
    most, least_share = (12, 0.02) if term.capped else (_MOST_LEVELS, 0.0)
    kept = level_bins(term.name, counts, most, least_share).levels
    pooled = tuple(sorted(counts.keys() - set(kept)))
    sizes: dict[str | None, int] = {level: counts[level] for level in kept}
    sizes[OTHER] = sizes.get(OTHER, 0) + sum(counts[level] for level in pooled)
    sizes[None] = rows - sum(counts.values())
    reference = max(sizes, key=lambda level: sizes[level])
    levels = (reference, *(level for level in sizes if sizes[level] and level != reference))
    return Categorical(term, levels, tuple(sizes[level] / rows for level in levels), pooled)
