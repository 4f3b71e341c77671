"""A data set's own training, validation and test nodes."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.graphs.data import graphs_of
from pyg_relprop.inputs.labels.targets import read_mask

_PARTS = (("train",), ("val", "valid", "validation"), ("test",))
_SPELLINGS = ("{}_mask", "{}_idx", "{}_index", "{}_indices", "{}_ids", "idx_{}")
_HOLDERS = ("split_idx", "idx_split", "split")

# The nodes of a split's three parts; None where a part is not given.
Parts = tuple[Tensor | None, ...]


@dataclass(frozen=True)
class Split:
    """The known labels of each part. ``val`` may be empty."""

    train: Labels
    val: Labels
    test: Labels


def make_split(labels: Labels, parts: Parts) -> Split:
    """Without test nodes, all other known nodes are the test set."""
    train, val, test = (
        labels.among(labels.index[:0] if nodes is None else nodes) for nodes in parts
    )
    uses = torch.cat([train.index, val.index, test.index]).bincount(
        minlength=labels.num_nodes
    )
    if (uses > 1).any():
        raise ValueError(
            "The training, validation and test nodes overlap. Make them disjoint."
        )
    if parts[2] is None:
        test = labels.among((uses == 0).nonzero()[:, 0])
    if len(train) == 0 or len(test) == 0:
        raise ValueError(
            f"A split has {len(train)} training and {len(test)} test nodes with a "
            "known label, and needs some of both. Label more nodes, or change the split."
        )
    return Split(train, val, test)


def read_parts(
    data: Data | HeteroData,
    node_type: str | None,
    stated: Mapping[str, ArrayLike] | None,
    y: Tensor,
) -> list[Parts]:
    """One split for each column of the masks. A part of one column serves all splits.

    ``stated`` is what a data set's ``get_idx_split`` returned.
    """
    values = [_find(data, node_type, stated, names) for names in _PARTS]
    if values[0] is None:
        if any(value is not None for value in values):
            warnings.warn(
                "The data has validation or test nodes, but no train_mask or "
                "train_idx, so the splits are random. Set it, or pass labelled=0.1.",
                stacklevel=2,
            )
        return []
    columns: list[Sequence[Tensor | None]] = [
        [None]
        if value is None
        else [read_mask(column, len(y), y.device) for column in _columns(value)]
        for value in values
    ]
    stopping = _find(data, node_type, stated, ("stopping",))
    if stopping is not None:  # WikiCS keeps nodes apart for early stopping.
        columns.append([read_mask(c, len(y), y.device) for c in _columns(stopping)])
    count = max(map(len, columns))
    if any(len(column) not in (1, count) for column in columns):
        raise ValueError(
            "The masks hold different numbers of splits. Give each one column a split."
        )
    splits = zip(*([*c] * (count // len(c)) for c in columns), strict=True)
    return [
        _with_stopping(*parts) if stopping is not None else parts for parts in splits
    ]


def find_masks(
    data: Data | HeteroData, node_type: str | None
) -> list[ArrayLike | None]:
    """The training, validation and test nodes, as they were given."""
    return [_find(data, node_type, None, names) for names in _PARTS]


def _with_stopping(
    train: Tensor, val: Tensor | None, test: Tensor | None, stopping: Tensor
) -> Parts:
    """The stopping nodes validate too, as in the code of Luo et al. (2024)."""
    taken = torch.cat([part for part in (train, val, test) if part is not None])
    further = stopping[~torch.isin(stopping, taken)]
    return train, further if val is None else torch.cat([val, further]), test


def _find(
    data: Data | HeteroData,
    node_type: str | None,
    stated: Mapping[str, ArrayLike] | None,
    names: tuple[str, ...],
) -> ArrayLike | None:
    store = data if node_type is None else data[node_type]
    for spelling in _SPELLINGS if stated is None else ():
        for name in map(spelling.format, names):
            if name in store:
                return _unbatch(data, node_type, name)
    holders = [getattr(s, name, None) for name in _HOLDERS for s in (store, data)]
    for holder in (h for h in (stated, *holders) if isinstance(h, Mapping)):
        for name in names:
            if (value := holder.get(name)) is None:
                continue
            if isinstance(value, Mapping):  # By node type, as on ogbn-mag.
                return value[node_type or next(iter(value))]
            return value
    return None


def _unbatch(data: Data | HeteroData, node_type: str | None, name: str) -> ArrayLike:
    """PyG joins the indices of a batch without shifting them, unless named "index"."""

    def store(graph: Data | HeteroData) -> Data:
        return graph if node_type is None else graph[node_type]

    value = store(data)[name]
    if not isinstance(data, Batch) or getattr(value, "dtype", None) == torch.bool:
        return value
    stores = [store(graph) for graph in graphs_of(data)]
    if name not in stores[0]:  # It was set on the batch.
        return value
    parts = [as_dense(own[name], name) for own in stores]
    if parts[0].dtype != torch.bool:
        starts = store(data).ptr.tolist()
        parts = [part + start for part, start in zip(parts, starts, strict=False)]
    return torch.cat(parts)


def _columns(value: ArrayLike) -> Sequence[ArrayLike]:
    is_nested = isinstance(value, list | tuple) and value and _is_sequence(value[0])
    if is_nested and len({len(item) for item in value}) > 1:
        return value  # One list of indices a split.
    table = as_dense(value, "The mask")
    if table.dim() != 2:
        return [table]
    return table.unbind(1 if table.size(0) >= table.size(1) else 0)


def _is_sequence(value: ArrayLike) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
