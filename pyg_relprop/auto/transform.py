import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

from pyg_relprop.auto.layer import AutoPropagate
from pyg_relprop.inputs.arrays import as_dense
from pyg_relprop.inputs.dataset.ids import data_by_position
from pyg_relprop.inputs.dataset.splits import find_masks
from pyg_relprop.inputs.graphs.data import find_node_type, store_of
from pyg_relprop.inputs.problem import Arguments


@functional_transform("add_held_out_scores")
class AddHeldOutScores(BaseTransform):
    """Adds ``data.held_out``: the scores of :class:`AutoPropagate`, of which none has seen
    its own node's label (functional name: ``add_held_out_scores``).

    A network can take them as input. They are learned from the labels in ``train_mask``,
    and suit that split alone.

    Args:
        method: By default ``AutoPropagate()``. Give your own for multi-label data or regression.
        attr_name: Where the scores go. With ``None`` they are appended to ``x``.

    Example:
        >>> from pyg_relprop.datasets import BlockPattern
        >>> data = BlockPattern("cyclic")[0]
        >>> data.train_mask = torch.arange(1000) < 100
        >>> len(AddHeldOutScores()(data).held_out)
        1000
    """

    def __init__(
        self, method: AutoPropagate | None = None, *, attr_name: str | None = "held_out"
    ) -> None:
        self.method, self.attr_name = method or AutoPropagate(), attr_name

    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        kind = find_node_type(data, None)
        if find_masks(data, kind)[0] is None:
            raise ValueError(
                "The data has no train_mask, so test labels would reach the scores. Set it first."
            )
        scores = self.method._fit(Arguments(data).of_graphs("y")).held_out
        store = store_of(data, kind)
        if self.attr_name is not None:
            store[self.attr_name] = scores
            return data
        rows = scores.reshape(len(scores), -1)
        if "x" in store:
            x = store_of(data_by_position(data)[0], kind).x
            x = as_dense(x, "x").reshape(len(rows), -1)
            dtype = x.dtype if x.is_floating_point() else None
            rows = torch.cat([x, rows.to(x.device, dtype)], dim=1)
        store.x = rows
        return data

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.method!r}, attr_name={self.attr_name!r})"
