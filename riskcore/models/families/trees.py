"""Boosted trees as plain numbers, which can be saved as JSON and evaluated on a projection."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riskcore.compute import Floats

_LEAF = -1
_ROWS_COMPARED = 10_000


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
    def from_forest(cls, forest: Any, x: Floats, ranks: Mapping[Any, Floats]) -> "Trees":
        """From scikit-learn's histogram boosting, which was fitted to the rows `x`.

        It has no public export. Where its private one is gone, or no longer gives its own
        predictions, the trees are grown again from what each stage adds to those predictions.
        """
        orders = {int(column): tuple(rank.tolist()) for column, rank in ranks.items()}
        x = x[:: 1 + len(x) // _ROWS_COMPARED]
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            trees = tuple(tuple(map(_node, tree.nodes)) for (tree,) in forest._predictors)
            start = float(forest._baseline_prediction.item())
            found = cls(start, trees, {}).predict(list(x.T))
            if np.allclose(found, forest.decision_function(x), atol=1e-4):
                return cls(start, trees, orders)
        stages = np.diff(list(forest.staged_decision_function(x)), axis=0, prepend=0)
        return cls(0.0, tuple(_regrown(x, stage) for stage in stages), orders)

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


def _regrown(x: Floats, values: Floats) -> tuple[Node, ...]:
    """A tree that gives these values on these rows."""
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(random_state=0).fit(x, values.round(9)).tree_
    splits = np.minimum(tree.threshold, np.finfo(float).max)
    numbers = np.where(tree.children_left < 0, tree.value.ravel(), splits)
    columns = (
        np.maximum(tree.feature, _LEAF),
        numbers,
        tree.missing_go_to_left.astype(bool),
        tree.children_left,
        tree.children_right,
    )
    return tuple(map(Node, *(each.tolist() for each in columns)))
