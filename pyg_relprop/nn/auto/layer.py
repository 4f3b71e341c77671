from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.checks import check_count
from pyg_relprop.nn.auto.evidence import Evidence
from pyg_relprop.nn.auto.explanation import Explanation, explain
from pyg_relprop.nn.auto.model import Trust, learn
from pyg_relprop.nn.base import Propagation
from pyg_relprop.nn.labels import Labels
from pyg_relprop.operators.graph import Graph


class AutoPropagate(Propagation):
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

    @torch.no_grad()
    def explain(
        self,
        y: Tensor,
        edge_index: Any,
        mask: Tensor | None = None,
        edge_weight: Tensor | None = None,
    ) -> Explanation:
        """Predicts as a call does, and tells which evidence carried the prediction."""
        labels, graph = self._read(y, edge_index, mask, edge_weight)
        scores, trust = self._predict(labels, graph)
        return explain(scores, trust, graph)

    def _scores(self, labels: Labels, graph: Graph) -> Tensor:
        return self._predict(labels, graph)[0]

    @torch.no_grad()
    def _predict(self, labels: Labels, graph: Graph) -> tuple[Tensor, list[Trust]]:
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
        scores[labels.index] = rows
        return scores, trust
