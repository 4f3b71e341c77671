import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

from pyg_relprop.inputs.dataset.ids import in_order_of_graph
from pyg_relprop.inputs.graphs.data import read_data
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import has_csr, working_dtype
from pyg_relprop.operators.attaching import attach
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.torch_state import CPU, untraced


@functional_transform("two_hop_operator")
class TwoHopOperator(BaseTransform):
    r"""Adds ``data.two_hop``, the prepared graph of :class:`TwoStepPropagate` and
    :class:`OneStepPropagate` (functional name: ``two_hop_operator``).

    It holds :math:`\mathbf{L} = \mathbf{D}^{-1/2} \mathbf{A} \mathbf{D}^{-1/2}` for
    the undirected graph. Other attributes stay as they are. Apply it after every
    transform that changes nodes or edges.

    Args:
        edge_weight: The attribute with one weight an edge, or ``None`` to ignore
            weights. The default name may be absent.
        explicit: Also store :math:`\mathbf{L} \mathbf{L}` as ``two_hop_index`` and
            ``two_hop_weight``, for GNN layers.
        max_entries: Refuse ``explicit`` if the product may have more entries than
            this. Each takes 20 bytes.
        node_type: In ``HeteroData``, whose types are merged, the type whose ``y`` the
            methods will be given. By default the one that has a ``y``.

    Example:
        >>> data = Data(edge_index=torch.tensor([[0, 1], [1, 2]]), num_nodes=3)
        >>> TwoHopOperator()(data).two_hop
        WalkOperator(num_nodes=3, num_entries=4)
    """

    def __init__(
        self,
        *,
        edge_weight: str | None = "edge_weight",
        explicit: bool = False,
        max_entries: int = 50_000_000,
        node_type: str | None = None,
    ) -> None:
        self.edge_weight = edge_weight
        self.explicit = explicit
        self.max_entries = check_count("max_entries", max_entries)
        self.node_type = node_type

    @untraced
    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        data = in_order_of_graph(data)
        found = read_data(data, self.edge_weight, self.node_type)
        walk = found.graph.walk
        walk.labelled = found.labelled
        if self.explicit:
            self._check_size(walk.adjacency)
            data.two_hop_index, data.two_hop_weight = _square(walk)
        # The row sums are cached for every later solve.
        walk.row_sums(2, working_dtype(walk.dtype, walk.device))
        attach(data, "two_hop", [walk], [found.spans])
        return data

    def _check_size(self, adjacency: Csr) -> None:
        pattern = Csr(adjacency.ptr, adjacency.col, None, adjacency.num_cols)
        walks_of_two = pattern.matmul(pattern.degree(torch.float32))
        bound = int(walks_of_two.clamp(max=pattern.num_cols).long().sum())
        if bound > self.max_entries:
            raise ValueError(
                f"The explicit two-hop graph may have {bound:,} entries "
                f"({20 * bound / 1e9:.2g} GB), above max_entries={self.max_entries:,}. "
                "Raise max_entries, or use explicit=False: propagation does not need it."
            )

    def __repr__(self) -> str:
        # PyG compares this text to notice that a cache came from other settings.
        typed = "" if self.node_type is None else f", node_type={self.node_type!r}"
        return f"TwoHopOperator(edge_weight={self.edge_weight!r}, explicit={self.explicit}{typed})"


def _square(walk: WalkOperator) -> tuple[Tensor, Tensor]:
    adjacency = walk.adjacency
    scale = walk.scales(working_dtype(walk.dtype, walk.device))[0][:, 0]
    index = adjacency.edge_index()
    value = scale[index[0]] * scale[index[1]]
    if adjacency.value is not None:
        value *= adjacency.value
    size = (walk.num_nodes, walk.num_nodes)
    home = walk.device if has_csr(walk.device) else CPU
    step = torch.sparse_coo_tensor(
        index, value, size, device=home, is_coalesced=True, check_invariants=False
    )
    square = torch.sparse.mm(step, step).coalesce()
    return square.indices().to(walk.device), square.values().to(walk.device)
