"""Keeps a column from deciding where it has left its range at the training nodes."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, Features, Matrix, Rows
from pyg_relprop.preprocessing.tables import RawColumns
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset
from pyg_relprop.utils.torch_state import CPU

SAMPLED_NODES = 2000
# Shares of the unlabelled nodes. From the second on, a column cannot tell their class.
SOME, MANY, FEWEST_OUTSIDE = 0.05, 0.25, 10
LUCK = 10.0  # In nats: few training nodes may miss the ends of a range by chance.


@record("ranges")
class Ranges:
    """Of some ``columns`` of the block of one ``kind``, each over ``counts`` known values."""

    kind: str
    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray

    @classmethod
    def fit(
        cls, features: Features, has_features: Tensor, train: Tensor
    ) -> "Ranges | None":
        train = _sample(train.cpu()[has_features[train].cpu()])
        for block in features.blocks:
            if torch.isin(train, block.nodes).any():
                raw = RawColumns(block, has_features.cpu())
                cells = raw.read(train, columns := raw.of_numbers(train))
                ends = np.fmin.reduce(cells), np.fmax.reduce(cells)
                return cls(block.kind, columns, *ends, np.isfinite(cells).sum(0))
        return None

    def confine(
        self, features: Features, has_features: Tensor, train: Tensor, is_numeric: bool
    ) -> Features:
        """Clamps the columns that have drifted, or for classes blanks them, with a warning."""
        (block,) = (block for block in features.blocks if block.kind == self.kind)
        has_features = has_features.cpu()
        is_asked = has_features.index_fill(0, train.cpu(), False)
        asked = _sample(block.nodes[is_asked[block.nodes]])
        cells = RawColumns(block, has_features).read(asked, self.columns)
        outside = ((cells < self.low) | (cells > self.high)).sum(0)
        shares = outside / max(len(asked), 1)
        chance = 1 - np.exp(-(LUCK + np.log1p(len(shares))) / self.counts.clip(1))
        has_drifted = (shares > chance.clip(SOME)) & (outside >= FEWEST_OUTSIDE)
        if not has_drifted.any():
            return features
        is_blank = has_drifted & (shares >= MANY) & (not is_numeric)
        fates = {"left out": is_blank, "clamped to it": has_drifted & ~is_blank}
        for fate, marks in fates.items():
            _warn(block, self.columns[marks], shares[marks], fate)
        ends = np.where(is_blank, np.nan, [self.low, self.high])[:, has_drifted]
        rows = has_features[block.nodes].numpy()
        amend = partial(_clamped, rows, self.columns[has_drifted], ends)
        confined = replace(block, amend=amend)
        blocks = [confined if own is block else own for own in features.blocks]
        return Features.of(features.num_nodes, blocks, features.edge_blocks)


def _sample(nodes: Tensor) -> Tensor:
    return nodes[random_subset("ranges of columns", len(nodes), SAMPLED_NODES, CPU)]


def _clamped(
    marks: np.ndarray, columns: np.ndarray, ends: np.ndarray, given: Matrix, rows: Rows
) -> Matrix:
    """Of the marked rows. Between ``ends`` of NaN, a value becomes unknown. Sparse zeros stay."""
    if isinstance(given, Tensor):
        dense, cells = given.numpy().copy(), np.ix_(marks[rows], columns)
        dense[cells] = dense[cells].clip(*ends)
        return torch.from_numpy(dense)
    matrix = given.copy()
    own = np.isin(matrix.indices, columns)
    places = np.searchsorted(columns, matrix.indices[own])
    matrix.data[own] = matrix.data[own].clip(*ends[:, places])
    return matrix


def _warn(block: Block, columns: np.ndarray, shares: np.ndarray, fate: str) -> None:
    if len(columns):
        names = [
            repr(block.names[k] if block.names else k) for k in columns[:8].tolist()
        ]
        warnings.warn(
            f"At {shares.max():.0%} of the unlabelled nodes, the values of some feature "
            f"columns lie outside their range at the training nodes, so these are {fate}: "
            f"{', '.join(names)}{' and more' * (len(columns) > 8)}. If one is a time, "
            "pass it as such and not as a feature.",
            stacklevel=2,
        )
