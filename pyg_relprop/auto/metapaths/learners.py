"""Ridge regressions on what a node finds along its relations.

They are not in the table of defaults, since each graph has its own.
"""

from abc import abstractmethod
from dataclasses import field, replace
from typing import ClassVar, NamedTuple, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import FitInputs, FoldedLabels, Inputs
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    Fit,
    Learner,
    Need,
    Source,
    State,
)
from pyg_relprop.auto.learners.feature_models import FEW_FEATURES
from pyg_relprop.auto.learners.linear_model import LinearModel, fit_to_held
from pyg_relprop.auto.structure import inverse_degree, packed
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.product import block_width
from pyg_relprop.linalg.ridge import LeftOutRidge, Ridge
from pyg_relprop.preprocessing.edge_summaries import EdgeSummary
from pyg_relprop.preprocessing.embedding import Embedding
from pyg_relprop.preprocessing.kernels import Normaliser
from pyg_relprop.preprocessing.relations import Hop, Relations
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset

FEW_ENDS = 256
MOST_NODES = 0.75
FIT_WORK = 2.5e7  # Of the smallest regression.
Metapath: TypeAlias = tuple[Hop, ...]

RANGES = 4  # A column of edge features cuts its relation into so many.
# The work for each edge, of finding those of some nodes and of building their matrix.
_SCAN_WORK, _BUILD_WORK = 15, 100


def there_and_back(path: Metapath) -> Metapath:
    return *path, *(hop.back for hop in reversed(path))


def name_of(path: Metapath) -> str:
    words = [path[0].source, *(word for hop in path for word in (hop.name, hop.target))]
    return ", ".join(filter(None, words))


def route_work(relations: Relations, path: Metapath, width: int) -> float:
    """From a few thousand nodes. Their later hops may reach every edge."""
    counts = [relations.count_edges(hop) for hop in path]
    pairs = zip(counts[1:], path[1:], strict=True)
    later = sum(count / (RANGES if hop.within else 1) for count, hop in pairs)
    return _SCAN_WORK * sum(counts) + later * (_BUILD_WORK + width)


class Route:
    """A metapath from some ``nodes``, with only the edges that they reach.

    Attributes:
        ends: The ascending nodes at which it arrives.
        degree: ``[nodes, 1]``, the number of first hops.
    """

    def __init__(self, relations: Relations, path: Metapath, nodes: Nodes) -> None:
        self.matrices: list[Csr] = []
        for hop in path:
            matrix = relations.rows(hop, nodes).with_unit_mean(torch.float32)
            is_end = mask_of(matrix.col, matrix.num_cols)
            # Among most of the nodes, leaving out the others would not repay the copy.
            is_end |= is_end.float().mean() > MOST_NODES
            ends = is_end.nonzero()[:, 0]
            if len(ends) < len(is_end):
                numbers = (is_end.cumsum(0) - 1).to(matrix.col)
                matrix = replace(matrix, col=numbers[matrix.col], num_cols=len(ends))
            self.matrices.append(matrix)
            nodes = Nodes(ends, ends)
        self.ends = nodes.numbers
        self.degree = self.matrices[0].ptr.diff().float()[:, None]

    def mean(self, values: Tensor, holders: Tensor) -> Tensor:
        """What a random walk finds at its end. The ``values`` are those of the ascending
        ``holders``, and count as 0 at other nodes."""
        flat = values.flatten(1)
        out = allocate_like(self.degree, len(self.degree), flat.size(1))
        places = torch.searchsorted(holders, self.ends).clamp_(max=len(holders) - 1)
        met = (holders[places] == self.ends).nonzero()[:, 0]
        if len(met) == 0:
            return out.zero_().unflatten(1, values.shape[1:])
        *first, last = self.matrices
        last_met = last if len(met) == len(self.ends) else last.take_columns(met)
        width = block_width(max(m.num_rows for m in self.matrices), out.dtype)
        for block, place in zip(flat.split(width, 1), out.split(width, 1), strict=True):
            at_ends = packed(block[places[met]], last)
            found = last_met.multiply(at_ends, inverse_degree(last))
            for matrix in reversed(first):
                found = matrix.multiply(found, inverse_degree(matrix))
            place.copy_(found[:, : block.size(1)])
        return out.unflatten(1, values.shape[1:])


