"""Reference methods without features."""

import torch
from torch import Tensor
from torch_geometric.nn import LabelPropagation

from pyg_relprop.nn.base import ALPHAS
from pyg_relprop.references.graphs import adjacency
from pyg_relprop.selection.problem import Outcome, Problem


def majority_class(problem: Problem) -> Outcome:
    labels = problem.train
    return labels.frequencies().expand(labels.num_nodes, -1), {}


def label_propagation(problem: Problem) -> Outcome:
    """PyG's own, on the undirected graph."""
    step, weight = adjacency(problem.graph, True)

    def fit(problem: Problem, alpha: float) -> Tensor:
        labels = problem.train
        rows = labels.rows().float()
        if labels.multilabel:
            rows = torch.cat([rows, 1 - rows], dim=1)
        # Any edge_weight tells PyG that the matrix is normalised already.
        votes = LabelPropagation(50, alpha)(labels.scatter(rows), step, None, weight)
        # Shares rank better than raw votes, which grow with the labels nearby.
        if labels.multilabel:
            votes, against = votes.chunk(2, dim=1)
            return (votes / (votes + against)).nan_to_num(labels.uniform)
        return (votes / votes.sum(1, keepdim=True)).nan_to_num(labels.uniform)

    return problem.tune([{"alpha": alpha} for alpha in ALPHAS], fit)


def link(problem: Problem) -> Outcome:
    """Logistic regression on the rows of the undirected adjacency matrix."""
    from sklearn.linear_model import LogisticRegression

    rows = problem.graph.undirected.to_scipy()

    def classify(nodes: Tensor, classes: Tensor, width: int, C: float) -> Tensor:
        scores = torch.zeros(rows.shape[0], width)
        if len(present := classes.unique()) < 2:
            return scores.index_fill_(1, present, 1)
        model = LogisticRegression(C=C, max_iter=1000).fit(
            rows[nodes.numpy()], classes.numpy()
        )
        scores[:, present] = torch.from_numpy(model.predict_proba(rows)).float()
        return scores

    def fit(problem: Problem, C: float) -> Tensor:
        labels = problem.train
        nodes, y = labels.index.cpu(), labels.y.cpu()
        if not labels.multilabel:
            return classify(nodes, y, labels.num_classes, C).to(labels.device)
        tasks = [
            classify(nodes[t >= 0], (t[t >= 0] > 0.5).long(), 2, C)[:, 1] for t in y.T
        ]
        return torch.stack(tasks, dim=1).to(labels.device)

    return problem.tune([{"C": C} for C in (0.01, 0.1, 1, 10)], fit)
