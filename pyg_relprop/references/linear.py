"""Logistic regression on the links, and on features that are spread along them."""

import warnings
from functools import cache
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.selection.problem import Outcome, Problem

if TYPE_CHECKING:
    from numpy import ndarray
    from scipy.sparse import csr_array


def _regress(rows: "ndarray | csr_array", labels: Labels, C: float) -> Tensor:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    def classify(nodes: Tensor, classes: Tensor, width: int) -> Tensor:
        scores = torch.zeros(rows.shape[0], width)
        if len(present := classes.unique()) < 2:
            return scores.index_fill_(1, present, 1)
        model = LogisticRegression(C=C, max_iter=1000)
        # A fit that stops early is a candidate like the others.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(rows[nodes.numpy()], classes.numpy())
        scores[:, present] = torch.from_numpy(model.predict_proba(rows)).float()
        return scores

    nodes, y = labels.index.cpu(), labels.y.cpu()
    if not labels.multilabel:
        return classify(nodes, y, labels.num_classes).to(labels.device)
    tasks = [classify(nodes[t >= 0], (t[t >= 0] > 0.5).long(), 2)[:, 1] for t in y.T]
    return torch.stack(tasks, dim=1).to(labels.device)


def link(problem: Problem) -> Outcome:
    """On the rows of the undirected adjacency matrix."""
    rows = problem.graph.undirected.to_scipy()
    return problem.tune(
        [{"C": C} for C in (0.01, 0.1, 1, 10)],
        lambda problem, C: _regress(rows, problem.train, C),
    )


def gcn_step(matrix: Csr, x: Tensor) -> Tensor:
    """``x`` after one pass with added self-loops and symmetric normalisation."""
    scale = (matrix.degree(x.dtype) + 1).rsqrt()
    scaled = scale * x
    return scale * (matrix.matmul(scaled) + scaled)


def sgc(problem: Problem) -> Outcome:
    """On the features after several passes (Wu et al. 2019)."""

    @cache
    def spread(hops: int) -> Tensor:
        if hops == 0:
            return problem.attributes.features
        return gcn_step(problem.graph.undirected, spread(hops - 1))

    strengths = 0.01, 0.1, 1, 10, 100
    return problem.tune(
        [{"hops": hops, "C": C} for hops in (2, 1, 4) for C in strengths],
        lambda problem, hops, C: _regress(spread(hops).cpu().numpy(), problem.train, C),
    )
