"""Cox regression on loan age, with Efron's treatment of ties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from riskcore.compute import Floats, Ints, Lazy, map_parts, sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, Note, listing
from riskcore.models.estimation.equation import Estimate, Outcome
from riskcore.models.estimation.newton import Solution, global_tests, invert, maximise
from riskcore.models.estimation.solver import Chunk, Scaling
from riskcore.models.families.binary import LARGEST_PREDICTOR
from riskcore.models.families.hazard import CompetingRisksModel
from riskcore.models.terms import priors
from riskcore.models.terms.encoding import (
    Encoding,
    column_names,
    column_slices,
    label_of,
    predictor,
)

_TAIL_SHARE = 0.1  # of the events, whose ages set the baseline beyond the oldest
_KERNEL_YEARS = 0.25  # its least standard deviation
_EVENTS_IN_KERNEL = 30
_NOT_PROPORTIONAL = 0.01  # the p-value below which a term gets a warning
_ROUNDING_NOISE = 1e-9  # in a term's information, per squared unit of the term


@dataclass(frozen=True)
class Cox:
    """`baseline` is the hazard at each age from `youngest` on; its last value serves beyond.

    It is zero at every age at which no loan happened to exit, so projections use `smoothed`.
    """

    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]  # the first is the offset that centres the terms
    youngest: int
    baseline: tuple[float, ...]
    smoothed: tuple[float, ...] = ()

    def intensity(self, rows: Rows) -> Floats:
        """Per period: h₀(age) exp(xβ)."""
        place = np.clip(rows.values(c.LOAN_AGE) - self.youngest, 0, len(self.baseline) - 1)
        log_risk = predictor(self.encodings, np.array(self.estimates), rows)
        risk = np.exp(np.minimum(log_risk, LARGEST_PREDICTOR))
        baseline = self.smoothed if np.ndim(rows.ahead) and self.smoothed else self.baseline
        return np.array(baseline)[place.astype(np.intp)] * risk

    def chance(self, rows: Rows) -> Floats:
        """Of the exit in each row's period, were it the only risk."""
        return -np.expm1(-self.intensity(rows))


class CoxModel(CompetingRisksModel):
    """Proportional hazards (Cox, 1972), with a baseline that is free at every age."""

    equation_type = Cox
    likelihood_of = "the order of defaults"

    @property
    def sample_size(self) -> int:
        """Defaults, not rows, as Volinsky and Raftery (2000) advise for censored data."""
        return self.events

    @classmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """By Newton's method on the partial likelihood of `_RiskSets.by_age`."""
        sets = _RiskSets.of(portfolio, outcome, encodings)
        null = np.zeros(len(sets.unit))
        fit = maximise(sets.evaluate, null, sets.unit)
        if full:
            fit = replace(fit, tests=global_tests(sets.evaluate, fit, null, sets.unit > 0))
        places = [span.start - 1 for span in column_slices(encodings)]  # there is no intercept
        most_likely, fit = fit, priors.updated(fit, encodings, places)
        by_age = sets.by_age(fit.estimates)
        offset = float(-fit.estimates @ sets.centre[1:])
        equation = Cox(
            tuple(encodings),
            estimates=(offset, *fit.estimates.tolist()),
            youngest=sets.ages.start,
            baseline=(*by_age.baseline.tolist(), _late_baseline(by_age)),
            smoothed=_smoothed(by_age, portfolio.calendar.per_year),
        )
        result = Estimate.of(equation, outcome.name, column_names(encodings)[1:], fit)
        with_offset = (np.append(0, each.estimates) for each in (most_likely, fit))
        result.tables.update(priors.prior_tables(encodings, *with_offset))
        if not full or fit.aliased.all() or outcome.direction == 0:
            return result
        if most_likely is not fit:
            by_age = sets.by_age(most_likely.estimates)  # a score test needs the maximum
        tests = _proportionality(encodings, fit, by_age, sets.ages)
        notes = (*result.notes, *_notes(tests, oldest=sets.ages[-1]))
        return replace(result, notes=notes, tables=result.tables | {"Proportional hazards": tests})


