"""The features that the baselines see: dense, and on one scale whatever their units."""

import math
from dataclasses import dataclass

import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.problem import Problem
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import csr_tensor
from pyg_relprop.preprocessing.edge_summaries import node_features
from pyg_relprop.preprocessing.relations import relations_of
from pyg_relprop.preprocessing.scaling import NumberScaler
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import kept

SPARSE_SHARE = 0.05  # Of the cells. With fewer in use, a sparse product is quicker.


def sparse_if_quicker(x: Tensor) -> Tensor:
    """For a network whose first step is linear."""
    if not x.is_cpu or x.count_nonzero() >= SPARSE_SHARE * x.numel():
        return x
    matrix = Csr.from_scipy(scipy.sparse.csr_array(x.numpy()))
    assert matrix.value is not None
    return csr_tensor(matrix.ptr, matrix.col, matrix.value, matrix.num_cols)


def scaled_features(problem: Problem, fitted_on: Problem) -> Tensor:
    """Each node type is scaled on its own. The types then share the columns."""
    scalers, x = _fit(fitted_on.features, fitted_on.graph)
    if problem.graph is fitted_on.graph:
        return x
    edge_means, _ = node_features(fitted_on.features, fitted_on.graph)
    features = problem.features
    if edge_means is not None:
        features = edge_means.transform(relations_of(features, problem.graph))
    pairs = zip(scalers, features.blocks, strict=True)
    parts = [scaler.transform(block.dense()) for scaler, block in pairs]
    return features.merge(parts, share_columns=True).to(x.device)


@dataclass(frozen=True)
class _Scaler:
    """Numbers are standardised as ours are. Flags and words keep their zeros: their
    ``usual`` value becomes 1, and larger ones grow as their logarithm."""

    is_sparse: Tensor
    usual: Tensor
    numbers: NumberScaler | None

    @classmethod
    def fit(cls, x: Tensor) -> "_Scaler":
        known = x.nan_to_num()
        is_sparse = 2 * known.count_nonzero(0) < len(x) - x.isnan().count_nonzero(0)
        is_sparse |= not len(x) or ((known == 0) | (known == known.amax(0))).all(0)
        sparse = known if is_sparse.all() else known[:, is_sparse]
        row, column = sparse.nonzero(as_tuple=True)
        logs = sparse[row, column].double().abs().log()
        sums = logs.new_zeros(sparse.size(1)).index_add_(0, column, logs)
        usual = (sums / column.bincount(minlength=len(sums)).clamp(min=1)).exp()
        if is_sparse.all():
            return cls(is_sparse, usual, None)
        return cls(is_sparse, usual, NumberScaler.fit(x[:, ~is_sparse], _all_rows(x)))

    def transform(self, x: Tensor) -> Tensor:
        sparse = (x if self.numbers is None else x[:, self.is_sparse]).nan_to_num()
        row, column = sparse.nonzero(as_tuple=True)
        values = sparse[row, column].double() / self.usual[column]
        damped = torch.zeros(sparse.shape, dtype=torch.float32)
        damped[row, column] = (values.asinh() / math.asinh(1)).float()
        if self.numbers is None:
            return damped
        numbers, _ = self.numbers.transform(x[:, ~self.is_sparse], _all_rows(x))
        return torch.cat([damped, numbers], dim=1)


@kept
def _fit(features: Features, graph: Graph) -> tuple[list[_Scaler], Tensor]:
    _, features = node_features(features.required(), graph)
    scalers, parts = [], []
    for block in features.blocks:
        scalers.append(scaler := _Scaler.fit(x := block.dense()))
        parts.append(scaler.transform(x))
    if not any(part.size(1) for part in parts):
        raise UnusableSetting("needs node features")
    return scalers, features.merge(parts, share_columns=True).to(graph.device)


def _all_rows(x: Tensor) -> Tensor:
    return torch.ones(len(x), dtype=torch.bool)
