"""The fourth family: ridge regressions on the predictions around a node.

They learn from held nodes alone: around the others, their own label has had a say.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    Fit,
    GatedLearner,
    Learner,
    Need,
    Source,
    State,
)
from pyg_relprop.auto.learners.linear_model import LinearModel, fit_to_held
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.ridge import LeftOutRidge
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_subset


@record
class LinkPattern(Learner):
    """A linear map from the classes around a node, and its degrees, to its own class.

    Attributes:
        strength: For each input and column. Few labels could not choose one.
        degree_size: Degrees are exact, so they are shrunk less than predictions.
        reads: The learners whose outputs are inputs too, while they are in use.
    """

    needs: ClassVar[Need] = Need.PREDICTIONS

    strength: float = 0.25
    degree_size: float = 2.0
    reads: tuple[str, ...] = ()

    def cost(self, budget: Budget) -> float:
        width = (budget.sides + 2) * budget.columns
        return budget.passes(1) + budget.dense((budget.folds + 3) * width**3)

    def parts(self, inputs: Inputs, nodes: Nodes) -> Iterator[Tensor]:
        """Each is ``[nodes, folds, width]``. Only one need be held at a time."""
        graph, last, widen = inputs.graph, inputs.last, inputs.target.widen
        for side in graph.sides:
            yield widen(last.centred_mean(graph, nodes, side))
        if last.likeliest is None:
            yield widen(graph.mean_two_steps_away(last.centred, nodes))
        for name in filter(last.outputs.__contains__, self.reads):
            yield nodes.of_predicted(last.outputs[name]).float()
        degrees = nodes.of_predicted(inputs.description.degrees)
        yield degrees[:, None].expand(-1, inputs.labels.num_folds, -1)

    def fit(self, inputs: FitInputs) -> Fit:
        sample, truth = inputs.sample, inputs.labels.held_truth.precise().rows
        *around, degrees = parts = _sampled_parts(inputs, self)
        scales = [sample.unit_scale(part).expand(part.size(2)) for part in around]
        scales.append(degrees.new_full(degrees.shape[2:], self.degree_size))
        scale = torch.cat(scales)
        held = torch.cat([part[sample.out_of_fold] for part in parts], dim=1)
        normaliser = Normaliser(held.mean(0).nan_to_num(), scale)
        strength = self.strength * len(scale) * truth.size(1)
        rows = normaliser([held]).cpu().double()
        ridge = LeftOutRidge.of(rows, truth - truth.mean(0), strength)
        coefficients = fit_to_held(ridge, inputs.labels, strength).to(held)
        model = LinearModel(normaliser, None, coefficients, strength)
        return Fit(model, ridge.left_out(strength).to(held))

    def predict(self, state: LinearModel, inputs: Inputs, nodes: Nodes) -> Tensor:
        parts: Iterable[Tensor] = self.parts(inputs, nodes)
        if isinstance(inputs, FitInputs) and nodes is inputs.sample.nodes:
            parts = _sampled_parts(inputs, self)
        weights = state.coefficients * state.normaliser.scale[:, None]
        out, start = (-state.normaliser.centre @ weights).repeat(len(nodes), 1, 1), 0
        for part in parts:
            own, start = weights[:, start : start + part.size(2)], start + part.size(2)
            for rows in row_chunks(len(out), out.device):
                out[rows] += torch.einsum("nfk,fkc->nfc", part[rows], own)
            del part
        return out


@kept
def _sampled_parts(inputs: FitInputs, learner: LinkPattern) -> list[Tensor]:
    return list(learner.parts(inputs, inputs.sample.nodes))


@record
class ContextModel(State):
    model: LinearModel
    counts_triangles: bool

    def merged(self) -> Self:
        return replace(self, model=self.model.merged())


@record
class InContext(GatedLearner):
    """A Gaussian kernel on what a node's features say, beside the predictions around it.
    A sum of learners cannot say "a noun is an object if it follows a verb". This can.

    Attributes:
        fewest_labels: Fewer cannot teach how a node and its neighbours interact.
        landmarks: For each column, and in the quick test.
        least_gain: Of the held nodes' squared error, in that test.
    """

    needs: ClassVar[Need] = Need.FEATURES | EVERY_PREDICTION
    source: ClassVar[Source] = Source.NEIGHBOURS

    reads: tuple[str, ...] = ()
    fewest_labels: int = 1000
    landmarks: int = 384
    most_landmarks: int = 2048
    gamma: float = 0.35
    strengths: tuple[float, ...] = (0.03, 0.1, 0.3, 1, 3, 10, 30)
    least_gain: float = 0.005

    @property
    def is_kernel(self) -> bool:
        return True

    def applies(self, budget: Budget) -> bool:
        is_one_type = budget.predicted == budget.nodes
        has_labels = budget.labels >= self.fewest_labels
        return budget.features > 0 and has_labels and is_one_type

    def cost(self, budget: Budget) -> float:
        landmarks = min(self.most_landmarks, self.landmarks * budget.columns)
        width = (budget.sides + 5) * budget.columns + 40
        reading = budget.nodes * budget.folds * landmarks * width
        return budget.dense(reading + 40 * landmarks**3) + budget.passes(
            budget.sides + 7
        )

    def is_promising(self, inputs: FitInputs) -> bool:
        _, kernel, rows = self._on_held(inputs, self.landmarks)
        ridge = LeftOutRidge.of(kernel(rows) @ kernel.whitening(), inputs.residuals)
        least = min(map(ridge.squared_error, self.strengths))
        return least < (1 - self.least_gain) * float(inputs.residuals.square().sum())

    def fit(self, inputs: FitInputs) -> Fit:
        labels, target, truth = inputs.labels, inputs.target, inputs.labels.held_truth
        landmarks = min(self.most_landmarks, self.landmarks * target.width)
        normaliser, kernel, rows = self._on_held(inputs, landmarks)
        whitening = kernel.whitening()
        ridge = LeftOutRidge.of(kernel(rows) @ whitening, truth.rows - target.baseline)
        strength = min(
            self.strengths,
            key=lambda own: target.error(ridge.left_out(own) + target.baseline, truth),
        )
        coefficients = whitening @ fit_to_held(ridge, labels, strength)
        model = LinearModel(normaliser, kernel, coefficients, strength)
        state = ContextModel(model, inputs.graph.has_few_wedges)
        return Fit(state, ridge.left_out(strength) if labels.num_folds == 1 else None)

    def predict(self, state: ContextModel, inputs: Inputs, nodes: Nodes) -> Tensor:
        parts = self.parts(inputs, nodes, state.counts_triangles)
        return state.model.predict_by_fold(parts, nodes)

    def _on_held(
        self, inputs: Inputs, landmarks: int
    ) -> tuple[Normaliser, GaussianKernel, Tensor]:
        """With the normalised out-of-fold rows of the held nodes."""
        held, own = inputs.labels.held, inputs.labels.held_in(inputs.labels.held)
        by_fold = self.parts(inputs, held, inputs.graph.has_few_wedges)
        parts = [part[own].float() for part in by_fold]
        rows = (normaliser := Normaliser.fit(parts))(parts)
        chosen = random_subset("landmarks", len(rows), landmarks, rows.device)
        return normaliser, GaussianKernel(rows[chosen], self.gamma), rows

    def parts(
        self, inputs: Inputs, nodes: Nodes, counts_triangles: bool
    ) -> list[Tensor]:
        """Each is ``[nodes, folds, width]``."""
        graph, predictions = inputs.graph, inputs.last.predictions
        own = [inputs.last.outputs.get(name) for name in self.reads]
        parts = [nodes.of_predicted(part) for part in own if part is not None]
        # With more than two classes, a node's own predictions blur the other parts.
        if not parts or predictions.size(2) <= 2:
            parts.append(nodes.of_predicted(predictions))
        if own and own[0] is not None:
            parts.append(graph.mean(own[0].float(), nodes))
        parts += [graph.sum(predictions, nodes, side) for side in graph.sides]
        parts.append(graph.mean_two_steps_away(predictions, nodes))
        counts = inputs.description.degrees
        if counts_triangles:
            parts.append(graph.mean(predictions, nodes, graph.triangles))
            closed = graph.predicted.of_graph(graph.triangles.degree(counts.dtype))
            counts = torch.cat([counts, closed.log1p()], dim=1)
        role = torch.cat([nodes.of_predicted(counts), graph.mean(counts, nodes)], dim=1)
        return [*parts, role[:, None].expand(-1, inputs.labels.num_folds, -1)]
