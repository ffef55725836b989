"""A gradient-boosted hazard, as a challenger to the regressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, RiskcoreError
from riskcore.models.estimation.equation import Estimate, Outcome, coefficient_table
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.sampling import case_control_sample
from riskcore.models.estimation.solver import Chunk, probability
from riskcore.models.families.binary import Binary, estimate_binary
from riskcore.models.families.hazard import HazardModel
from riskcore.models.families.trees import Trees
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import Categorical, Encoding, Simple, factors
from riskcore.models.terms.signs import expected_sign

_ROWS_PER_OUTCOME = 60_000
_BOOSTING = {
    "max_iter": 150,
    "learning_rate": 0.05,
    "max_depth": 3,
    "l2_regularization": 30,
    "early_stopping": False,
    "random_state": 0,
}
_MOST_LEAVES = 40  # a leaf holds at least one in so many rows, within the limits below
_LEAF_ROW_LIMITS = (5, 200)
_PRIOR_EVENTS = 20  # at the mean rate, added to each level of a text column
_EXPLAINED_ROWS = 10_000
_DEPENDENCE_QUANTILES = np.linspace(0.02, 0.98, 13)


@dataclass(frozen=True)
class Boosted:
    """The log odds of an exit as a sum of trees, with a feature for each of `encodings`."""

    encodings: tuple[Simple, ...]
    trees: Trees

    def chance(self, rows: Rows) -> Floats:
        """Of the exit in each row's period, in the shape of the rows."""
        return np.broadcast_to(self.of_features(_features(self.encodings, rows)), rows.shape)

    def of_features(self, features: Sequence[np.ndarray]) -> Floats:
        """The chance, from an array per term; the arrays must broadcast together."""
        return probability(self.trees.predict(features), "logit")


class BoostedModel(HazardModel):
    """Gradient boosting of the log loss (Friedman, 2001), monotone where a sign is expected."""

    equation_type = Boosted | Binary  # a constant, where arrears were the only terms
    likelihood_of = "nothing"

    @classmethod
    def choose_terms(
        cls, chooser: TermChooser, outcomes: Sequence[Outcome]
    ) -> dict[Outcome, list[Encoding]]:
        """As for the logit, but a tree needs something to split on."""
        terms = super().choose_terms(chooser, outcomes)
        if not all(terms.values()):
            raise RiskcoreError("The boosted model needs at least one covariate. Name some.")
        return terms

    @classmethod
    def estimate(
        cls, portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
    ) -> Estimate:
        """On a weighted sample of the rows. There are no estimates and no likelihood."""
        if not encodings:
            return estimate_binary("logit", portfolio, outcome, encodings, full=False)
        terms = factors(encodings)

        def features(rows: Rows) -> Floats:
            return np.array([np.broadcast_to(each, rows.shape) for each in _features(terms, rows)])

        sample = case_control_sample(portfolio, outcome, features, _ROWS_PER_OUTCOME)
        signs = [outcome.direction * expected_sign(portfolio, each.term.name) for each in terms]
        equation = Boosted(tuple(terms), _grow(sample, terms, signs))
        rows, _ = outcome.size(portfolio)
        notes = []
        if len(sample.y) < rows:
            text = (
                f"The trees for {outcome.name} are grown on a seeded, weighted sample of "
                f"{len(sample.y):,} of {rows:,} rows."
            )
            notes.append(Note(text, "method"))
        return Estimate(
            equation,
            table=_empty_table(outcome),
            log_likelihood=np.nan,
            parameters=len(terms),
            notes=tuple(notes),
            tables=_explain(equation, sample) if full and outcome.direction else {},
        )


def _features(encodings: Sequence[Simple], rows: Rows) -> list[np.ndarray]:
    return [encoding.read(rows).astype(float) for encoding in encodings]


