"""The call that all methods share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, Self, TypeAlias, TypeVar

from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.call import read_call
from pyg_relprop.inputs.graphs.links import GraphLike, Links, require_graph
from pyg_relprop.nn.layer import Layer, detached, with_gradients
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.functional import eagerly
from pyg_relprop.utils.progress import showing, stages
from pyg_relprop.utils.torch_state import untraced

ALPHAS = (0.01, 0.1, 0.5, 0.9)
FITS_ITS_GRAPH = "learns from the very graph that it predicts"
# Training labels, and the nodes whose scores are wanted.
Fold: TypeAlias = tuple[Labels, Tensor]
Grid: TypeAlias = Mapping[str, Sequence[object]]
Prepared = TypeVar("Prepared")


class Propagation(Layer, Generic[Prepared]):
    """Hands a call to the door, and leaves the rest to a method.

    Its other methods are internal, and take checked input. ``Prepared`` is its view of the graph.
    """

    _learns_edges = False  # Gradients reach the weights and an explainer's mask.
    regression = False
    is_transductive = False

    def __init__(
        self,
        num_classes: int | None,
        multilabel: bool = False,
        progress: bool | None = None,
    ) -> None:
        super().__init__()
        if num_classes is not None:
            num_classes = check_count("num_classes", num_classes)
        self.num_classes = num_classes
        self.multilabel = multilabel
        self.progress = progress

    @untraced
    def forward(
        self,
        y: ArrayLike,
        edge_index: GraphLike,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
    ) -> Tensor:
        """Returns class scores of shape ``[n, classes]``.

        NumPy arrays, lists and pandas columns serve wherever a tensor does.

        Args:
            y: Classes of shape ``[n]`` or ``[n, 1]`` with -1 or NaN for unknown, or
                soft labels of shape ``[n, classes]``.
            edge_index: An edge index, a sparse ``adj_t``, a SciPy matrix, a
                transform's operator or a batch of operators.
            mask: The nodes whose labels may be used, as a boolean mask or indices.
                By default, all nodes with a known label.
            edge_weight: One non-negative weight for each column of ``edge_index``.
        """
        given = y, edge_index, mask, edge_weight
        return eagerly(self._forward, *given, self._explainers_mask)

    def _forward(
        self, y: Any, given: Any, mask: Any, weight: Any, edge_mask: Tensor | None
    ) -> Tensor:
        plain_weight = detached(weight) if self._learns_edges else weight
        call = read_call(self, y, given, mask, plain_weight)
        if self._learns_edges:
            dtype = call.labels.dtype
            links = with_gradients(call.links, given, weight, edge_mask, dtype)
            call = replace(call, links=links)
        if mask is None:
            call.warn_if_all_known()
        with showing(type(self).__name__, self.progress):
            scores = self.score(call.labels, self.prepare([self], call.links))
        return call.result(scores)

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        """The values to try. ``ranks_nodes``: the metric may compare across nodes."""
        return {}

    @classmethod
    def prepare(cls, models: Sequence[Self], links: Links) -> Prepared:
        """The graph in a form that serves all of ``models``, on any labels."""
        raise NotImplementedError

    @classmethod
    def rough_tol(cls, graph: Prepared) -> float | None:
        """A loose ``tol`` that shows hopeless settings, where that saves real time."""
        return None

    def score(self, labels: Labels, graph: Prepared) -> Tensor:
        raise NotImplementedError

    def count_parameters(self, labels: Labels) -> int:
        return 0

    @classmethod
    def sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Prepared
    ) -> Iterator[tuple[int, list[Tensor] | UnusableSetting]]:
        """Each model's position and its scores on each fold, in any order."""
        for position, model in enumerate(stages(models)):
            try:
                scores = [model.score(train, graph)[held] for train, held in folds]
            except UnusableSetting as error:
                yield position, error
            else:
                yield position, scores


class GraphPropagation(Propagation[Graph]):
    """A method that needs the whole graph in one process."""

    @classmethod
    def prepare(cls, models: Sequence[Self], links: Links) -> Graph:
        return require_graph(links)
