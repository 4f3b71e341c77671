"""The features that the references see: dense, and on one scale whatever their units."""

import math

import torch
from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.preprocessing.edge_summaries import node_features
from pyg_relprop.preprocessing.scaling import NumberScaler
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import kept


@kept
def scaled_features(features: Features, graph: Graph) -> Tensor:
    """Each node type is scaled on its own. The types then share the columns."""
    _, features = node_features(features.required(), graph)
    parts = [_scaled(block.dense()) for block in features.blocks]
    if not any(part.size(1) for part in parts):
        raise UnusableSetting("needs node features")
    return features.merge(parts, share_columns=True).to(graph.device)


def _scaled(x: Tensor) -> Tensor:
    """Numbers are standardised as ours are. Flags and words keep their zeros."""
    if x.numel() == 0:
        return x.float()
    known = x.nan_to_num()
    is_sparse = 2 * known.count_nonzero(0) < len(x) - x.isnan().count_nonzero(0)
    is_sparse |= ((known == 0) | (known == known.amax(0))).all(0)
    if is_sparse.all():
        return _damped(known)
    _, numbers, _ = NumberScaler.fit(
        x[:, ~is_sparse], torch.ones(len(x), dtype=torch.bool)
    )
    return torch.cat([_damped(known[:, is_sparse]), numbers], dim=1)


def _damped(x: Tensor) -> Tensor:
    """A column's usual value becomes 1, and larger ones grow as their logarithm."""
    row, column = x.nonzero(as_tuple=True)
    values = x[row, column].double()
    logs = column.bincount(values.abs().log()) / column.bincount()
    damped = torch.zeros(x.shape, dtype=torch.float32)
    damped[row, column] = (
        (values / logs.exp()[column]).asinh() / math.asinh(1)
    ).float()
    return damped
