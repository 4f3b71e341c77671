"""Local learning (Bottou and Vapnik 1992): an exact kernel ridge in each k-means cell."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.all_labels import TYPICAL_LABELS
from pyg_relprop.auto.learners.base import (
    EVERY_PREDICTION,
    FEATURES_AROUND,
    Fit,
    Learner,
    Need,
    Predict,
)
from pyg_relprop.auto.learners.feature_ridge import FeatureRidge
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.preprocessing.cells import Cells
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import CPU


@record("local ridge")
class LocalRidge(Learner):
    """The errors of the learner that it ``corrects``, at similar labelled nodes.

    Every label is a landmark, so it learns details that no model of a fixed size holds. It
    is solved again on each graph, and a saved model has only its settings.

    Attributes:
        is_log_odds: That learner's output is. Otherwise it regresses the centred labels.
        context: Beside the features, the weight of the degrees and of that learner's
            predictions at and around a node. Those must be out-of-fold at every node.
        cell_labels: The mean number in a cell. Its ``landmarks`` also come from around it.
        gamma: In units of the landmarks' variance, so dense regions get a narrow kernel.
        count: The labels of the fit. Fewer make wider cells, whose corrections do not earn
            the weight that the stacker gave, so they shrink in proportion.
    """

    is_gated = True

    corrects: str = "own features"
    is_log_odds: bool = False
    context: float = 0.0
    cell_labels: int = 256
    landmarks: int = 640
    gamma: float = 0.7
    strength: float = 0.15
    short_rows: float = FeatureRidge.short_rows
    count: int = 0

    @property
    def needs(self) -> Need:
        features = FEATURES_AROUND if self.context else Need.FEATURES
        return features | Need.LABELS | EVERY_PREDICTION

    def cost(self, budget: Budget) -> float:
        cells = budget.labels / self.cell_labels
        width = budget.features + (budget.folds + 4) * budget.columns
        solves = cells * self.landmarks**2 * (width + self.landmarks)
        reading = budget.predicted * (self.landmarks + cells) * width
        return budget.dense(solves + reading)

    def fit(self, inputs: Inputs) -> Fit:
        """A further fold that hides nothing spares the last pass its solves."""
        errors, hidden = self._errors(inputs), inputs.labels.folds.hidden
        errors = torch.cat([errors, errors.mean(1, keepdim=True)], dim=1)
        hidden = torch.cat([hidden, torch.zeros_like(hidden[:, :1])], dim=1)
        found = self._corrections(inputs, errors, hidden, inputs.graph.predicted)
        inputs.cache[self.name] = errors[:, -1:].clone(), found[:, -1:].clone()
        fitted = replace(self, count=len(errors))
        return Fit(fitted, lambda nodes: found[nodes.places, :-1])

    def predictor(self, inputs: Inputs) -> Predict:
        errors, hidden = self._errors(inputs), inputs.labels.folds.hidden
        if self.name in inputs.cache and not hidden.any():
            corrected, found = inputs.cache[self.name]
            # The other learner may have been fitted again since, or only been rounded.
            if corrected.allclose(errors, atol=0.01):
                return lambda nodes: found[nodes.places]
        return partial(self._corrections, inputs, errors, hidden)

    def _said(self, inputs: Inputs, nodes: Nodes) -> Tensor:
        """``[nodes, folds, columns]``, the other learner's predictions."""
        last, target = inputs.last, inputs.target
        output = nodes.of_predicted(last.outputs[self.corrects]).float()
        output = (output / last.scales[self.corrects]).nan_to_num_()
        if self.is_log_odds:
            return target.predictions(output.add_(target.logits(target.baseline)))
        emphasis = target.emphasised(torch.ones_like(target.baseline))
        return output.div_(emphasis).add_(target.baseline)

    def _errors(self, inputs: Inputs) -> Tensor:
        truth, given = (part[:, None] for part in inputs.labels.truth())
        errors = (truth - self._said(inputs, inputs.labels.nodes)) * given
        errors = inputs.target.narrow(errors) / max(self.count / len(errors), 1)
        return errors.expand(-1, inputs.labels.num_folds, -1).cpu()

    def _corrections(
        self, inputs: Inputs, errors: Tensor, hidden: Tensor, nodes: Nodes
    ) -> Tensor:
        """For folds that hide ``[labels, folds]``. A node that keeps its label in all gets 0."""
        labels, count = inputs.labels, len(inputs.graph.predicted)
        settled = labels.nodes.places[labels.all.given.all(1) & ~hidden.any(1)]
        asked = (~mask_of(settled, count)[nodes.places]).nonzero()[:, 0]
        cells = Cells(read := self._reader(inputs), labels.nodes, self.cell_labels)
        found = errors.new_zeros(len(nodes), *errors.shape[1:])
        in_cells = cells.around(nodes.subset(asked), self.landmarks)
        hidden, asked = hidden.cpu(), asked.cpu()
        for members, near in in_cells:
            centre = (landmarks := cells.rows[near]).mean(0)
            variance = float(landmarks.sub_(centre).square().sum(1).mean()) + 1e-6
            kernel = GaussianKernel(landmarks, self.gamma / variance)
            dual = _solve(kernel(landmarks), self.strength, errors[near], hidden[near])
            # Nodes with equal rows share a cell, however many they are.
            for part in row_chunks(len(members), CPU):
                rows = read(nodes.subset(places := asked[members[part]])) - centre
                found[places] = torch.tensordot(kernel(rows), dual, 1)
        return found.to(inputs.graph.device)

    def _reader(self, inputs: Inputs) -> Callable[[Nodes], Tensor]:
        description, graph, target = inputs.description, inputs.graph, inputs.target
        said = self._said(inputs, graph.predicted).mean(1) if self.context else None

        def parts(nodes: Nodes) -> list[Tensor]:
            features = nodes.of_graph(description.embedded)
            if said is None:
                return [features]
            around = [graph.gather(said, nodes, side) for side in graph.sides[-2:]]
            context = map(target.stabilised, [nodes.of_predicted(said), *around])
            return [features, *context, nodes.of_predicted(description.degrees)]

        features, *context = parts(inputs.labels.nodes.sample("cells", TYPICAL_LABELS))
        weights = [1, *(self.context / len(context) for _ in context)]
        # For values, a row's length tells as much as its direction.
        short_rows = 0 if target.is_numeric else self.short_rows
        normaliser = Normaliser.fit([features, *context], weights, short_rows)
        return lambda nodes: normaliser(parts(nodes)).cpu()


def _solve(gram: Tensor, strength: float, targets: Tensor, hidden: Tensor) -> Tensor:
    """``[rows, folds, columns]``: each fold's coefficients without its ``hidden`` rows.

    All folds share one factorisation, by the formula for the inverse of a block.
    """
    gram.diagonal().add_(strength)
    factor, is_hidden = torch.linalg.cholesky(gram), hidden.any(1)
    dual = torch.cholesky_solve(targets.flatten(1), factor).reshape(targets.shape)
    units = torch.eye(len(gram), dtype=gram.dtype)[:, is_hidden]
    inverse = torch.cholesky_solve(units, factor)
    for fold, rows in enumerate(hidden.T):
        columns = inverse[:, rows[is_hidden]]
        dual[:, fold] -= columns @ torch.linalg.solve(columns[rows], dual[rows, fold])
    return dual
