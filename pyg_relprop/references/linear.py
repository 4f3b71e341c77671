"""Logistic regression on the links, and on features that are spread along them."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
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

    def fit(held: Problem, edges: str, C: float) -> Outcome:
        rows = senders(problem.graph, edges).to_scipy()
        return fit_and_score(_logistic(C), lambda _: rows, held)

    return tune(problem, [{"C": C} for C in (0.01, 0.1, 1, 10)], fit, BOTH_WAYS)


def gcn_step(matrix: Csr, x: Tensor) -> Tensor:
    """``x`` after one pass with added self-loops and symmetric normalisation."""
    scale = (matrix.degree(x.dtype) + 1).rsqrt()
    scaled = scale * x
    return scale * (matrix.matmul(scaled) + scaled)


def sgc(problem: Problem) -> Outcome:
    """On the features after several passes (Wu et al. 2019)."""

    @lru_cache(maxsize=5)  # The hops of one form of the graph.
    def spread(graph: Graph, features: Features, edges: str, hops: int) -> Tensor:
        if hops == 0:
            asked = replace(problem, graph=graph, features=features)
            return scaled_features(asked, problem)
        return gcn_step(senders(graph, edges), spread(graph, features, edges, hops - 1))

    def fit(held: Problem, edges: str, hops: int, C: float) -> Outcome:
        def rows_of(asked: Problem) -> Any:
            return spread(asked.graph, asked.features, edges, hops).cpu().numpy()

        return fit_and_score(_logistic(C), rows_of, held)

    grid = product((2, 1, 4), (0.01, 0.1, 1, 10, 100))
    return tune(problem, [{"hops": hops, "C": C} for hops, C in grid], fit)
