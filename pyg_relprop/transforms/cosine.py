from torch_geometric.data import Batch, Data
from torch_geometric.data.datapipes import functional_transform
from torch_geometric.transforms import BaseTransform

from pyg_relprop.checks import check_choice, check_count, check_fraction
from pyg_relprop.operators.low_rank import DEFAULT_K, MODES, LowRankOperator
from pyg_relprop.operators.reading import read_data, working_dtype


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
        progress: Show a progress bar.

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
        progress: bool = False,
    ) -> None:
        self.k = check_count("k", k)
        self.mode = check_choice("mode", mode, MODES)
        self.edge_weight = edge_weight
        self.tol = None if tol is None else check_fraction("tol", tol, allow_zero=False)
        self.max_iter = check_count("max_iter", max_iter)
        self.seed = check_count("seed", seed, minimum=0)
        self.progress = progress

    def forward(self, data: Data) -> Data:
        if isinstance(data, Batch):  # One basis for all would let scores cross graphs.
            data.cosine = [self._build(part) for part in data.to_data_list()]
        else:
            data.cosine = self._build(data)
        return data

    def _build(self, data: Data) -> LowRankOperator:
        graph = read_data(data, self.edge_weight)
        operator = LowRankOperator.from_graph(
            graph,
            self.k,
            self.mode,
            working_dtype(graph.dtype),
            tol=self.tol,
            max_iter=self.max_iter,
            seed=self.seed,
            progress=self.progress,
        )
        operator.row_sums()  # Cached for every later solve.
        return operator

    def __repr__(self) -> str:
        # PyG compares this text to notice that a cache came from other settings.
        return (
            f"CosineOperator(k={self.k}, mode={self.mode!r}, "
            f"edge_weight={self.edge_weight!r}, tol={self.tol}, seed={self.seed})"
        )