def _grow(sample: Chunk, terms: Sequence[Simple], signs: Sequence[int]) -> Trees:
    from sklearn.ensemble import HistGradientBoostingClassifier

    x = sample.x.T.copy()
    x[:, np.isnan(x).all(axis=0)] = 0
    # Levels are ranked by their event rate, so that one split can part the risky from the rest.
    ranks = {}
    for column, term in enumerate(terms):
        if isinstance(term, Categorical):
            codes = x[:, column].astype(int)
            # The code after the last level's is for levels never seen.
            ranks[column] = _event_rates(codes, sample.y, len(term.levels) + 1)
            x[:, column] = ranks[column][codes]
    leaf_rows = int(np.clip(len(sample.y) // _MOST_LEAVES, *_LEAF_ROW_LIMITS))
    forest = HistGradientBoostingClassifier(
        min_samples_leaf=leaf_rows, monotonic_cst=list(signs), **_BOOSTING
    )
    forest.fit(x, sample.y, sample.weight)
    return Trees.from_forest(forest, x, ranks)


def _event_rates(codes: np.ndarray, happened: Flags, levels: int) -> Floats:
    """Each level's event rate, shrunk to the mean, which a level never seen gets."""
    events = np.bincount(codes, happened, levels) + _PRIOR_EVENTS
    rows = np.bincount(codes, minlength=levels) + _PRIOR_EVENTS / happened.mean()
    return events / rows


def _empty_table(outcome: Outcome) -> pd.DataFrame:
    """The columns of a table of coefficients, with no rows."""
    no_flags = np.zeros(0, dtype=bool)
    nothing = Solution(np.zeros(0), np.zeros((0, 0)), np.nan, no_flags, no_flags, converged=True)
    return coefficient_table(outcome.name, [], nothing)


def _explain(equation: Boosted, sample: Chunk) -> dict[str, pd.DataFrame]:
    """On evenly spaced training rows: permutation importance and partial dependence.

    A term's importance is its share of the rise in log loss when each term in turn is shuffled
    (Breiman, 2001). Its partial dependence is the mean hazard with the term set to one value in
    every row (Friedman, 2001).
    """
    assert sample.weight is not None
    spaced = slice(None, None, 1 + len(sample.y) // _EXPLAINED_ROWS)
    x = sample.x[:, spaced]
    y = sample.y[spaced]
    weight = sample.weight[spaced]

    def chances_with(place: int, values: Floats) -> Floats:
        features = list(x)
        features[place] = values
        return np.broadcast_to(equation.of_features(features), y.shape)

    def log_loss(chance: Floats) -> float:
        return -float(np.average(np.log(np.where(y, chance, 1 - chance)), weights=weight))

    random = np.random.default_rng(0)
    unshuffled = log_loss(equation.of_features(list(x)))
    rises = {}
    curves = []
    for place, encoding in enumerate(equation.encodings):
        label = encoding.term.label
        shuffled = log_loss(chances_with(place, random.permutation(x[place])))
        rises[label] = max(shuffled - unshuffled, 0)
        for name, value in _grid(encoding, x[place]).items():
            chances = chances_with(place, np.array([float(value)]))
            curves.append((label, name, np.average(chances, weights=weight)))
    importance = pd.DataFrame(rises.items(), columns=["term", "importance"])
    importance["importance"] /= importance["importance"].sum() or 1
    return {
        "Importance": importance.sort_values("importance", ascending=False, ignore_index=True),
        "Partial dependence": pd.DataFrame(curves, columns=["term", "value", "hazard"]),
    }


def _grid(encoding: Simple, values: Floats) -> dict[str, Any]:
    """The values at which a term's partial dependence is taken, by their labels."""
    if isinstance(encoding, Categorical):
        return {level or "Missing": code for code, level in enumerate(encoding.levels)}
    known = values[~np.isnan(values)]
    if not len(known):
        return {}
    quantiles = np.quantile(known, _DEPENDENCE_QUANTILES, method="nearest")
    return {f"{value:.6g}": value for value in quantiles}
