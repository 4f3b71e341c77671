from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.checks import check_count
from pyg_relprop.inputs.arrays import ArrayLike
from pyg_relprop.inputs.call import read_call
from pyg_relprop.inputs.graph import Graph
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.links import GraphLike, require_graph
from pyg_relprop.nn.auto.evidence import Evidence
from pyg_relprop.nn.auto.explanation import Explanation, explain
from pyg_relprop.nn.auto.model import Trust, learn
from pyg_relprop.nn.base import GraphPropagation
from pyg_relprop.torch_state import plain_torch


class AutoPropagate(GraphPropagation):
    """Learns from the training labels which structural evidence to trust.

    This is an extension of this project, not a method of the paper. It uses no node
    features and has nothing to tune. Several kinds of evidence are computed for training
    nodes whose labels are held out, and a softmax model with one weight a kind is
    fitted to them. Returns class probabilities; training nodes keep their labels.

    Args:
        num_classes: By default, one more than the largest class inside the mask.
        seed: The seed of the folds and other random choices.

    Example:
        >>> from pyg_relprop.datasets import BlockPattern
        >>> data, mask = BlockPattern("cyclic")[0], torch.arange(100)
        >>> scores = AutoPropagate()(data.y, data.edge_index, mask)
        >>> bool((scores.argmax(1) == data.y).float().mean() > 0.98)
        True
    """

    def __init__(self, *, num_classes: int | None = None, seed: int = 0) -> None:
        super().__init__(num_classes)
        self.seed = check_count("seed", seed, minimum=0)

    @plain_torch()
    def explain(
        self,
        y: ArrayLike,
        edge_index: GraphLike,
        mask: ArrayLike | None = None,
        edge_weight: ArrayLike | None = None,
    ) -> Explanation:
        """Predicts as a call does, and tells which evidence carried the prediction."""
        call = read_call(self, y, edge_index, mask, edge_weight)
        graph = require_graph(call.links)
        scores, trust = self._predict(call.labels, graph)
        return replace(explain(scores, trust, graph), scores=call.result(scores))

    def score(self, labels: Labels, graph: Graph) -> Tensor:
        return self._predict(labels, graph)[0]

    @torch.no_grad()
    def _predict(self, labels: Labels, graph: Graph) -> tuple[Tensor, list[Trust]]:
        given = labels.rows()
        # The evidence is rough, so more digits would only cost time.
        labels = replace(labels, dtype=torch.float32)
        rows = labels.rows()
        scores = rows.new_full((labels.num_nodes, labels.num_classes), labels.uniform)
        # Classes without a training node take no part, and get probability 0.
        present = rows.sum(0).nonzero()[:, 0]
        seen = replace(labels, target=rows[:, present], num_classes=len(present))
        trust: list[Trust] = []
        if len(present) > 1 and graph.undirected.num_entries:
            evidence = Evidence(graph, labels.dtype, self._product, self.seed)
            model = learn(evidence, seen, self.seed)
            probabilities, trust = model.logits(evidence, seen).softmax(1), model.trust
        else:
            probabilities = seen.target.mean(0).expand(labels.num_nodes, -1)
        reached = graph.reached_from(labels.index)
        scores[reached] = 0
        scores[:, present] = torch.where(
            reached[:, None], probabilities, labels.uniform
        )
        scores = scores.to(given.dtype)
        scores[labels.index] = given
        return scores, trust
