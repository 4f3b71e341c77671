"""Logistic regression on the links, and on features that are spread along them."""

from functools import lru_cache
from typing import Any

from torch import Tensor

from pyg_relprop.core.problem import Outcome, Problem
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.references.estimators import fit_and_score
from pyg_relprop.references.features import scaled_features
from pyg_relprop.references.graphs import BOTH_WAYS, senders
from pyg_relprop.references.tuning import tune


def _logistic(C: float) -> Any:
    from sklearn.linear_model import LogisticRegression

    return LogisticRegression(C=C, max_iter=1000)


def link(problem: Problem) -> Outcome:
    """On the rows of the adjacency matrix."""

    def fit(problem: Problem, edges: str, C: float) -> Tensor:
        rows = senders(problem.graph, edges).to_scipy()
        return fit_and_score(_logistic(C), rows, problem.train)

    return tune(problem, [{"C": C} for C in (0.01, 0.1, 1, 10)], fit, BOTH_WAYS)


def gcn_step(matrix: Csr, x: Tensor) -> Tensor:
    """``x`` after one pass with added self-loops and symmetric normalisation."""
    scale = (matrix.degree(x.dtype) + 1).rsqrt()
    scaled = scale * x
    return scale * (matrix.matmul(scaled) + scaled)


def sgc(problem: Problem) -> Outcome:
    """On the features after several passes (Wu et al. 2019)."""

    @lru_cache(maxsize=5)  # The hops of one form of the graph.
    def spread(edges: str, hops: int) -> Tensor:
        if hops == 0:
            return scaled_features(problem.features, problem.graph)
        return gcn_step(senders(problem.graph, edges), spread(edges, hops - 1))

    def fit(problem: Problem, edges: str, hops: int, C: float) -> Tensor:
        rows = spread(edges, hops).cpu().numpy()
        return fit_and_score(_logistic(C), rows, problem.train)

    strengths = 0.01, 0.1, 1, 10, 100
    return tune(
        problem, [{"hops": hops, "C": C} for hops in (2, 1, 4) for C in strengths], fit
    )
