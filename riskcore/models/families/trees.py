"""Boosted trees as plain numbers, which can be saved as JSON and evaluated on a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskcore.compute import Floats

# A feature (-1 at a leaf), a threshold or the leaf's value, whether missing goes left, the
# children.
Node = tuple[int, float, bool, int, int]


@dataclass(frozen=True)
class Trees:
    """`ranks` turn a categorical feature's codes into the numbers that its splits refer to."""

    start: float
    trees: tuple[tuple[Node, ...], ...]
    ranks: dict[int, tuple[float, ...]]

    @classmethod
    def from_forest(cls, forest: Any, ranks: Mapping[Any, Floats]) -> "Trees":
        """scikit-learn has no public export for these trees; a test holds the two together."""

        def node(n: Any) -> Node:
            if n["is_leaf"]:
                return -1, float(n["value"]), False, 0, 0
            limit = float(min(n["num_threshold"], np.finfo(float).max))
            return (
                int(n["feature_idx"]),
                limit,
                bool(n["missing_go_to_left"]),
                int(n["left"]),
                int(n["right"]),
            )

        trees = tuple(tuple(map(node, tree.nodes)) for (tree,) in forest._predictors)
        orders = {int(column): tuple(rank.tolist()) for column, rank in ranks.items()}
        return cls(float(forest._baseline_prediction.item()), trees, orders)

    def predict(self, features: Sequence[np.ndarray]) -> Floats:
        """Features keep their own shapes, so a split on a fixed one is made once per loan."""
        x = [
            np.array(self.ranks[i])[f.astype(int)] if i in self.ranks else f
            for i, f in enumerate(features)
        ]
        splits: dict[tuple, np.ndarray] = {}

        def value(tree: tuple[Node, ...], place: int) -> Any:
            feature, number, missing_left, left, right = tree[place]
            if feature < 0:
                return np.float32(number)
            if (key := tree[place][:3]) not in splits:
                splits[key] = ~(x[feature] > number) if missing_left else x[feature] <= number
            on_right = value(tree, right)
            return on_right + splits[key] * (value(tree, left) - on_right)

        totals: dict[tuple, Any] = {}
        for tree in self.trees:
            part = value(tree, 0)
            totals[part.shape] = totals.get(part.shape, 0) + part
        return np.asarray(sum(totals.values(), np.float64(self.start)))
