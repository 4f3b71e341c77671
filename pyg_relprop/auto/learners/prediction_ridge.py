"""Ridge regressions on the predictions around a node.

They learn from held-out nodes alone: around the others, their own label has had a say.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    FEATURES_AROUND,
    Fit,
    Need,
    Predict,
)
from pyg_relprop.auto.learners.linear_model import (
    LinearModel,
    RidgeLearner,
    fit_to_held,
)
from pyg_relprop.auto.structure import inverse_degree
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset


class _OnPredictions(RidgeLearner):
    @abstractmethod
    def _parts(self, inputs: Inputs, nodes: Nodes) -> Iterable[Tensor]:
        """Each is ``[nodes, folds, width]``."""

    def predictor(self, inputs: Inputs) -> Predict:
        assert self.model is not None
        predict, folds = self.model.predict_by_fold, inputs.labels.num_folds
        return lambda nodes: predict(self._parts(inputs, nodes), nodes, folds)


@record("link pattern")
class LinkPattern(_OnPredictions):
    """A linear map from the classes around a node, and its degrees, to its own class.

    Attributes:
        strengths: For each input and column. Few labels could not choose among several.
        degree_size: Degrees are exact, so they are shrunk less than predictions.
        reads: The learners whose outputs are inputs too, while they are in use.
    """

    needs = Need.LINKS | Need.PREDICTIONS

    strengths: tuple[float, ...] = (0.25,)
    degree_size: float = 2.0
    reads: tuple[str, ...] = ()

    def cost(self, budget: Budget) -> float:
        width = (budget.sides + 2) * budget.columns
        return budget.passes(1) + budget.dense((budget.folds + 3) * width**3)

    def fit(self, inputs: Inputs) -> Fit:
        sample, truth = inputs.sample, inputs.labels.precise_truth.rows
        *around, degrees = parts = list(self._parts(inputs, sample.nodes))
        scales = [sample.unit_scale(part).expand(part.size(2)) for part in around]
        scales.append(degrees.new_full(degrees.shape[2:], self.degree_size))
        scale = torch.cat(scales)
        held = torch.cat([part[sample.out_of_fold] for part in parts], dim=1)
        normaliser = Normaliser(held.mean(0).nan_to_num(), scale)
        rows, targets = normaliser([held]).cpu().double(), truth - truth.mean(0)
        strengths = [
            strength * len(scale) * truth.size(1) for strength in self.strengths
        ]
        model, left_out = fit_to_held(
            rows, normaliser, None, targets, inputs.labels, strengths
        )

        def predict(nodes: Nodes) -> Tensor:
            given = parts if nodes is sample.nodes else self._parts(inputs, nodes)
            return model.predict_by_fold(given, nodes, inputs.labels.num_folds)

        return self.fitted(model, inputs, left_out)._replace(predict=predict)

    def _parts(self, inputs: Inputs, nodes: Nodes) -> Iterator[Tensor]:
        graph, last, target = inputs.graph, inputs.last, inputs.target
        if last.top is None:
            for side in graph.sides:
                yield target.widen(graph.mean(last.centred, nodes, side))
            yield target.widen(graph.mean_two_steps_away(last.centred, nodes))
        else:
            for side in graph.sides:
                # Neighbours of other types have no prediction to be centred.
                counts = nodes.rows(graph.predicted.columns(side)).degree(torch.float32)
                shares = counts * nodes.of_graph(inverse_degree(side))
                means = graph.gather(last.top, nodes, side)
                means.addcmul_(shares, -last.centre)
                yield target.emphasised(means[:, None])
        for name in filter(last.outputs.__contains__, self.reads):
            yield nodes.of_predicted(last.outputs[name]).float()
        degrees = nodes.of_predicted(inputs.description.degrees)
        yield degrees[:, None].expand(-1, inputs.labels.num_folds, -1)


@record("in context")
class InContext(_OnPredictions):
    """A Gaussian kernel on what a node's features say, beside the predictions around it.
    A sum of learners cannot say "a noun is an object if it follows a verb". This can.

    Attributes:
        landmarks: For each column, and in the quick test.
        least_gain: Of the held-out nodes' squared error, in that test.
    """

    needs = FEATURES_AROUND | EVERY_PREDICTION | Need.LANDMARKS
    is_gated = True

    reads: tuple[str, ...] = ()
    landmarks: int = 384
    most_landmarks: int = 2048
    gamma: float = 0.35
    least_gain: float = 0.005
    counts_triangles: bool = False

    def cost(self, budget: Budget) -> float:
        landmarks = min(self.most_landmarks, self.landmarks * budget.columns)
        width = (budget.sides + 5) * budget.columns + 40
        work = (budget.nodes * budget.folds * width + 40 * landmarks**2) * landmarks
        return budget.dense(work) + budget.passes(budget.sides + 7)

    def is_promising(self, inputs: Inputs) -> bool:
        residuals = inputs.last.residuals
        left = residuals - self._regress(inputs, residuals, self.landmarks)[1]
        enough = (1 - self.least_gain) * residuals.square().sum()
        return bool(left.square().sum() < enough)

    def fit(self, inputs: Inputs) -> Fit:
        labels, target = inputs.labels, inputs.target
        landmarks = min(self.most_landmarks, self.landmarks * target.width)
        centred = labels.held_truth.rows - target.baseline
        model, left_out = self._regress(inputs, centred, landmarks)
        fitted = replace(self, counts_triangles=inputs.graph.has_few_wedges)
        return fitted.fitted(model, inputs, left_out if labels.num_folds == 1 else None)

    def _regress(
        self, inputs: Inputs, targets: Tensor, landmarks: int
    ) -> tuple[LinearModel, Tensor]:
        labels, places = inputs.labels, inputs.labels.held_in(inputs.labels.held)
        parts = [part[places].float() for part in self._parts(inputs, labels.held)]
        rows = (normaliser := Normaliser.fit(parts))(parts)
        chosen = random_subset("landmarks", len(rows), landmarks, rows.device)
        kernel = GaussianKernel(rows[chosen], self.gamma)
        return fit_to_held(rows, normaliser, kernel, targets, labels, self.strengths)

    def _parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        graph, predictions = inputs.graph, inputs.last.predictions
        said = [inputs.last.outputs.get(name) for name in self.reads]
        parts = [nodes.of_predicted(part) for part in said if part is not None]
        # With more than two classes, a node's own predictions blur the other parts.
        if not parts or predictions.size(2) <= 2:
            parts.append(nodes.of_predicted(predictions))
        if said and said[0] is not None:
            parts.append(graph.mean(said[0].float(), nodes))
        parts += [graph.sum(predictions, nodes, side) for side in graph.sides]
        parts.append(graph.mean_two_steps_away(predictions, nodes))
        counts = inputs.description.degrees
        if self.counts_triangles if self.model else graph.has_few_wedges:
            parts.append(graph.mean(predictions, nodes, graph.triangles))
            closed = graph.predicted.of_graph(graph.triangles.degree(counts.dtype))
            counts = torch.cat([counts, closed.log1p()], dim=1)
        role = torch.cat([nodes.of_predicted(counts), graph.mean(counts, nodes)], dim=1)
        return [*parts, role[:, None].expand(-1, inputs.labels.num_folds, -1)]
