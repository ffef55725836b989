"""Models that the user states: a column of the lender's own PDs, or a table of coefficients."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from riskcore.compute import Floats, sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import (
    Caution,
    Note,
    Progress,
    Remedy,
    RiskcoreError,
    Unsupported,
    count,
    match_name,
)
from riskcore.models.estimation.equation import DEFAULT, NO_PREPAYMENTS, Equation, coefficient_table
from riskcore.models.estimation.newton import Solution
from riskcore.models.model import Model
from riskcore.models.spec import Spec, Term
from riskcore.models.terms.encoding import INTERCEPT, Categorical, Encoding, Numeric, predictor
from riskcore.models.terms.learning import learn_encodings, named_terms

_TERM = re.compile(
    r"(?P<log>ln )?(?P<name>.+?)(?: \(lag (?P<lag>\d+)\))?(?P<missing> \(missing\))?"
)
_TURNS = 6
_NEARLY_CERTAIN = 1 - 1e-9


@dataclass(frozen=True)
class OwnPd:
    """The file's 12-month PD, as last reported before each period; `fill` where there is none."""

    fill: float
    encodings: tuple[Encoding, ...] = ()

    def chance(self, rows: Rows) -> Floats:
        """Of default within a year."""
        pds = rows.optional(c.OWN_PD)
        if rows.portfolio.timed and not np.ndim(rows.ahead):
            # A past row's own PD may already know of its default.
            index = np.arange(len(rows.partition))[rows.index]
            before = np.maximum(index - 1, rows.partition.first_row[index])
            pds = rows.partition.optional(c.OWN_PD, before)
        return np.broadcast_to(np.where((pds >= 0) & (pds <= 1), pds, self.fill), rows.shape)


