"""Reads one rank's edges and labels, and checks that all ranks agree."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from pyg_relprop.checks import check_count
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.edges import check_edges, read_edge_list
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.limits import check_node_count, check_score_size
from pyg_relprop.inputs.links import reject_edge_weight
from pyg_relprop.inputs.targets import (
    check_disjoint,
    no_labels_error,
    read_labels,
    read_validation,
    read_y,
)
from pyg_relprop.linalg.assembly import Edges
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.linalg.ranks import Ranks
from pyg_relprop.operators.sharded import ShardedWalk
from pyg_relprop.torch_state import plain_torch

if TYPE_CHECKING:
    from pyg_relprop.inputs.call import Reader

CHUNK_EDGES = 1 << 17
_PRIVATE_OPTIONS = ("progress", "training")


class ShardedWalkOperator(ShardedWalk):
    """One rank's block of rows, for ``TwoStepPropagate`` and ``OneStepPropagate``.

    All ranks build it together, and then call the layer together with their own
    rows: ``layer(y[walk.rows], walk, mask[walk.rows])``. Each gets the scores of
    those rows. :func:`select` is called in the same way, with a ``val_mask``.

    Args:
        edge_index: Any part of the edge list, as a tensor or array of shape
            ``[2, m]``. Or, on all ranks, the path of one ``.npy`` file with all edges,
            of which each rank reads its share in chunks.
        num_nodes: The node count of the whole graph.
        edge_weight: Weights in the same form as the edges.
        timeout: Seconds to wait for another rank before giving up with an error.

    Attributes:
        rows: The slice of nodes that this rank owns. Blocks are balanced by edges.

    Example:
        .. code-block:: python

            torch.distributed.init_process_group()
            walk = ShardedWalkOperator("edge_index.npy", num_nodes)
            scores = TwoStepPropagate()(y[walk.rows], walk, mask[walk.rows])
    """

    @plain_torch()
    def __init__(
        self,
        edge_index: ArrayLike,
        num_nodes: int,
        *,
        edge_weight: ArrayLike | None = None,
        timeout: float = 300,
    ) -> None:
        ranks = Ranks(timeout)
        with ranks.shared_errors():
            edges = _EdgeSlice(
                edge_index, edge_weight, check_count("num_nodes", num_nodes), ranks
            )
            weight_type = next(edges.chunks(1)).dtype
        ranks.agree(
            "num_nodes and the type of the weights", (edges.num_nodes, weight_type)
        )
        super().__init__(edges, ranks)


class _EdgeSlice:
    """One rank's edges, which are read and checked a chunk at a time."""

    def __init__(
        self, edges: ArrayLike, weight: ArrayLike | None, num_nodes: int, ranks: Ranks
    ) -> None:
        check_node_count(num_nodes, ranks.device, ranks.size)
        if not _is_lazy(edges):
            listed = read_edge_list(edges)
            if listed.is_matrix:
                reject_edge_weight(weight, "a sparse matrix")
            edges, weight = listed.index, listed.weight if listed.is_matrix else weight
        if weight is not None and not _is_lazy(weight):
            weight = as_dense(weight, "edge_weight")
        self.edges, self.weight = edges, weight
        self.num_nodes, self.device = num_nodes, ranks.device
        shape = tuple(_open(edges).shape)
        if len(shape) != 2 or shape[0] != 2:
            raise ValueError(
                f"edge_index must have shape [2, num_edges], got {list(shape)}. "
                "Transpose a list of pairs."
            )
        if weight is not None and (
            _is_path(weight) != _is_path(edges) or len(_open(weight)) != shape[1]
        ):
            raise ValueError(
                f"edge_weight must hold {shape[1]} weights, one an edge, and be a file "
                "exactly if edge_index is one."
            )
        self.start, self.stop = 0, shape[1]
        if _is_path(edges):
            self.start, self.stop = (
                shape[1] * (ranks.rank + i) // ranks.size for i in (0, 1)
            )

    @property
    def num_chunks(self) -> int:
        return -(-(self.stop - self.start) // CHUNK_EDGES)

    def chunks(self, count: int) -> Iterator[Edges]:
        for start in range(self.start, self.start + count * CHUNK_EDGES, CHUNK_EDGES):
            part = slice(start, min(start + CHUNK_EDGES, self.stop))
            listed = read_edge_list(_open(self.edges)[:, part])
            if self.weight is not None:
                listed = replace(listed, weight=_open(self.weight)[part])
            yield check_edges(listed, self.num_nodes, self.device)


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _is_lazy(source: object) -> bool:
    """An array may be mapped from a file, so it too is converted in chunks."""
    return _is_path(source) or isinstance(source, np.ndarray)


def _open(source: ArrayLike) -> ArrayLike:
    # A file is mapped anew for each chunk, so that its pages do not pile up in memory.
    return np.load(source, mmap_mode="r") if _is_path(source) else source


def read_shard_labels(
    method: "Reader",
    y: ArrayLike,
    walk: ShardedWalk,
    mask: ArrayLike | None,
    edge_weight: ArrayLike | None,
    val_mask: ArrayLike | None,
) -> tuple[Labels, torch.dtype, Labels | None]:
    """This rank's labels with the classes of all ranks, the type of its scores, and
    its validation labels, which are ``None`` only if no rank has any."""
    ranks = walk.ranks
    with ranks.shared_errors():
        reject_edge_weight(edge_weight, "an operator")
        y = read_y(y).to(ranks.device)
        if len(y) != walk.rows.stop - walk.rows.start:
            raise ValueError(
                f"y has {len(y)} rows, which do not fit {walk}. Pass y[operator.rows] "
                "and mask[operator.rows]."
            )
        mask, validation = read_validation(y, mask, val_mask, method.multilabel)
        labels = read_labels(
            y,
            mask,
            num_classes=method.num_classes,
            multilabel=method.multilabel,
            is_part=True,
        )
        check_disjoint(labels, validation)
    own = y.dtype if y.is_floating_point() else None
    dtype = working_dtype(own or walk.dtype, y.device)
    # Ranks that took different steps would wait for each other in vain.
    options = {
        name: value
        for name, value in vars(method).items()
        if isinstance(value, int | float | str | None)
        and not name.startswith(("_", *_PRIVATE_OPTIONS))
    }
    ranks.agree(
        "the layer or the labels' form",
        (
            type(method).__name__,
            options,
            dtype,
            labels.target.shape[1:],
            val_mask is None,
        ),
    )
    sizes = len(labels), labels.num_classes, bool(validation)
    counts, classes, validates = zip(*ranks.gather(sizes), strict=True)
    if not any(counts):
        raise no_labels_error()
    with ranks.shared_errors():
        check_score_size(len(y), max(classes), dtype, y.device)
    labels = replace(labels, num_classes=max(classes), dtype=dtype)
    return labels, own or dtype, validation if any(validates) else None