class Regression(NamedTuple):
    """``direct`` is ``[width, columns]``, and ``out_of_fold`` is ``[held, columns]``."""

    normaliser: Normaliser
    ridge: LeftOutRidge
    strength: float
    direct: Tensor
    out_of_fold: Tensor

    def model(self, labels: FoldedLabels) -> LinearModel:
        coefficients = fit_to_held(self.ridge, labels, self.strength) + self.direct
        return LinearModel(self.normaliser, None, coefficients, self.strength)


@record
class AlongPaths(Learner):
    """It gives each node a row, and learns on the held nodes what that says."""

    paths: tuple[Metapath, ...] = ()
    strengths: tuple[float, ...] = (0.3, 1, 3, 10, 30, 100, 1000)

    @abstractmethod
    def rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        """``[nodes, folds, width]``, where one fold may stand for all."""

    @abstractmethod
    def width(self, budget: Budget) -> int:
        """About that of each path's part of a row."""

    def cost(self, budget: Budget) -> float:
        return FIT_WORK + budget.dense(50 * (len(self.paths) * self.width(budget)) ** 3)

    def cost_with_routes(self, budget: Budget, relations: Relations) -> float:
        width = self.width(budget) * (
            budget.folds if isinstance(self, LabelsAlong) else 1
        )
        routes = sum(route_work(relations, path, width) for path in self.paths)
        return self.cost(budget) + routes

    def direct(self, rows: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients that come before the ridge, and their out-of-fold predictions."""
        return rows.new_zeros(rows.size(1), targets.size(1)), torch.zeros_like(targets)

    def regress(self, inputs: Inputs, labels: FoldedLabels) -> Regression:
        truth, found = labels.held_truth.rows, self.rows(inputs, labels.held)
        rows = found.expand(-1, labels.num_folds, -1)[labels.held_in(labels.held)]
        centre = rows.mean(0)
        scale = (rows.sub_(centre).square().sum(1).mean() + 1e-12).rsqrt()
        targets = inputs.target.narrow(truth - truth.mean(0))
        direct, predicted = self.direct(rows.mul_(scale), targets)
        ridge = LeftOutRidge.of(rows, targets - predicted)
        strength = ridge.strongest(self.strengths)
        out_of_fold = ridge.left_out(strength) + predicted
        normaliser = Normaliser(centre, scale)
        return Regression(normaliser, ridge, strength, direct, out_of_fold)

    def fit(self, inputs: FitInputs) -> Fit:
        found = self.regress(inputs, inputs.labels)
        return Fit(found.model(inputs.labels), found.out_of_fold)

    def predict(self, state: LinearModel, inputs: Inputs, nodes: Nodes) -> Tensor:
        rows = self.rows(inputs, nodes).expand(-1, inputs.labels.num_folds, -1)
        return state.predict_by_fold([rows], nodes)

    def route(self, inputs: Inputs, path: Metapath, nodes: Nodes) -> Route:
        return Route(inputs.description.relations, path, nodes)


@record
class LabelsAlong(AlongPaths):
    """The labels at the end of a path. Several paths are weighed against each other, as
    in a vote with signs. The mean of many neighbours counts as their number to a ``power``."""

    needs: ClassVar[Need] = Need.LABELS

    power: float = 0.25

    def width(self, budget: Budget) -> int:
        return budget.columns

    def carried(self, inputs: Inputs) -> tuple[Tensor, Nodes]:
        return inputs.last.centred_labels, inputs.labels.nodes

    def rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        (values, holders), parts = self.carried(inputs), []
        for path in self.paths:
            route = self.route(inputs, path, nodes)
            means = route.mean(values, holders.numbers)
            parts.append(means.mul_(route.degree[..., None] ** self.power))
        return parts[0] if len(parts) == 1 else torch.cat(parts, dim=2)

    def direct(self, rows: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
        """Like or unlike classes take one number a path, which few labels can teach."""
        parts = rows.unflatten(1, (len(self.paths), -1))
        ridge = Ridge(torch.einsum("nkc,njc->kj", parts, parts), rows)
        pulls = ridge.solve(torch.einsum("nkc,nc->kn", parts, targets), 1).T
        shares = pulls.sum(0)
        same = torch.eye(targets.size(1), dtype=rows.dtype, device=rows.device)
        without_own = torch.einsum("nkc,nk->nc", parts, shares - pulls)
        return (shares[:, None, None] * same).flatten(0, 1), without_own


@record
class PredictionsAlong(LabelsAlong):
    """The predictions after a single hop. A longer path would bring a node's own back."""

    needs: ClassVar[Need] = EVERY_PREDICTION

    def carried(self, inputs: Inputs) -> tuple[Tensor, Nodes]:
        return inputs.last.centred, inputs.graph.predicted


@record
class FeaturesAlong(AlongPaths):
    """The mean features at the end of a path."""

    needs: ClassVar[Need] = Need.FEATURES
    source: ClassVar[Source] = Source.NEIGHBOURS

    def width(self, budget: Budget) -> int:
        return budget.features

    def rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        route = self.route(inputs, self.paths[0], nodes)
        rows = route.mean(inputs.description.embedded, inputs.graph.everyone.numbers)
        # A few columns are measurements, whose size counts.
        return (normalize(rows) if rows.size(1) > FEW_FEATURES else rows)[:, None]


@record
class EndsAlong(AlongPaths):
    """Which of a few nodes, such as venues, a path leads to. Another graph has other
    nodes, so the regression is solved again there, on at most ``most_labels``."""

    needs: ClassVar[Need] = Need.LABELS

    num_ends: int = FEW_ENDS
    most_labels: int = 4000

    def width(self, budget: Budget) -> int:
        return self.num_ends

    def rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        (path,), relations = self.paths, inputs.description.relations
        ends = relations.starts(path[-1].back)
        degrees = inputs.graph.log_degrees[ends, 0]
        busiest = degrees.argsort(descending=True, stable=True)
        ends = ends[busiest[:FEW_ENDS].sort().values]
        own = torch.eye(len(ends), dtype=torch.float32, device=ends.device)
        if len(ends) == 0:
            return own.new_zeros(len(nodes), 1, 1)
        return self.route(inputs, path, nodes).mean(own, ends).sqrt_()[:, None]

    def fit(self, inputs: FitInputs) -> Fit:
        return Fit(State(), self.regress(inputs, inputs.labels).out_of_fold)

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        labels = inputs.labels
        if not labels.held:  # A single fold learns from all its held nodes.
            given = labels.all
            chosen = random_subset("ends", len(given), self.most_labels, given.device)
            some = given.subset(chosen)
            folds = Folds.of(some, torch.zeros_like(some.index), 1)
            labels = FoldedLabels(folds, inputs.target, inputs.graph.predicted)
        model = self.regress(inputs, labels).model(labels)
        return super().predict(model, inputs, nodes)


@record
class EdgeEncoding:
    summary: EdgeSummary
    embedding: Embedding


@record
class OwnEdges(AlongPaths):
    """A summary of a node's own edges."""

    needs: ClassVar[Need] = Need.NOTHING

    encoding: EdgeEncoding = field(kw_only=True, compare=False)

    def width(self, budget: Budget) -> int:
        return 0

    def rows(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        return nodes.of_graph(_encoded(inputs, self))[:, None]


@kept
def _encoded(inputs: Inputs, learner: OwnEdges) -> Tensor:
    features = learner.encoding.summary.transform(inputs.description.relations)
    rows = learner.encoding.embedding.transform(features).rows
    return rows.to(inputs.graph.device, torch.float32)
