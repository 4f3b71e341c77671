from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.call import Call, read_call
from pyg_relprop.inputs.features import Features
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.limits import check_fits
from pyg_relprop.inputs.links import GraphLike, require_graph
from pyg_relprop.linalg.memory import recycling
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.explanation import Explanation, explain
from pyg_relprop.nn.auto.feature_evidence import describe
from pyg_relprop.nn.auto.model import Prediction, classify
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import structure_of
from pyg_relprop.nn.base import GraphPropagation
from pyg_relprop.utils.checks import check_count
from pyg_relprop.utils.torch_state import one_thread, untraced


class AutoPropagate(GraphPropagation):
    r"""Learns from the training labels which evidence to trust.

    This is an extension of this project, not a method of the paper. It trains no network
    and has nothing to tune. Several kinds of evidence, from the links and from node
    features if there are any, are computed for training nodes whose labels are held out.
    A softmax model with one weight a kind is fitted to them. Returns class
    probabilities; training nodes keep their labels.

    .. math::
        \mathbf{p}_i = \mathrm{softmax} \Big( \mathbf{b} + \sum_k (w_k + s_k h_i) \,
        \mathbf{e}_{ki} \Big),

    where :math:`\mathbf{e}_{ki}` is the evidence of kind :math:`k` at node :math:`i`,
    :math:`w_k \ge 0`, and :math:`h_i` grows with the node's degree. The result may
    then be smoothed over the links.

    Args:
        num_classes: By default, one more than the largest class inside the mask.
        multilabel: Whether the columns of ``y`` are independent tasks.
        seed: The seed of the folds.

    Example:
        >>> from pyg_relprop.datasets import BlockPattern
        >>> data, mask = BlockPattern("cyclic")[0], torch.arange(100)
        >>> scores = AutoPropagate()(data.y, data.edge_index, mask)
        >>> bool((scores.argmax(1) == data.y).float().mean() > 0.98)
        True
    """

    def __init__(
        self, *, num_classes: int | None = None, multilabel: bool = False, seed: int = 0
    ) -> None:
        super().__init__(num_classes, multilabel)
        self.seed = check_count("seed", seed, minimum=0)

    @untraced
    def forward(
        self,
        y: ArrayLike,
        edge_index: GraphLike,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
    ) -> Tensor:
        """Returns probabilities of shape ``[n, classes]``.

        Args:
            y: As for the other methods, like ``edge_index``, ``mask`` and
                ``edge_weight``.
            x: Node features, dense or sparse, with one row for each row of ``y``.
                NaN is unknown.
            val_mask: Nodes outside ``mask`` whose labels help to rank a fixed list of
                finished candidates. They are neither propagated nor fitted.
        """
        call = read_call(self, y, edge_index, mask, edge_weight, val_mask)
        return call.result(self._answer(call, x).scores)

    @untraced
    def explain(
        self,
        y: ArrayLike,
        edge_index: GraphLike,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
        *,
        x: ArrayLike | None = None,
        val_mask: ArrayLike | None = None,
    ) -> Explanation:
        """Predicts as a call does, and tells which evidence carried the prediction."""
        call = read_call(self, y, edge_index, mask, edge_weight, val_mask)
        found = self._answer(call, x)
        why = explain(found, require_graph(call.links))
        return replace(why, scores=call.result(found.scores))

    def _answer(self, call: Call, x: ArrayLike | None) -> Prediction:
        graph, features = require_graph(call.links), call.read_features(x)
        return self.run(call.labels, graph, call.validation, features)

    def score(self, labels: Labels, graph: Graph) -> Tensor:
        return self.run(labels, graph).scores

    @torch.no_grad()
    @recycling()
    def run(
        self,
        labels: Labels,
        graph: Graph,
        validation: Labels | None = None,
        features: Features | None = None,
    ) -> Prediction:
        """The internal call, on checked input."""
        small = _is_small(labels, graph)
        frequencies, reached = labels.frequencies(), graph.reached_from(labels.index)
        # Classes without a training node take no part, and get probability 0.
        present = ((frequencies > 0) | labels.multilabel).nonzero()[:, 0]
        with one_thread(small):
            structure = structure_of(graph)
        nodes = describe(features, structure) if features else None
        if nodes is not None:
            reached |= graph.reached_from(nodes.described.nonzero()[:, 0])
        if len(present) > 1 or labels.multilabel:
            check_fits(
                f"The evidence for {labels.num_nodes:,} nodes and {len(present):,} classes",
                settings.LEAST_BYTES * labels.num_nodes * len(present),
                labels.device,
                "Merge rare classes, or use TwoStepPropagate.",
            )
            runs = Runs(_in_columns(labels, present), self.seed)
            if validation:
                validation = validation.subset(reached[validation.index])
                validation = _in_columns(validation, present)
            found = classify(structure, nodes, runs, validation, small)
        else:
            found = Prediction(frequencies[present], [], 0)

        scores = frequencies.new_zeros(labels.num_nodes, labels.num_classes)
        scores[:, present] = found.scores.to(scores)
        scores[~reached] = frequencies if labels.multilabel else labels.uniform
        scores[labels.index] = labels.rows().where(labels.given, scores[labels.index])
        return replace(found, scores=scores)


def _is_small(labels: Labels, graph: Graph) -> bool:
    return (
        labels.num_nodes * labels.num_classes <= settings.SMALL_SCORES
        and graph.undirected.num_entries <= settings.SMALL_ENTRIES
    )


def _in_columns(labels: Labels, columns: Tensor) -> Labels:
    """In float32: the evidence is rough, so more digits would only cost time."""
    target = labels.target
    target = target[:, None] == columns if target.dim() == 1 else target[:, columns]
    return replace(
        labels, target=target.float(), num_classes=len(columns), dtype=torch.float32
    )
