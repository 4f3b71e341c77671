"""Ridge regressions on what describes a node without any label."""

from dataclasses import field, replace
from functools import partial, reduce
from operator import or_

import torch
from torch import Tensor

from pyg_relprop.auto.budget import KERNEL_LABELS, Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import FEATURES_AROUND, Fit, Need, Predict
from pyg_relprop.auto.learners.linear_model import (
    LinearModel,
    RidgeLearner,
    fit_to_labels,
)
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.records import record

# Among so few columns, the length of a row is no accident: a rare class lies far out.
FEW_FEATURES = 64
_NEEDS = {
    "own": Need.FEATURES,
    "smoothed": FEATURES_AROUND,
    "near": FEATURES_AROUND | Need.ALL_SCORES,  # The means take as much memory.
    "far": FEATURES_AROUND | Need.ALL_SCORES,
    "degrees": Need.LINKS,
    # Eigenvectors mean nothing on another graph, so the regression is solved again there.
    "position": Need.LINKS | Need.SPECTRUM | Need.LABELS,
}


@record("feature ridge")
class FeatureRidge(RidgeLearner):
    """With a Gaussian kernel, which is exact while every label is one of its ``landmarks``.

    Attributes:
        parts: What it reads, with the weight of each part in the distance.
        restart: Of the walk of so many ``steps`` that smooths the features, as in APPNP.
        short_rows: For classes, longer rows of features keep only their direction.
        is_discriminant: Least squares shrink a rare class by its share. Undoing that gives,
            for small effects, the log-odds of linear discriminant analysis.
    """

    parts: dict[str, float] = field(default_factory=lambda: {"own": 1})
    landmarks: int = 1024
    gamma: float = 0.5
    most_labels: int = KERNEL_LABELS
    restart: float = 0.1
    steps: int = 10
    short_rows: float = 0.1
    is_discriminant: bool = False

    @property
    def needs(self) -> Need:
        needs = reduce(or_, map(_NEEDS.__getitem__, self.parts))
        is_kernel = self.landmarks and Need.FEATURES in needs
        return needs | Need.LANDMARKS if is_kernel else needs

    def cost(self, budget: Budget) -> float:
        passes = self.steps * ("smoothed" in self.parts) + ("far" in self.parts)
        return budget.passes(passes, width=budget.features)

    def fit(self, inputs: Inputs) -> Fit:
        if Need.LABELS in self.needs:
            return super().fit(inputs)
        return self.fitted(self._solve(inputs, inputs.labels.nodes), inputs)

    def predictor(self, inputs: Inputs) -> Predict:
        model = self.model or self._solve(inputs, inputs.graph.predicted)
        return partial(model.predict, partial(self._read, inputs.description))

    def _solve(self, inputs: Inputs, candidates: Nodes) -> LinearModel:
        """With landmarks among some ``candidates``."""
        description, target, kernel = inputs.description, inputs.target, None
        read = partial(self._read, description)
        has_few = description.embedded.size(1) <= FEW_FEATURES
        is_narrow = self.is_discriminant and has_few
        # Values differ in size, so for them a row's length tells as much as its direction.
        keeps_length = target.is_numeric or is_narrow or Need.FEATURES not in self.needs
        weights = [*self.parts.values()]
        short_rows = 0 if keeps_length else self.short_rows
        normaliser = Normaliser.fit(read(description.typical), weights, short_rows)
        if self.landmarks:
            chosen = read(candidates.sample("landmarks", self.landmarks))
            kernel = GaussianKernel(normaliser(chosen), self.gamma)
        most = len(inputs.labels.all) if self.is_discriminant else self.most_labels
        model = fit_to_labels(
            read, normaliser, kernel, inputs.labels, self.strengths, most
        )
        if not self.is_discriminant:
            return model
        shrinkage = target.emphasised(target.sensitivity.clone())
        return replace(model, coefficients=model.coefficients / shrinkage)

    def _read(self, description: Description, nodes: Nodes) -> list[Tensor]:
        graph, x = description.graph, description.embedded

        def read(part: str) -> Tensor:
            if part == "own":
                return nodes.of_graph(x)
            if part == "smoothed":
                return nodes.of_predicted(
                    description.smoothed(self.restart, self.steps)
                )
            if part == "degrees":
                return nodes.of_predicted(description.degree_profile)
            if part == "position":
                return nodes.of_predicted(graph.spectrum.position)
            if part == "far":
                return graph.gather(description.neighbour_means, nodes, graph.links)
            directed = (graph.gather(x, nodes, side) for side in graph.sides[1:])
            return torch.cat(
                [nodes.of_graph(description.neighbour_means), *directed], 1
            )

        return [*map(read, self.parts)]
