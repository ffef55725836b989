"""Boosted trees as plain numbers, which can be saved as JSON and evaluated on a projection."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riskcore.compute import Floats

_LEAF = -1


class Node(NamedTuple):
    """A split or a leaf. `left` and `right` are the children's places in the tree."""

    feature: int  # `_LEAF` at a leaf
    number: float  # the largest value that goes left, or the leaf's log odds
    missing_left: bool = False
    left: int = 0
    right: int = 0


@dataclass(frozen=True)
class Trees:
    """Log odds of `start` plus a leaf of each tree, whose root is its first node.

    `ranks` turn a categorical feature's codes into the numbers that its splits refer to.
    """

    start: float
    trees: tuple[tuple[Node, ...], ...]
    ranks: dict[int, tuple[float, ...]]

    @classmethod
    def from_forest(cls, forest: Any, ranks: Mapping[Any, Floats]) -> "Trees":
        """scikit-learn has no public export for these trees; a test holds the two together."""
        trees = tuple(tuple(map(_node, tree.nodes)) for (tree,) in forest._predictors)
        orders = {int(column): tuple(rank.tolist()) for column, rank in ranks.items()}
        return cls(float(forest._baseline_prediction.item()), trees, orders)

    def predict(self, features: Sequence[np.ndarray]) -> Floats:
        """The log odds. Features keep their shapes, so a fixed one is split once per loan."""
        x = list(features)
        for column, ranks in self.ranks.items():
            x[column] = np.array(ranks)[x[column].astype(int)]
        goes_left: dict[tuple, np.ndarray] = {}  # many trees make the same split

        def value(tree: tuple[Node, ...], place: int) -> Any:
            feature, number, missing_left, left, right = tree[place]
            if feature == _LEAF:
                return np.float32(number)
            split = (feature, number, missing_left)
            if split not in goes_left:
                # A comparison with a missing value is false.
                goes_left[split] = ~(x[feature] > number) if missing_left else x[feature] <= number
            on_right = value(tree, right)
            # Arithmetic is faster here than np.where.
            return on_right + goes_left[split] * (value(tree, left) - on_right)

        # Trees of one shape are added up before any are broadcast.
        by_shape: dict[tuple, Any] = {}
        for tree in self.trees:
            leaves = value(tree, 0)
            by_shape[leaves.shape] = by_shape.get(leaves.shape, 0) + leaves
        return np.asarray(sum(by_shape.values(), np.float64(self.start)))


def _node(record: Any) -> Node:
    if record["is_leaf"]:
        return Node(_LEAF, float(record["value"]))
    return Node(
        feature=int(record["feature_idx"]),
        number=float(min(record["num_threshold"], np.finfo(float).max)),
        missing_left=bool(record["missing_go_to_left"]),
        left=int(record["left"]),
        right=int(record["right"]),
    )
