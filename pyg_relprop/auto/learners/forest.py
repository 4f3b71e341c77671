"""Gradient-boosted trees as plain arrays, which can be saved."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch.nn.functional import embedding_bag

from pyg_relprop.utils.records import record

# For each node, with the root first: its ``left`` and ``right`` child, of which a leaf has
# none above 0, its ``column`` and ``threshold``, and its ``value``.
Tree = Mapping[str, Any]


@record("forest")
class Forest:
    """The sum of some trees, evaluated as in QuickScorer (Lucchese et al. 2015).

    A row that goes right at a split rules out the leaves on its left. It ends in the
    leftmost leaf that remains.

    Attributes:
        column: ``[leaves - 1, trees]``. Past the table's width, gaps go left.
        threshold: The same shape. Higher values go right.
        ruled_out: The same shape, with a bit for each leaf.
        leaf_value: ``[trees, leaves]``, or ``[trees, leaves, outputs]``.
    """

    column: np.ndarray
    threshold: np.ndarray
    ruled_out: np.ndarray
    leaf_value: np.ndarray

    @classmethod
    def of(cls, trees: Sequence[Tree], leaves: int) -> "Forest":
        """Each tree has at most so many ``leaves``, and those are at most 64."""
        shape, root_value = (leaves - 1, len(trees)), trees[0]["value"][0]
        column, threshold = np.zeros(shape, np.int32), np.zeros(shape)
        ruled_out = np.zeros(shape, np.int16 if leaves <= 16 else np.int64)
        leaf_value = np.zeros((len(trees), leaves, *root_value.shape), root_value.dtype)

        def visit(number: int, node: int, first: int) -> int:
            """Numbers the leaves under a node from ``first``, and gives the next number."""
            tree = trees[number]
            if tree["left"][node] <= 0:
                leaf_value[number, first] = tree["value"][node]
                return first + 1
            middle = visit(number, tree["left"][node], first)
            column[middle - 1, number] = tree["column"][node]
            threshold[middle - 1, number] = tree["threshold"][node]
            ruled_out[middle - 1, number] = 2**middle - 2**first
            return visit(number, tree["right"][node], middle)

        for number in range(len(trees)):
            visit(number, 0, 0)
        return cls(column, threshold, ruled_out, leaf_value)

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        """``[rows, outputs]``. ``columns`` comes from :func:`with_gaps_both_ways`."""
        trees, leaves = self.leaf_value.shape[:2]
        gone = np.zeros((trees, columns.shape[1]), self.ruled_out.dtype)
        splits = zip(self.column, self.threshold, self.ruled_out, strict=True)
        for column, threshold, bits in splits:
            gone |= ~(columns[column] <= threshold[:, None]) * bits[:, None]
        lowest_unset = np.bitwise_count(gone & ~(gone + 1))
        reached = torch.from_numpy(lowest_unset.T + leaves * np.arange(trees))
        values = torch.from_numpy(self.leaf_value).reshape(trees * leaves, -1)
        return embedding_bag(reached, values, mode="sum").numpy()


def with_gaps_both_ways(table: np.ndarray) -> np.ndarray:
    """``[2 * width, rows]``: each column with its gaps as NaN, and then as the least value."""
    columns = np.ascontiguousarray(table.T)
    return np.concatenate([columns, np.where(np.isnan(columns), -np.inf, columns)])
