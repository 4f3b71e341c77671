"""Gradient boosting on a node's features and summaries of its neighbours'.

It follows the tree ensembles with neighbour aggregation of GADBench (Tang et al. 2023).
"""

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.features import Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.preprocessing.tables import summarise_neighbours
from pyg_relprop.references.estimators import fit_and_score
from pyg_relprop.references.features import scaled_features
from pyg_relprop.references.graphs import BOTH_WAYS, ONE_WAY, UNDIRECTED, senders
from pyg_relprop.references.tuning import tune
from pyg_relprop.utils.keeping import kept

# Trees are slow on many columns. Past the first count, the neighbours are summarised by
# principal components, and past the second, the node itself is too.
MOST_SUMMARISED, MOST_OWN = 128, 512
COMPONENTS = 48
STATISTICS = "degree", "mean", "mean of means", "max"
GRID: list[Params] = [
    {"max_iter": rounds, "min_samples_leaf": leaf}
    for rounds, leaf in ((150, 20), (40, 20), (80, 4))
]


def boosted_trees(problem: Problem) -> Outcome:
    from sklearn.ensemble import (
        HistGradientBoostingClassifier,
        HistGradientBoostingRegressor,
    )

    is_numeric = isinstance(problem.train, Values)
    trees = (
        HistGradientBoostingRegressor if is_numeric else HistGradientBoostingClassifier
    )

    def fit(problem: Problem, edges: str, **setting: int) -> Tensor:
        model = trees(
            max_features=0.3,
            max_bins=63,
            l2_regularization=1,
            early_stopping=False,
            random_state=problem.seed % 2**32,
            **setting,
        )
        rows = _table(problem.features, problem.graph, edges)
        return fit_and_score(model, rows, problem.train)

    return tune(problem, GRID, fit, BOTH_WAYS)


@kept
def _table(features: Features, graph: Graph, edges: str) -> np.ndarray:
    x = narrow = scaled_features(features, graph)
    if x.size(1) > MOST_SUMMARISED:
        narrow = _components(x)
    columns = [narrow, x] if MOST_SUMMARISED < x.size(1) <= MOST_OWN else [narrow]
    for way in [UNDIRECTED] if edges == UNDIRECTED else ONE_WAY:
        columns += summarise_neighbours(senders(graph, way), narrow, STATISTICS)
    return torch.cat(columns, dim=1).cpu().numpy()


def _components(x: Tensor) -> Tensor:
    from sklearn.utils.extmath import randomized_svd

    unit = torch.nn.functional.normalize(x).cpu().numpy()
    left, sizes, _ = randomized_svd(unit, COMPONENTS, random_state=0)
    return torch.from_numpy(left * sizes).to(x.device)