@dataclass(frozen=True, eq=False)
class _Ages:
    """What a chunk holds before it is sorted: each row's loan age."""

    age: Floats


@dataclass(frozen=True, eq=False)
class _AgeGroups:
    """What a chunk holds once sorted: the first row of each age, and then the number of rows."""

    starts: Ints


@dataclass(frozen=True, eq=False)
class _ByAge:
    """The partial likelihood at some estimates. Each array has the ages along its first axis."""

    log_likelihood: float
    gradient: Floats
    information: Floats
    baseline: Floats  # the hazard of a loan whose terms are at their centre
    risk: Floats  # the sum of exp(xβ) over the rows at risk


@dataclass(frozen=True, eq=False)
class _RiskSets:
    """Each row is at risk at its own age only, so late entry and changing covariates are exact.

    `centre` has the intercept first, and `unit` is without it.
    """

    chunks: Sequence[Chunk]
    centre: Floats
    unit: Floats
    ages: range

    @classmethod
    def of(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding]
    ) -> "_RiskSets":
        def age_limits(part: Partition) -> list[float]:
            age = part.numbers(c.AGE)
            return [age.min(), age.max()]

        limits = np.array(portfolio.map(age_limits))
        ages = range(int(limits.min()), int(limits.max()) + 1)

        def in_age_order(chunk: Chunk) -> Chunk:
            age = chunk.more.age
            order = np.argsort(age.astype(np.int16), kind="stable")  # a radix sort, for int16
            starts = np.searchsorted(age[order], np.arange(ages.start, ages.stop + 1))
            return Chunk(chunk.x.take(order, axis=1), chunk.y[order], more=_AgeGroups(starts))

        chunks = outcome.chunks(portfolio, encodings, lambda rows: _Ages(rows.own(c.AGE)))
        if isinstance(chunks, Lazy):
            chunks = Lazy(in_age_order, chunks)
        else:
            chunks = map_parts(in_age_order, chunks)
        scaling = Scaling.of(chunks)
        return cls(chunks, scaling.centre, scaling.unit[1:], ages)

    def by_age(self, beta: Floats) -> _ByAge:
        """Efron's (1977) partial likelihood, and the baseline hazard that goes with it.

        At an age with d events, let R and D be the sums of exp(xβ) over the rows at risk and over
        the events. The age adds the events' Σ xβ, less Σ ln(R - D k / d) for k from 0 to d - 1.
        Its baseline hazard is Σ 1 / (R - D k / d).
        """
        at_risk, of_events, observed = sum_parts(
            lambda chunk: self._moments(chunk, beta), self.chunks
        )
        events = observed[:, 0]
        gradient = observed[:, 1:].copy()
        information = np.zeros_like(at_risk[:, 1:, 1:])
        baseline = np.zeros(len(self.ages))
        likelihood = float(gradient.sum(axis=0) @ beta)
        for age in np.flatnonzero(events):
            gone = np.arange(round(events[age])) / events[age]  # k / d
            total = at_risk[age, 0, 0] - gone * of_events[age, 0, 0]
            means = (at_risk[age, 0, 1:] - np.outer(gone, of_events[age, 0, 1:])) / total[:, None]
            likelihood -= np.log(total).sum()
            baseline[age] = (1 / total).sum()
            gradient[age] -= means.sum(axis=0)
            squares = baseline[age] * at_risk[age] - (gone / total).sum() * of_events[age]
            information[age] = squares[1:, 1:] - means.T @ means
        return _ByAge(likelihood, gradient, information, baseline, at_risk[:, 0, 0])

    def evaluate(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """The log partial likelihood, its gradient and the information, over all ages."""
        by_age = self.by_age(beta)
        information = by_age.information.sum(axis=0)
        # A term that never varies within a risk set leaves only rounding noise.
        flat = np.diag(information) <= _ROUNDING_NOISE * self.unit**2
        information[flat] = 0
        information[:, flat] = 0
        return by_age.log_likelihood, by_age.gradient.sum(axis=0), information

    def _moments(self, chunk: Chunk, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Per age: Σ exp(xβ) x x' over the rows at risk and over the events, and the events' Σ x.

        The first term is 1, so the first row of each matrix holds the moments of order 0 and 1.
        """
        terms = len(self.centre)
        at_risk = np.zeros((len(self.ages), terms, terms))
        of_events = np.zeros_like(at_risk)
        observed = np.zeros((len(self.ages), terms))
        starts = chunk.more.starts
        for age in np.flatnonzero(np.diff(starts)):
            rows = slice(starts[age], starts[age + 1])
            x = chunk.x[:, rows] - self.centre[:, None]
            y = chunk.y[rows]
            weighted = x * np.exp(beta @ x[1:])
            at_risk[age] = weighted @ x.T
            of_events[age] = weighted[:, y] @ x[:, y].T
            observed[age] = x[:, y].sum(axis=1)
        return at_risk, of_events, observed


def _late_baseline(by_age: _ByAge) -> float:
    """For ages beyond the oldest: the mean over the ages that hold the last of the events."""
    expected = by_age.baseline * by_age.risk
    late = expected.cumsum() > (1 - _TAIL_SHARE) * expected.sum()
    return float(expected[late].sum() / by_age.risk[late].sum())


def _smoothed(by_age: _ByAge, year: int) -> tuple[float, ...]:
    """Events over risk under a normal kernel, which widens until it takes in enough events.

    One event at the overall rate is added, so that no age has a hazard of zero.
    """
    events = by_age.baseline * by_age.risk
    ages = np.arange(len(events) + 1)  # the last stands for all beyond
    distance = np.abs(ages[:, None] - ages[:-1])
    widths = np.full(len(ages), _KERNEL_YEARS * year)
    while True:
        weights = np.exp(-((distance / widths[:, None]) ** 2) / 2)
        thin = (weights @ events < _EVENTS_IN_KERNEL) & (widths < len(ages))
        if not thin.any():
            break
        widths[thin] *= 1.1
    risk_per_event = by_age.risk.sum() / events.sum()
    return tuple(((weights @ events + 1) / (weights @ by_age.risk + risk_per_event)).tolist())


def _proportionality(
    encodings: Sequence[Encoding], fit: Solution, by_age: _ByAge, ages: range
) -> pd.DataFrame:
    """Score tests that an effect does not change in a straight line with age; the last is of all.

    With the gradient g and information I at each centred age t, the score is U = Σ t g and its
    variance V = Σ t² I - (Σ t I) (Σ I)⁻¹ (Σ t I). U' V⁻¹ U is chi-squared (Grambsch and Therneau,
    1994), as in R's `cox.zph` with the identity transform.
    """
    age = np.array(ages, float) - np.mean(ages)
    of_effects = by_age.information.sum(axis=0)
    cross = np.tensordot(age, by_age.information, 1)
    of_trends = np.tensordot(age**2, by_age.information, 1)
    variance = of_trends - cross @ invert(of_effects, ~fit.aliased) @ cross
    score = age @ by_age.gradient
    columns = np.arange(1, len(fit.estimates) + 1)  # in the design, which has an intercept
    spans = {
        label_of(encoding): span
        for encoding, span in zip(encodings, column_slices(encodings), strict=True)
        if encoding.names
    }
    spans["All terms"] = slice(1, len(columns) + 1)
    rows = []
    for name, span in spans.items():
        tested = (columns >= span.start) & (columns < span.stop) & ~fit.aliased
        statistic = float(score @ invert(variance, tested) @ score)
        degrees = int(tested.sum())
        rows.append((name, statistic, degrees, chdtrc(degrees, statistic)))
    return pd.DataFrame(rows, columns=["term", "chi_square", "degrees_of_freedom", "p_value"])


def _notes(tests: pd.DataFrame, oldest: int) -> list[Note]:
    text = f"Projections smooth the baseline, and hold it level beyond the oldest age ({oldest})."
    notes = [Note(text, "extrapolation", c.LOAN_AGE)]
    by_term = tests.iloc[:-1]
    if failed := list(by_term["term"][by_term["p_value"] < _NOT_PROPORTIONAL]):
        text = f"Hazards are not proportional for {listing(failed)}: the effect changes with age."
        notes.append(Caution(text, "weak estimate", failed[0] if len(failed) == 1 else ""))
    return notes
