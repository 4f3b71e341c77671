"""The first family: ridge regressions on features. They predict without any label nearby."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Fit, Learner, Need, Source, State
from pyg_relprop.auto.learners.linear_model import LinearModel, fit_to_labels
from pyg_relprop.auto.structure import inverse_degree
from pyg_relprop.auto.targets import Numbers
from pyg_relprop.core.labels import Values
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

# Among so few columns, the length of a row is no accident: a rare class lies far out.
FEW_FEATURES = 64


@record
class FeatureRidge(Learner):
    """With a Gaussian kernel, which is exact while every label is one of its ``landmarks``.

    Leaving one label out at a time chooses among the ``strengths``.
    """

    needs: ClassVar[Need] = Need.FEATURES

    landmarks: int = 1024
    gamma: float = 0.5
    weights: tuple[float, ...] = ()  # Of the parts in the distance, if they differ.
    strengths: tuple[float, ...] = tuple(10 ** (step / 2) for step in range(-4, 6))
    most_labels: int = 32_768  # More would hardly change the coefficients.

    @abstractmethod
    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        """Each is ``[nodes, width]``."""

    def levels(self, inputs: Inputs) -> bool:
        """Values differ in size, so for them a row's length tells as much as its direction."""
        return not inputs.target.is_numeric and Need.FEATURES in self.needs

    @property
    def is_kernel(self) -> bool:
        return self.landmarks > 0 and Need.FEATURES in self.needs

    def cost(self, budget: Budget) -> float:
        return budget.dense(
            min(budget.labels, self.most_labels) * 2 * self.landmarks**2
        )

    def is_deferred(self, budget: Budget) -> bool:
        return self.is_kernel and not budget.affords_kernels

    def fit(self, inputs: FitInputs) -> Fit:
        return Fit(self.solve(inputs))

    def basis(
        self, inputs: Inputs, pool: Nodes
    ) -> tuple[Normaliser, GaussianKernel | None]:
        """With landmarks from a ``pool`` of nodes."""
        typical = self.parts(inputs, inputs.description.typical)
        normaliser = Normaliser.fit(typical, self.weights, self.levels(inputs))
        if not self.landmarks:
            return normaliser, None
        chosen = self.parts(inputs, pool.sample("landmarks", self.landmarks))
        return normaliser, GaussianKernel(normaliser(chosen), self.gamma)

    def solve(self, inputs: Inputs) -> LinearModel:
        parts = partial(self.parts, inputs)
        basis = self.basis(inputs, inputs.labels.nodes)
        labels, most = inputs.labels, self.most_labels
        return fit_to_labels(parts, *basis, labels, self.strengths, most)

    def predict(self, state: LinearModel, inputs: Inputs, nodes: Nodes) -> Tensor:
        return state.predict(partial(self.parts, inputs), nodes)


@record
class OwnFeatures(FeatureRidge):
    source: ClassVar[Source] = Source.FEATURES

    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        return [nodes.of_graph(inputs.description.embedded)]


@record
class LinearFeatures(OwnFeatures):
    """Least squares shrink a rare class by its share. Undoing that gives, for small
    effects, the log-odds of linear discriminant analysis."""

    def applies(self, budget: Budget) -> bool:
        """With many columns and few labels, the exact kernel already holds this model."""
        is_new = (
            budget.labels > FeatureRidge.landmarks or budget.features <= FEW_FEATURES
        )
        return budget.features > 0 and (is_new or not budget.affords_kernels)

    def levels(self, inputs: Inputs) -> bool:
        is_wide = inputs.description.embedded.size(1) > FEW_FEATURES
        return super().levels(inputs) and is_wide

    def cost(self, budget: Budget) -> float:
        width = budget.features + budget.folds * budget.columns
        return budget.dense(budget.labels * budget.features * width)

    def solve(self, inputs: Inputs) -> LinearModel:
        model, target = super().solve(inputs), inputs.target
        shrinkage = target.emphasised(target.sensitivity.clone())
        return replace(model, coefficients=model.coefficients / shrinkage)


@record
class SmoothedFeatures(FeatureRidge):
    """On the features after a walk with restarts, as in APPNP."""

    source: ClassVar[Source] = Source.NEIGHBOURS

    restart: float = 0.1
    steps: int = 10

    def cost(self, budget: Budget) -> float:
        return super().cost(budget) + budget.passes(self.steps, width=budget.features)

    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        smoothed = _smoothed(inputs.description, self.restart, self.steps)
        return [nodes.of_predicted(smoothed)]


@record
class LinearSmoothed(SmoothedFeatures, LinearFeatures):
    """It stands in for the kernel where nodes are predicted by slab."""

    def applies(self, budget: Budget) -> bool:
        return not budget.keeps_all_columns


@kept
def _smoothed(description: Description, restart: float, steps: int) -> Tensor:
    graph = description.graph
    return graph.smooth(description.embedded, graph.predicted, restart, steps)


@record
class FeaturesAround(FeatureRidge):
    """On a node's features, their means one and two steps away, and its degrees."""

    needs: ClassVar[Need] = Need.FEATURES | Need.ALL_SCORES  # Its means take as much.
    source: ClassVar[Source] = Source.NEIGHBOURS

    def cost(self, budget: Budget) -> float:
        width = self.landmarks or (budget.sides + 2) * budget.features
        fitting = budget.dense(min(budget.labels, self.most_labels) * 2 * width**2)
        return fitting + budget.passes(1, width=budget.features)

    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        def mean(side: Csr, x: Tensor) -> Tensor:
            rows = side.take_rows(nodes.numbers)
            return rows.multiply(x, nodes.of_graph(inverse_degree(side)))

        graph, own = inputs.graph, inputs.description.embedded
        means = _means(inputs.description)
        near = [nodes.of_graph(means), *(mean(side, own) for side in graph.sides[1:])]
        degrees = degree_profile(inputs.description, nodes)
        far = mean(graph.links, means)
        return [nodes.of_graph(own), torch.cat(near, dim=1), far, degrees]


@kept
def _means(description: Description) -> Tensor:
    graph = description.graph
    return graph.mean(description.embedded, graph.everyone).contiguous()


@record
class Degrees(FeatureRidge):
    """On a node's degrees and those around it, which every graph has."""

    needs: ClassVar[Need] = Need.NOTHING

    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        return [degree_profile(inputs.description, nodes)]


@record
class BaseModel(Learner):
    """What the user's own model says, if it has not seen the training labels."""

    needs: ClassVar[Need] = Need.NOTHING
    source: ClassVar[Source] = Source.BASE

    floor: float = 0.01

    def cost(self, budget: Budget) -> float:
        return 0

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        target, base = inputs.target, inputs.description.base
        assert base is not None
        said = nodes.of_graph(base)[:, target.columns]
        if isinstance(target, Numbers):
            found = target.encode(
                Values(nodes.numbers, said, len(base), target.width)
            ).rows
        else:
            found = target.logits(target.predictions(said), self.floor)
            found -= target.logits(target.baseline, self.floor)
        return found.nan_to_num_()[:, None].repeat(1, inputs.labels.num_folds, 1)


def degree_profile(description: Description, nodes: Nodes) -> Tensor:
    own = nodes.of_predicted(description.degrees)
    around = nodes.of_predicted(description.degrees_around)
    return torch.cat([own, around / own.size(1) ** 0.5], dim=1)
