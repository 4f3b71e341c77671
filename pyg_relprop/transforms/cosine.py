from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

from pyg_relprop.inputs.dataset.ids import in_order_of_graph
from pyg_relprop.inputs.graphs.bases import cosine_operator
from pyg_relprop.inputs.graphs.data import DataGraph, graphs_of, read_data
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.linalg.singular import Accuracy
from pyg_relprop.operators.attaching import attach
from pyg_relprop.operators.low_rank import DEFAULT_K, MODES, LowRankOperator
from pyg_relprop.utils.checks import check_choice, check_count, check_fraction
from pyg_relprop.utils.progress import showing
from pyg_relprop.utils.torch_state import untraced


@functional_transform("cosine_operator")
class CosineOperator(BaseTransform):
    r"""Adds ``data.cosine``, the prepared basis of :class:`CosinePropagate`
    (functional name: ``cosine_operator``).

    It holds the top ``k`` left singular vectors of :math:`\mathbf{D}^{-1/2}
    \mathbf{A}` for each chosen :math:`\mathbf{A}`. Other attributes stay as they
    are. Apply it after every transform that changes nodes or edges.

    Args:
        k: Vectors for each matrix. A matrix of lower rank gives fewer.
        mode: Which neighbours to compare: ``"undirected"``, ``"out"``, ``"in"``,
            ``"directed"`` (out and in), ``"both"`` (all three), or ``"auto"``
            (``"both"`` on a directed graph, else ``"undirected"``).
        edge_weight: The attribute with one weight an edge, or ``None`` to ignore
            weights. The default name may be absent.
        tol: The relative residual of each vector. By default 1e-9 in float64, which
            small graphs always use, and 1e-4 in float32.
        max_iter: The iteration limit. Reaching it gives a ``ConvergenceWarning``.
        seed: The seed of the eigensolver's start.
        progress: By default, long work shows a bar on a terminal. ``True`` always shows
            it, and ``False`` never.
        node_type: In ``HeteroData``, whose types are merged, the type whose ``y`` the
            methods will be given. By default the one that has a ``y``.

    Example:
        >>> import torch
        >>> data = Data(edge_index=torch.tensor([[0, 1], [1, 2]]), num_nodes=3)
        >>> CosineOperator(k=2)(data).cosine
        LowRankOperator(num_nodes=3, k=2, mode='both')
    """

    def __init__(
        self,
        k: int = DEFAULT_K,
        mode: str = "auto",
        *,
        edge_weight: str | None = "edge_weight",
        tol: float | None = None,
        max_iter: int = 500,
        seed: int = 0,
        progress: bool | None = None,
        node_type: str | None = None,
    ) -> None:
        self.k = check_count("k", k)
        self.mode = check_choice("mode", mode, MODES)
        self.edge_weight = edge_weight
        self.tol = None if tol is None else check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)
        self.seed = check_count("seed", seed, minimum=0)
        self.progress = progress
        self.node_type = node_type

    @untraced
    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        data = in_order_of_graph(data)
        # One basis for a batch would let scores cross graphs.
        graphs = graphs_of(data) if isinstance(data, Batch) else [data]
        parts, spans = [], []
        with showing("CosineOperator", self.progress):
            for graph in graphs:
                found = read_data(graph, self.edge_weight, self.node_type)
                parts.append(self._build(found))
                spans.append(found.spans)
        attach(data, "cosine", parts, spans)
        return data

    def _build(self, found: DataGraph) -> LowRankOperator:
        graph, accuracy = found.graph, Accuracy(self.tol, self.max_iter, self.seed)
        dtype = working_dtype(graph.dtype, graph.device)
        operator = cosine_operator(graph, self.k, self.mode, dtype, accuracy)
        operator.labelled = found.labelled
        operator.row_sums()  # Cached for every later solve.
        return operator

    def __repr__(self) -> str:
        # PyG compares this text to notice that a cache came from other settings.
        typed = "" if self.node_type is None else f", node_type={self.node_type!r}"
        return (
            f"CosineOperator(k={self.k}, mode={self.mode!r}, "
            f"edge_weight={self.edge_weight!r}, tol={self.tol}, seed={self.seed}{typed})"
        )
