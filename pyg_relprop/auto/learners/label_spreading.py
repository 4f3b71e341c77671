"""The second family: labels, spread over the links. They are solved again on each graph."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, TypeAlias

from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Fit, Learner, Need, State
from pyg_relprop.auto.learners.feature_models import Degrees
from pyg_relprop.auto.learners.linear_model import LinearModel
from pyg_relprop.auto.stacking.stacker import fit_stacker, has_stalled
from pyg_relprop.auto.structure import Cosine, Structure, Walker, capped_cosine
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.preprocessing.kernels import GaussianKernel, Normaliser
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record

# Multiplies rows for the labelled nodes by their similarity to some other nodes.
Kernel: TypeAlias = Callable[[Nodes, Tensor], Tensor]


@record
class Steps(State):
    """Of a walk or a solver."""

    count: int


@record
class NearbyLabels(Learner):
    """How much more often than usual a damped walk from a node meets each class.

    Attributes:
        lengths: The walk stops at the first that brings nothing.
        caution: Of the mean mass. Where less arrives, the class frequencies prevail.
        floor: Of a uniform share. No class is ruled out because no walk met it.
    """

    needs: ClassVar[Need] = Need.LABELS | Need.ALL_SCORES

    lengths: tuple[int, ...] = (2, 4, 8, 20)
    caution: float = 0.05
    floor: float = 0.02

    def expected_weight(self, graph: Structure) -> float:
        return self.prior * min(max(3 * capped_cosine(graph).agreement, 0), 1)

    def cost(self, budget: Budget) -> float:
        return budget.passes(max(self.lengths[:2]))

    def fit(self, inputs: FitInputs) -> Fit:
        sample, before = inputs.sample, None
        for length in stages(self.lengths[:-1]):
            values = self.predict(Steps(length), inputs, sample.nodes)
            held = values[sample.out_of_fold] * sample.unit_scale(values)
            fit = fit_stacker({self.name: held}, {self.name: 0}, inputs, before)
            if before and has_stalled(before, fit):
                return Fit(Steps(length))
            before = fit
        return Fit(Steps(self.lengths[-1]))

    def predict(self, state: Steps, inputs: Inputs, nodes: Nodes) -> Tensor:
        target = inputs.target
        votes, mass = (walker.walk_to(state.count) for walker in _walkers(inputs))
        usual_mass = mass.mean(0)
        usual = usual_mass * target.baseline
        # Class mass normalisation: no class gets more votes because its nodes are hubs.
        factor = 1 if target.is_numeric else usual / (votes.mean(0) + 1e-20)
        shares = (nodes.of_predicted(votes) * factor).add_(usual, alpha=self.caution)
        shares /= nodes.of_predicted(mass) + self.caution * usual_mass + 1e-20
        base = target.logits(target.baseline, self.floor)
        return target.logits(shares, self.floor).sub_(base)


@kept
def _walkers(inputs: Inputs) -> list[Walker]:
    labels = inputs.labels
    return labels.walkers(labels.truth().rows[:, None] * labels.visible, inputs.graph)


@record
class GraphKernelRidge(Learner):
    """Kernel ridge regression, by at most ``steps`` of conjugate gradients.

    The ``strength`` is in units of a node's similarity to itself. Base learners are
    noisy, so a rough ``tolerance`` classifies as well as an exact solve.
    """

    needs: ClassVar[Need] = Need.LABELS

    strength: float = 1.0
    steps: int = 25
    tolerance: float = 0.02

    @abstractmethod
    def kernel(self, inputs: Inputs, steps: int) -> Kernel: ...

    def fit(self, inputs: FitInputs) -> Fit:
        return Fit(Steps(self.steps))

    def predict(self, state: Steps, inputs: Inputs, nodes: Nodes) -> Tensor:
        kernel, dual = _solve(inputs, self, state.count)
        return inputs.graph.by_columns(partial(kernel, nodes), dual, nodes)


@kept
def _solve(
    inputs: Inputs, learner: GraphKernelRidge, steps: int
) -> tuple[Kernel, Tensor]:
    """With the dual coefficients, as ``[labels, folds, columns]``."""
    labels, kernel = inputs.labels, learner.kernel(inputs, steps)
    if steps == 0:  # A plain vote, which is the solver's first direction.
        return kernel, inputs.last.centred_labels
    targets = labels.centred()

    def product(blocks: list[Tensor]) -> list[Tensor]:
        images = kernel(labels.nodes, blocks[0]).unflatten(1, (labels.num_folds, -1))
        return [images.mul_(labels.visible).flatten(1)]

    solver = ConjugateGradients(product, learner.tolerance, steps, is_rough=True)
    strength = targets.new_full((1, 1), learner.strength)
    width = max(inputs.graph.block_width // labels.num_folds, 1)
    for block in targets.split(width, dim=2):
        system = System(strength, -1.0, block.flatten(1))
        block.copy_(solver.solve(system).view(block.shape))
    return kernel, targets


@record
class SharedNeighbours(GraphKernelRidge):
    """On the cosine similarity of adjacency rows.

    Attributes:
        side: 0 for the undirected links, 1 for out-links and 2 for in-links.
        self_weight: As its own neighbour, a node also resembles those that it links to.
        power: Under the cosine's 1/2, a hub has more of a say.
    """

    side: int = 0
    self_weight: float = 0.0
    power: float = 0.5

    def applies(self, budget: Budget) -> bool:
        return self.side < budget.sides

    def cost(self, budget: Budget) -> float:
        steps = 4 if budget.keeps_all_columns else 1  # A solve needs four.
        return budget.passes(2 * steps, budget.labelled_share)

    def is_deferred(self, budget: Budget) -> bool:
        return not budget.keeps_all_columns

    def fit(self, inputs: FitInputs) -> Fit:
        budget = inputs.budget
        affordable = int(budget.allowance / budget.passes(2, budget.labelled_share))
        return Fit(
            Steps(min(affordable, self.steps) if budget.keeps_all_columns else 0)
        )

    def kernel(self, inputs: Inputs, steps: int) -> Kernel:
        labelled = inputs.labels.nodes
        cosine = _cosine(inputs.graph, self.side, self.self_weight, self.power)
        if steps < self.steps:  # A solve that stops early would only tame the hubs.
            cosine = cosine.with_hubs_capped(labelled, 1.0)
        return lambda nodes, x: cosine.between(labelled, x, nodes)


@kept
def _cosine(graph: Structure, side: int, self_weight: float, power: float) -> Cosine:
    return Cosine(graph.sides[side], graph.sides[-side], self_weight, power)


@record
class WeakPatterns(GraphKernelRidge):
    """On the square of the capped cosine, which reaches further."""

    needs: ClassVar[Need] = Need.LABELS | Need.SPECTRUM | Need.ALL_SCORES

    def cost(self, budget: Budget) -> float:
        count = 2 * self.steps
        return budget.passes(count) + budget.passes(count, budget.labelled_share)

    def kernel(self, inputs: Inputs, steps: int) -> Kernel:
        labelled, everyone = inputs.labels.nodes, inputs.graph.everyone
        between = capped_cosine(inputs.graph).between
        return lambda nodes, x: between(everyone, between(labelled, x, everyone), nodes)


@record
class Role(Degrees):
    """A Gaussian kernel on degrees and spectral position. Eigenvectors mean nothing on
    another graph, so its coefficients are not kept."""

    needs: ClassVar[Need] = Need.LABELS | Need.SPECTRUM

    def parts(self, inputs: Inputs, nodes: Nodes) -> list[Tensor]:
        position = nodes.of_predicted(capped_cosine(inputs.graph).position)
        return [*super().parts(inputs, nodes), position]

    def basis(
        self, inputs: Inputs, pool: Nodes
    ) -> tuple[Normaliser, GaussianKernel | None]:
        return _role_basis(inputs.description, self, inputs=inputs)

    def fit(self, inputs: FitInputs) -> Fit:
        return Fit(State())

    def predict(self, state: State, inputs: Inputs, nodes: Nodes) -> Tensor:
        return super().predict(_solve_role(inputs, self), inputs, nodes)


@kept
def _role_basis(
    description: Description, learner: Role, *, inputs: Inputs
) -> tuple[Normaliser, GaussianKernel | None]:
    """Its landmarks are any nodes, so all splits share it."""
    return Degrees.basis(learner, inputs, description.graph.predicted)


@kept
def _solve_role(inputs: Inputs, learner: Role) -> LinearModel:
    return learner.solve(inputs)
