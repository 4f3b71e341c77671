"""A ridge regression on what a node finds along its relations.

Its rows are not in the table of learners, since each graph has its own.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.budget import ENOUGH_HELD, Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import EVERY_PREDICTION, Fit, Need, Predict
from pyg_relprop.auto.learners.feature_ridge import FEW_FEATURES
from pyg_relprop.auto.learners.linear_model import (
    LinearModel,
    RidgeLearner,
    fit_to_held,
)
from pyg_relprop.auto.metapaths.routes import Metapath, Route, route_work
from pyg_relprop.core.features import Features
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.ridge import Ridge
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary
from pyg_relprop.preprocessing.embedding import Embedding
from pyg_relprop.preprocessing.kernels import Normaliser
from pyg_relprop.preprocessing.relations import Relations
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset

_FIT_WORK = 2.5e7  # Of the smallest regression.
# What a path may carry. Predictions pass a single hop, or a node's own would come back.
_NEEDS = {
    "labels": Need.LABELS,
    "predictions": EVERY_PREDICTION,
    "features": Need.FEATURES,
    "ends": Need.LABELS,  # Another graph has other nodes, so it is solved again there.
    "edges": Need.LINKS,
}


@record("path ridge")
class PathRidge(RidgeLearner):
    """It gives each node a row, and learns on the held-out nodes what that says.

    Attributes:
        carries: The mean labels, predictions or features at the end of the ``paths``; which
            of at most ``most_ends``, such as venues, they lead to; or the ``summary`` of a
            node's own edges, in an ``embedding``.
        power: The mean label of many neighbours counts as their number to this power.
        few_features: Up to so many columns are measurements, whose size counts.
    """

    strengths: tuple[float, ...] = (0.3, 1, 3, 10, 30, 100, 1000)
    carries: str = "labels"
    paths: tuple[Metapath, ...] = ()
    power: float = 0.25
    few_features: int = FEW_FEATURES
    most_ends: int = 256
    most_labels: int = ENOUGH_HELD
    summary: EdgeSummary | None = None
    embedding: Embedding | None = None

    @property
    def needs(self) -> Need:
        return Need.LINKS | _NEEDS[self.carries]

    @property
    def _is_vote(self) -> bool:
        return self.carries in ("labels", "predictions")

    def cost_with_routes(self, budget: Budget, relations: Relations) -> float:
        width = budget.columns if self._is_vote else budget.features
        if self.carries == "ends":
            width = len(relations.starts(self.paths[0][-1].back))
        carried = width * (budget.folds if self._is_vote else 1)
        routes = sum(route_work(relations, path, carried) for path in self.paths)
        return _FIT_WORK + budget.dense(50 * (len(self.paths) * width) ** 3) + routes

    def fit(self, inputs: Inputs) -> Fit:
        model, left_out = self.regress(inputs)
        fit = self.fitted(model, inputs, left_out)
        return fit._replace(learner=self) if self.carries == "ends" else fit

    def predictor(self, inputs: Inputs) -> Predict:
        model, folds = self.model, inputs.labels.num_folds
        if model is None:  # A single fold learns from all its held-out nodes.
            given = inputs.labels.all
            places = random_subset("ends", len(given), self.most_labels, given.device)
            some = given.subset(places)
            held = Folds.of(some, torch.zeros_like(some.index), 1)
            model, _ = self.regress(inputs.first_round(held))
        return lambda nodes: model.predict_by_fold(
            [self._rows(inputs, nodes).expand(-1, folds, -1)], nodes, folds
        )

    def regress(self, inputs: Inputs) -> tuple[LinearModel, Tensor]:
        labels, truth = inputs.labels, inputs.labels.held_truth.rows
        by_fold = self._rows(inputs, labels.held).expand(-1, labels.num_folds, -1)
        rows = by_fold[labels.held_in(labels.held)]
        centre = rows.mean(0)
        scale = (rows.sub_(centre).square().sum(1).mean() + 1e-12).rsqrt()
        rows, targets = rows * scale, inputs.target.narrow(truth - truth.mean(0))
        votes, voted = self._votes(rows, targets) if self._is_vote else (0, 0)
        design = rows, Normaliser(centre, scale), None
        model, left_out = fit_to_held(*design, targets - voted, labels, self.strengths)
        return replace(model, coefficients=model.coefficients + votes), left_out + voted

    def _votes(self, rows: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients that come before the ridge, and their out-of-fold predictions.

        Like or unlike classes take one number a path, which few labels can teach.
        """
        parts = rows.unflatten(1, (len(self.paths), -1))
        ridge = Ridge(torch.einsum("nkc,njc->kj", parts, parts), rows)
        pulls = ridge.solve(torch.einsum("nkc,nc->kn", parts, targets), 1).T
        shares = pulls.sum(0)
        same = torch.eye(targets.size(1), dtype=rows.dtype, device=rows.device)
        without_own = torch.einsum("nkc,nk->nc", parts, shares - pulls)
        return (shares[:, None, None] * same).flatten(0, 1), without_own

    def _rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        """``[nodes, folds, width]``, where one fold may stand for all."""
        graph, relations = inputs.graph, inputs.description.relations
        if self.summary is not None and self.embedding is not None:
            summaries = self.summary.transform(relations)
            rows = _embedded(summaries, embedding=self.embedding)
            return rows[nodes.numbers.cpu(), None].to(graph.device, torch.float32)
        routes = (Route(relations, path, nodes) for path in self.paths)
        if self.carries == "features":
            x = inputs.description.embedded
            rows = next(routes).mean(x, graph.everyone.numbers)
            is_wide = rows.size(1) > self.few_features
            return (normalize(rows) if is_wide else rows)[:, None]
        if self.carries == "ends":
            ends = relations.starts(self.paths[0][-1].back)
            busiest = graph.log_degrees[ends, 0].argsort(descending=True, stable=True)
            ends = ends[busiest[: self.most_ends].sort().values]
            if len(ends) == 0:
                return graph.log_degrees.new_zeros(len(nodes), 1, 1)
            marks = torch.eye(len(ends), dtype=torch.float32, device=ends.device)
            return next(routes).mean(marks, ends).sqrt_()[:, None]
        is_label = self.carries == "labels"
        values = inputs.labels.all_centred if is_label else inputs.last.centred
        holders = (inputs.labels.nodes if is_label else graph.predicted).numbers
        parts = [
            route.mean(values, holders).mul_(route.degree[..., None] ** self.power)
            for route in routes
        ]
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)


@kept
def _embedded(summaries: Features, *, embedding: Embedding) -> Tensor:
    return embedding.transform(summaries).rows
