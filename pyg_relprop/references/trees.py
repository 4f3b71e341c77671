"""Gradient boosting on a node's features and summaries of its neighbours'.

It follows the tree ensembles with neighbour aggregation of GADBench (Tang et al. 2023).
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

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
    from sklearn.ensemble import HistGradientBoostingClassifier as Classifier
    from sklearn.ensemble import HistGradientBoostingRegressor as Regressor

    trees = Regressor if isinstance(problem.train, Values) else Classifier

    def fit(held: Problem, edges: str, **setting: int) -> Outcome:
        model = trees(
            max_features=0.3,
            max_bins=63,
            l2_regularization=1,
            early_stopping=False,
            random_state=problem.seed % 2**32,
            **setting,
        )
        return fit_and_score(model, lambda asked: rows_of(asked, edges), held)

    def rows_of(asked: Problem, edges: str) -> np.ndarray:
        x = scaled_features(problem, problem)
        axes = _axes(problem.features, x=x) if x.size(1) > MOST_SUMMARISED else None
        if asked.graph is problem.graph:
            return _kept_table(asked.features, asked.graph, edges, x=x, axes=axes)
        return _table(asked.graph, edges, scaled_features(asked, problem), axes)

    return tune(problem, GRID, fit, BOTH_WAYS)


@kept
def _kept_table(
    features: Features, graph: Graph, edges: str, *, x: Tensor, axes: Tensor | None
) -> np.ndarray:
    return _table(graph, edges, x, axes)


def _table(graph: Graph, edges: str, x: Tensor, axes: Tensor | None) -> np.ndarray:
    narrow = x if axes is None else normalize(x) @ axes
    columns = [narrow, x] if MOST_SUMMARISED < x.size(1) <= MOST_OWN else [narrow]
    for way in [UNDIRECTED] if edges == UNDIRECTED else ONE_WAY:
        columns += summarise_neighbours(senders(graph, way), narrow, STATISTICS)
    return torch.cat(columns, dim=1).cpu().numpy()


@kept
def _axes(features: Features, *, x: Tensor) -> Tensor:
    from sklearn.utils.extmath import randomized_svd

    *_, axes = randomized_svd(normalize(x).cpu().numpy(), COMPONENTS, random_state=0)
    return torch.from_numpy(axes.T.copy()).to(x.device)
