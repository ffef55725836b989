"""A gradient-boosted hazard, as a challenger to the regressions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.models.estimation.equation import Estimate, Outcome, coefficient_table
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.sampling import case_control_sample
from riskcore.models.estimation.solver import probability
from riskcore.models.families.trees import Trees
from riskcore.models.terms.encoding import Categorical, Encoding, Simple, factors
from riskcore.models.terms.signs import expected_sign

_ROWS_PER_OUTCOME = 60_000
_TREES = 150
_EXPLAINED_ROWS = 10_000


def _features(encodings: Sequence[Simple], rows: Rows) -> list[np.ndarray]:
    return [encoding.read(rows).astype(float) for encoding in encodings]


@dataclass(frozen=True)
class Boosted:
    encodings: tuple[Simple, ...]
    trees: Trees

    def chance(self, rows: Rows) -> Floats:
        return np.broadcast_to(self.of_features(_features(self.encodings, rows)), rows.shape)

    def of_features(self, features: Sequence[np.ndarray]) -> Floats:
        return probability(self.trees.predict(features), "logit")


def estimate_boosted(
    portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], full: bool
) -> Estimate:
    from sklearn.ensemble import HistGradientBoostingClassifier

    terms = factors(encodings)

    def features(rows: Rows) -> Floats:
        return np.array([np.broadcast_to(f, rows.shape) for f in _features(terms, rows)]).reshape(
            len(terms), -1
        )

    sample = case_control_sample(portfolio, outcome, features, _ROWS_PER_OUTCOME)
    assert sample.weight is not None
    categorical = [isinstance(term, Categorical) for term in terms]
    forest = HistGradientBoostingClassifier(
        max_iter=_TREES,
        learning_rate=0.05,
        max_depth=3,
        min_samples_leaf=max(5, min(200, len(sample.y) // 40)),
        l2_regularization=30,
        early_stopping=False,
        monotonic_cst=[outcome.direction * expected_sign(portfolio, t.term.name) for t in terms],
        random_state=0,
    )
    x = sample.x.T.copy()
    x[:, np.isnan(x).all(axis=0)] = 0
    # Levels are ranked by their event rate, so that one split can part the risky from the rest.
    ranks = {
        i: _ranks(x[:, i], sample.y, len(terms[i].names) + 2) for i in np.flatnonzero(categorical)
    }
    for column, rank in ranks.items():
        x[:, column] = rank[x[:, column].astype(int)]
    forest.fit(x, sample.y, sample.weight)
    equation = Boosted(tuple(terms), Trees.from_forest(forest, ranks))
    nothing = np.zeros(0, dtype=bool)
    table = coefficient_table(
        outcome.name, [], Solution(np.zeros(0), np.zeros((0, 0)), np.nan, nothing, nothing, True)
    )
    rows = outcome.size(portfolio)[0]
    notes = [
        f"The trees for {outcome.name} are grown on a seeded, weighted sample of {len(x):,} "
        f"of {rows:,} rows."
    ]
    result = Estimate(equation, table, np.nan, len(terms), tuple(notes * (len(x) < rows)))
    if not full or not outcome.direction:
        return result
    return replace(result, tables=_explain(equation, sample.x, sample.y, sample.weight))


def _ranks(codes: Floats, happened: Flags, levels: int) -> Floats:
    """Each level's event rate, shrunk to the mean, which a level never seen gets."""
    places = codes.astype(int)
    prior = 20 / happened.mean()
    return (np.bincount(places, happened, levels) + 20) / (
        np.bincount(places, minlength=levels) + prior
    )


def _explain(equation: Boosted, x: Floats, y: Flags, weight: Floats) -> dict[str, pd.DataFrame]:
    """Permutation importance and partial dependence, on evenly spaced training rows."""
    every = slice(None, None, 1 + len(y) // _EXPLAINED_ROWS)
    x, y, weight = x[:, every], y[every], weight[every]

    def chances(place: int, values: Any) -> Floats:
        return np.broadcast_to(equation.of_features([*x[:place], values, *x[place + 1 :]]), y.shape)

    def loss(chance: Floats) -> float:
        return -float(np.average(np.log(np.where(y, chance, 1 - chance)), weights=weight))

    random, base, rises, curves = np.random.default_rng(0), loss(chances(0, x[0])), {}, []
    for place, encoding in enumerate(equation.encodings):
        label, known = encoding.term.label, x[place][~np.isnan(x[place])]
        rises[label] = max(loss(chances(place, random.permutation(x[place]))) - base, 0)
        grid: dict[Any, float] = {}
        if isinstance(encoding, Categorical):
            grid = {level or "Missing": code for code, level in enumerate(encoding.levels)}
        elif len(known):
            grid = {
                f"{v:.6g}": v
                for v in np.quantile(known, np.linspace(0.02, 0.98, 13), method="nearest")
            }
        curves += [
            (label, name, np.average(chances(place, np.array([float(value)])), weights=weight))
            for name, value in grid.items()
        ]
    importance = pd.DataFrame(rises.items(), columns=["term", "importance"])
    importance["importance"] /= importance["importance"].sum() or 1
    return {
        "Importance": importance.sort_values("importance", ascending=False, ignore_index=True),
        "Partial dependence": pd.DataFrame(curves, columns=["term", "value", "hazard"]),
    }
