"""The call that all methods share."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import torch
from torch import Tensor
from torch_geometric.nn import MessagePassing
from torch_geometric.typing import OptTensor

from pyg_relprop.checks import check_count
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.linalg.product import spmm
from pyg_relprop.nn.labels import Labels, read_labels
from pyg_relprop.operators.reading import read_graph, read_walk, working_dtype

ALPHAS = (0.01, 0.1, 0.5, 0.9)
# Training labels, and the nodes whose scores are wanted.
Fold = tuple[Labels, Tensor]


class Propagation(MessagePassing):
    """Checks the input once, prepares the graph, and leaves the rest to a method."""

    _default_grid: ClassVar[dict[str, Sequence[Any]]] = {}
    _shown: ClassVar[tuple[str, ...]] = ()

    def __init__(self, num_classes: int | None, multilabel: bool = False) -> None:
        super().__init__(aggr="sum")
        if num_classes is not None:
            num_classes = check_count("num_classes", num_classes)
        self.num_classes = num_classes
        self.multilabel = multilabel

    def forward(
        self,
        y: Tensor,
        edge_index: Any,
        mask: Tensor | None = None,
        edge_weight: Tensor | None = None,
    ) -> Tensor:
        """Returns class scores of shape ``[n, classes]``.

        Args:
            y: Classes of shape ``[n]`` or ``[n, 1]`` with -1 or NaN for unknown, or
                soft labels of shape ``[n, classes]``.
            edge_index: An edge index, a sparse ``adj_t``, a transform's operator or
                a batch of operators.
            mask: The nodes whose labels may be used, as a boolean mask or indices.
                By default, all nodes with a known label.
            edge_weight: One non-negative weight for each column of ``edge_index``.
        """
        with torch.autocast(
            getattr(y, "device", torch.device("cpu")).type, enabled=False
        ):
            labels, graph = self._read(y, edge_index, mask, edge_weight)
            scores = self._scores(labels, graph)
        return scores.to(y.dtype) if y.is_floating_point() else scores

    def _read(
        self,
        y: Tensor,
        edge_index: Any,
        mask: Tensor | None,
        edge_weight: Tensor | None,
    ) -> tuple[Labels, Any]:
        labels = read_labels(
            y, mask, num_classes=self.num_classes, multilabel=self.multilabel
        )
        graph = self._prepare(edge_index, edge_weight, y)
        return replace(labels, dtype=score_dtype(y, graph.dtype)), graph

    def _prepare(self, edge_index: Any, edge_weight: Tensor | None, y: Tensor) -> Any:
        """The checked graph in the form that `_scores` needs; it has a ``dtype``."""
        return read_graph(edge_index, edge_weight, len(y))

    def _scores(self, labels: Labels, graph: Any) -> Tensor:
        raise NotImplementedError

    @classmethod
    def _most_demanding(cls, models: Sequence[Self]) -> Self:
        """The model whose prepared graph serves all of ``models``."""
        return models[0]

    @classmethod
    def _sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Any
    ) -> Iterator[tuple[int, list[Tensor] | UnusableSetting]]:
        """Yields each model's position and its scores on each fold, in any order."""
        for position, model in enumerate(models):
            try:
                yield (
                    position,
                    [model._scores(train, graph)[held] for train, held in folds],
                )
            except UnusableSetting as error:
                yield position, error

    def _product(self, adj_t: Tensor, x: Tensor, norm: Tensor | None) -> Tensor:
        return self.propagate(adj_t, x=x, norm=norm)

    # PyG parses the next two signatures, and cannot read `Tensor | None`.
    def message(self, x_j: Tensor, norm_i: OptTensor) -> Tensor:
        return x_j if norm_i is None else norm_i * x_j

    def message_and_aggregate(
        self, adj_t: Tensor, x: Tensor, norm: OptTensor
    ) -> Tensor:
        return spmm(adj_t, x, norm)

    def __repr__(self) -> str:
        settings = ((name, getattr(self, name)) for name in self._shown)
        shown = ", ".join(
            f"{name}={value!r}" for name, value in settings if value is not None
        )
        return f"{type(self).__name__}({shown})"


class UndirectedPropagation(Propagation):
    """A method that ignores direction, and so needs only the walk operator."""

    def _prepare(self, edge_index: Any, edge_weight: Tensor | None, y: Tensor) -> Any:
        return read_walk(edge_index, edge_weight, len(y)).to(y.device)


def score_dtype(y: Tensor, graph_dtype: torch.dtype | None) -> torch.dtype:
    return working_dtype(y.dtype if y.is_floating_point() else graph_dtype)