@dataclass(frozen=True)
class Typed:
    """A logit with given `estimates`, the intercept first."""

    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        """Of default within the model's periods, were the covariates to stay as they are."""
        log_odds = predictor(self.encodings, np.array(self.estimates), rows)
        return np.broadcast_to(expit(log_odds), rows.shape)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _StatedModel(Model):
    """The equation's chance covers so many `periods`. Loans prepay at the history's mean rate."""

    periods: int
    prepayment: float

    @classmethod
    def _fields(
        cls, portfolio: Portfolio, spec: Spec, notes: list[Note], terms: dict[str, float]
    ) -> dict[str, Any]:
        size = len(terms)
        none = np.zeros(size, bool)
        given = Solution(
            np.array(list(terms.values())), np.full((size, size), np.nan), np.nan, none, none, True
        )
        if portfolio.timed:
            text = "Loans prepay at the history's mean rate. Nothing is added for arrears or cures."
            notes.append(Note(text, "assumption") if portfolio.prepayments else NO_PREPAYMENTS)
        return {
            "spec": spec,
            "family": spec.family,
            "table": coefficient_table(DEFAULT.name, list(terms), given),
            "likelihood": "none",
            "log_likelihood": np.nan,
            "parameters": size,
            "rows": portfolio.rows,
            "events": portfolio.defaults,
            "notes": tuple(notes),
            "prepayment": portfolio.prepayments / portfolio.rows if portfolio.timed else 0.0,
        }

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """The level hazard d that gives the stated chance p, with prepayment q competing.

        Over n periods p = d (1 - (1 - d - q)^n) / (d + q), which is solved by iteration.
        """
        stated = np.minimum(self.equations[0].chance(rows), _NEARLY_CERTAIN)
        default = 1 - (1 - stated) ** (1 / self.periods)
        prepayment = self.prepayment * (1 - stated)  # so that any chance can be reached
        for _ in range(_TURNS):
            exits = np.clip(default + prepayment, 1e-300, 1)
            share = default / exits
            reached = share * -np.expm1(
                self.periods * np.log1p(-np.minimum(exits, _NEARLY_CERTAIN))
            )
            step = np.log1p(-stated) / np.log1p(-np.clip(reached, 1e-300, _NEARLY_CERTAIN))
            default = np.minimum(1 - (1 - default) ** step, 1 - prepayment)
        return default, prepayment


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class OwnPdModel(_StatedModel):
    """The column with the role "pd", held for life."""

    kind = "own pd"
    equation: OwnPd

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Only the mean is learned, for the loans that have no PD."""

        def add(part: Partition) -> list[float]:
            pds = part.optional(c.OWN_PD)[part.active if portfolio.timed else slice(None)]
            known = pds[(pds >= 0) & (pds <= 1)]
            return [known.sum(), len(known), len(pds)]

        total, known, rows = sum_parts(add, portfolio.partitions)
        if "pd" not in portfolio.roles:
            raise Unsupported(
                f"{portfolio.name} has no PD of its own. Give a column the role 'pd'.",
                Remedy("role", "pd=COLUMN"),
            )
        mean = (
            total / known
            if known
            else 1 - (1 - portfolio.defaults / portfolio.rows) ** portfolio.calendar.per_year
        )
        name = portfolio.roles["pd"]
        text = f"'{name}' is taken as a 12-month PD and held for life, so no scenario moves it."
        notes: list[Note] = [Caution(text, "assumption", name)]
        if blank := int(rows - known):
            text = f"'{name}' is blank or no chance in {count(blank, 'row')}, which get {mean:.2%}."
            notes.append(Caution(text, "assumption", name))
        periods = portfolio.calendar.per_year if portfolio.timed else 1
        return cls(
            **cls._fields(portfolio, spec, notes, {}), periods=periods, equation=OwnPd(float(mean))
        )

    @property
    def equations(self) -> Sequence[Equation]:
        """The column."""
        return [self.equation]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TypedModel(_StatedModel):
    """A logit whose terms are named as in a fitted model's table."""

    kind = "typed"
    equation: Typed

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Only the levels and the means for blanks are learned."""
        given = {name.strip(): value for name, value in spec.coefficients.items()}
        constants = [
            name for name in given if name.casefold() in ("intercept", "constant", "(intercept)")
        ]
        if len(constants) != 1:
            raise RiskcoreError(f"The typed model needs one term named {INTERCEPT}. Add it.")
        intercept = given.pop(constants[0])
        shown = {INTERCEPT: intercept, **given}
        notes: list[Note] = []
        parts: dict[Term, dict[str | None, float]] = {}
        for text, value in given.items():
            term, part = _parsed(portfolio, text, notes)
            if str(part).casefold() in (str(each).casefold() for each in parts.get(term, ())):
                raise RiskcoreError(f"The term '{text}' comes twice. Give each term once.")
            parts.setdefault(term, {})[part] = value
        learned = learn_encodings(
            portfolio, Spec(covariates=tuple(parts), extraordinary=spec.extraordinary), list(parts)
        )
        encodings: list[Encoding] = []
        estimates = []
        for term, values in parts.items():
            encoding = learned[term]
            if isinstance(encoding, Categorical):
                levels = [level for level in encoding.levels if level is not None]
                by_level = {
                    level and match_name(f"level of '{term.name}'", level, levels): each
                    for level, each in values.items()
                }
                # Levels that are not named are the reference, whichever the encoding has.
                reference = by_level.get(encoding.levels[0], 0.0)
                intercept += reference
                estimates += [by_level.get(level, 0.0) - reference for level in encoding.levels[1:]]
            else:
                assert isinstance(encoding, Numeric)
                if encoding.has_missing and None not in values:
                    notes.append(
                        Note(
                            f"Where '{term.label}' is missing, it counts as its mean.",
                            "assumption",
                            term.name,
                        )
                    )
                encoding = replace(encoding, has_missing=None in values)
                estimates += [values.get("", 0.0), *([values[None]] if None in values else [])]
            encodings.append(encoding)
        periods = (
            (spec.coefficient_periods or portfolio.calendar.per_year) if portfolio.timed else 1
        )
        if portfolio.timed:
            span = portfolio.calendar.span(periods)
            text = f"The coefficients are read as log odds of default within {span}."
            notes.append(Note(text, "assumption"))
        equation = Typed(tuple(encodings), (intercept, *estimates))
        model = cls(
            **cls._fields(portfolio, spec, notes, shown), periods=periods, equation=equation
        )
        return replace(model, notes=(*model.notes, *model._doubts(portfolio)))

    @property
    def equations(self) -> Sequence[Equation]:
        """The typed one."""
        return [self.equation]

    def _doubts(self, portfolio: Portfolio) -> list[Note]:
        """A model in other units than the file's gives a level that is far out."""
        part = portfolio.partitions[0]
        expected = float(self.hazards(Rows.history(portfolio, part))[0].sum())
        observed = int(part.default.sum())
        if observed < 20 or 0.2 < expected / observed < 5:
            return []
        text = (
            f"The typed model expects {expected / observed:.2g} times the defaults that the file "
            "has. Check the units of its terms, and the periods that it covers."
        )
        return [Caution(text, "suspect data")]


def _parsed(portfolio: Portfolio, text: str, notes: list[Note]) -> tuple[Term, str | None]:
    """A term, and which of its columns is meant: a level, "" for a slope, or None for blanks."""
    known = {name.casefold() for name in portfolio.covariates}
    label, colon, level = (text, "", "") if text.casefold() in known else text.partition(":")
    match = _TERM.fullmatch(label.strip())
    if match is None:
        raise RiskcoreError(f"'{text}' is not a term. Write a column, or COLUMN: LEVEL.")
    named = Term(match["name"], int(match["lag"] or 0), "log" if match["log"] else "linear")
    (term,) = named_terms(portfolio, Spec(), [named], notes)
    covariate = portfolio.covariates[term.name]
    if covariate.kind == "arrears":
        raise RiskcoreError(
            f"'{text}' tells of arrears, which cannot be held for a loan's life. Load that model's "
            "PDs as a column with the role 'pd'."
        )
    if not match["missing"] and covariate.categorical != bool(colon):
        how = f"{term.name}: LEVEL" if covariate.categorical else term.name
        raise RiskcoreError(f"'{text}' does not suit its column. Write {how}.")
    return term, None if match["missing"] else level.strip()
