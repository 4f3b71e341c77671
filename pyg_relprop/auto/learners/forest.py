"""Gradient-boosted trees as plain arrays, which can be saved."""

from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import torch

from pyg_relprop.utils.records import record

LEAVES = 12  # At most 15, since a tree's leaves are the bits of an int16.
_THREADED_CELLS = 2_000_000  # On smaller tables, threads mostly wait for each other.
_BITS = np.arange(1 << 15)
_LOWEST_UNSET = np.log2(~_BITS & (_BITS + 1)).astype(np.int64)


@record("forest")
class Forest:
    """The sum of some trees, evaluated as in QuickScorer (Lucchese et al. 2015).

    A row that goes right at a split rules out the leaves on its left. It ends in the
    leftmost leaf that remains.

    Attributes:
        column: ``[LEAVES - 1, trees]``. Past the table's width, gaps go left.
        threshold: The same shape. Higher values go right.
        ruled_out: The same shape, with a bit for each leaf.
        leaf_value: ``[trees, LEAVES]``.
    """

    column: np.ndarray
    threshold: np.ndarray
    ruled_out: np.ndarray
    leaf_value: np.ndarray

    @classmethod
    def of(cls, model: Any) -> "Forest":
        """Of a fitted ``HistGradientBoosting`` model with one output, without its intercept."""
        trees = [tree.nodes.tolist() for (tree,) in model._predictors]
        names = model._predictors[0][0].nodes.dtype.names
        splits = np.zeros((3, LEAVES - 1, len(trees)))
        leaf_value = np.zeros((len(trees), LEAVES))

        def visit(tree: int, place: int, first: int) -> int:
            """Numbers the leaves under a node from ``first``, and gives the next number."""
            node = dict(zip(names, trees[tree][place], strict=True))
            if node["is_leaf"]:
                leaf_value[tree, first] = node["value"]
                return first + 1
            middle = visit(tree, node["left"], first)
            shift = model.n_features_in_ * node["missing_go_to_left"]
            column, bits = node["feature_idx"] + shift, 2**middle - 2**first
            splits[:, middle - 1, tree] = column, node["num_threshold"], bits
            return visit(tree, node["right"], middle)

        for tree in range(len(trees)):
            visit(tree, 0, 0)
        column, threshold, bits = splits
        return cls(column.astype("int32"), threshold, bits.astype("int16"), leaf_value)

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """``columns`` comes from :func:`with_gaps_both_ways`."""
        gone = np.zeros((len(self.leaf_value), columns.shape[1]), np.int16)
        splits = zip(self.column, self.threshold, self.ruled_out, strict=True)
        for column, threshold, bits in splits:
            gone |= ~(columns[column] <= threshold[:, None]) * bits[:, None]
        return np.take_along_axis(self.leaf_value, _LOWEST_UNSET[gone], axis=1).sum(0)


def with_gaps_both_ways(table: np.ndarray) -> np.ndarray:
    """``[2 * width, rows]``: each column with its gaps as NaN, and then as the least value."""
    columns = np.ascontiguousarray(table.T)
    return np.concatenate([columns, np.where(np.isnan(columns), -np.inf, columns)])


def boost(
    table: np.ndarray, y: np.ndarray, is_numeric: bool, trees: int, seed: int
) -> Forest | None:
    """For one column of labels, unless they are all alike."""
    from sklearn.ensemble import HistGradientBoostingClassifier as Classifier
    from sklearn.ensemble import HistGradientBoostingRegressor as Regressor

    if len(np.unique(y := y if is_numeric else y > 0.5)) < 2:
        return None
    table[:, np.isnan(table).all(0)] = 0  # scikit-learn cannot bin a column of gaps.
    model = (Regressor if is_numeric else Classifier)(
        max_iter=trees,
        max_leaf_nodes=LEAVES,
        min_samples_leaf=min(20, len(y) // 20 + 2),
        max_features=0.3,
        max_bins=63,
        l2_regularization=1,
        early_stopping=False,
        random_state=seed,
    )
    threads = torch.get_num_threads() if table.size > _THREADED_CELLS else 1
    with _thread_pools().limit(limits=threads, user_api="openmp"):
        return Forest.of(model.fit(table, y))


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    import_module("sklearn.ensemble")  # Only loaded libraries are found.
    return ThreadpoolController()
