"""Labels, spread over the links. These learners are solved again on each graph."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Fit, Learner, Need, Predict
from pyg_relprop.auto.stacking.stacker import fit_stacker, has_stalled
from pyg_relprop.auto.structure import Walker
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.nn.two_step import TwoStepPropagate
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record


@record("label walk")
class LabelWalk(Learner):
    """How much more often than usual a damped walk from a node meets each class.

    Attributes:
        lengths: The fit takes the first that brings nothing for its ``count`` of steps.
        caution: Of the mean mass. Where less arrives, the class frequencies prevail.
        stride: Only the lengths that are a multiple of it count.
        floor: Of a uniform share. No class is ruled out because no walk met it.
    """

    needs = Need.LINKS | Need.LABELS | Need.ALL_SCORES

    lengths: tuple[int, ...] = (2, 4, 8, 20)
    caution: float = 0.05
    stride: int = 1
    floor: float = 0.02
    count: int = 0

    def fit(self, inputs: Inputs) -> Fit:
        sample, walkers, before = inputs.sample, self._walkers(inputs), None
        for count in stages(self.lengths):
            predict = partial(self._log_odds, inputs, walkers, count)
            if count == self.lengths[-1]:
                break
            values = predict(sample.nodes)
            held = values[sample.out_of_fold] * sample.unit_scale(values)
            fit = fit_stacker({self.name: held}, {self.name: 0}, inputs, before)
            if before and has_stalled(before, fit):
                break
            before = fit
        return Fit(replace(self, count=count), predict)

    def predictor(self, inputs: Inputs) -> Predict:
        return partial(self._log_odds, inputs, self._walkers(inputs), self.count)

    def _walkers(self, inputs: Inputs) -> list[Walker]:
        labels = inputs.labels
        seen = labels.truth().rows[:, None] * labels.visible
        return labels.walkers(seen, inputs.graph)

    def _log_odds(
        self, inputs: Inputs, walkers: list[Walker], count: int, nodes: Nodes
    ) -> Tensor:
        votes, mass = (walker.walk_to(count, self.stride) for walker in walkers)
        target, usual_mass = inputs.target, mass.mean(0)
        usual = usual_mass * target.baseline
        # Class mass normalisation: no class gets more votes because its nodes are hubs.
        factor = 1 if target.is_numeric else usual / (votes.mean(0) + 1e-20)
        shares = (nodes.of_predicted(votes) * factor).add_(usual, alpha=self.caution)
        shares /= nodes.of_predicted(mass) + self.caution * usual_mass + 1e-20
        return target.log_odds(shares, self.floor)


@record("two-step")
class TwoStep(Learner):
    """The paper's method, as the shares of each class in what a node has heard."""

    needs = Need.LINKS | Need.LABELS | Need.ALL_SCORES

    alpha: float = 0.9
    beta: int = 2
    floor: float = 0.1

    def cost(self, budget: Budget) -> float:
        return budget.passes(40 * self.beta)

    def predictor(self, inputs: Inputs) -> Predict:
        labels = inputs.labels
        graph = inputs.graph
        method = TwoStepPropagate(self.alpha, self.beta)
        given = replace(
            labels.all, index=labels.nodes.numbers, num_nodes=graph.walk.num_nodes
        )
        folds = [
            method.score(given.subset(~is_hidden), graph.walk)
            for is_hidden in labels.folds.hidden.T
        ]
        scores = torch.stack(folds, dim=1)[..., inputs.target.columns]
        shares = normalize(scores - scores.amin(2, keepdim=True), p=1, dim=2, eps=1e-30)
        logits = inputs.target.logits(shares.float(), self.floor)
        return lambda nodes: logits[nodes.numbers]


@record("graph kernel ridge")
class GraphKernelRidge(Learner):
    """Kernel ridge regression on the cosine similarity of adjacency rows.

    Attributes:
        side: 0 for the undirected links, 1 for out-links and 2 for in-links.
        self_weight: As its own neighbour, a node also resembles those that it links to.
        power: Under the cosine's 1/2, a hub has more of a say.
        is_squared: The square of the capped cosine serves, which reaches further.
        strength: In units of a node's similarity to itself.
        steps: Of conjugate gradients, at most. The fit takes the ``count`` that it affords.
        tolerance: Base learners are noisy, so a rough solve classifies as well.
    """

    side: int = 0
    self_weight: float = 0.0
    power: float = 0.5
    is_squared: bool = False
    strength: float = 1.0
    steps: int = 25
    tolerance: float = 0.02
    count: int = 0

    @property
    def needs(self) -> Need:
        needs = Need.LINKS | Need.LABELS
        return needs | Need.SPECTRUM | Need.ALL_SCORES if self.is_squared else needs

    def cost(self, budget: Budget) -> float:
        count = 2 * self.steps * self.is_squared
        return budget.passes(count) + budget.passes(count, budget.labelled_share)

    def fit(self, inputs: Inputs) -> Fit:
        budget = inputs.budget
        affordable = int(budget.allowance / budget.passes(2, budget.labelled_share))
        count = min(affordable, self.steps) if budget.keeps_all_columns else 0
        fitted = replace(self, count=count)
        return Fit(fitted, fitted.predictor(inputs))

    def predictor(self, inputs: Inputs) -> Predict:
        labels, graph, kernel = inputs.labels, inputs.graph, self._kernel(inputs)

        def product(blocks: list[Tensor]) -> list[Tensor]:
            images = kernel(labels.nodes, blocks[0])
            images = images.unflatten(1, (labels.num_folds, -1))
            return [images.mul_(labels.visible).flatten(1)]

        # Without any step it is a plain vote, which is the solver's first direction.
        dual = labels.centred() if self.count else labels.all_centred
        solver = ConjugateGradients(product, self.tolerance, self.count, is_rough=True)
        strength = dual.new_full((1, 1), self.strength)
        width = max(graph.block_width // labels.num_folds, 1)
        for block in dual.split(width, dim=2) if self.count else ():
            system = System(strength, -1.0, block.flatten(1))
            block.copy_(solver.solve(system).view(block.shape))
        return lambda nodes: graph.by_columns(partial(kernel, nodes), dual, nodes)

    def _kernel(self, inputs: Inputs) -> Callable[[Nodes, Tensor], Tensor]:
        """It multiplies rows for the labelled nodes by their similarity to some nodes."""
        graph = inputs.graph
        labelled = inputs.labels.nodes
        everyone = inputs.graph.everyone
        if self.is_squared:
            between = graph.spectrum.between
            return lambda nodes, x: between(
                everyone, between(labelled, x, everyone), nodes
            )
        cosine = graph.cosine(self.side, self.self_weight, self.power)
        # A solve that stops early would only damp the hubs.
        if self.count < self.steps:
            cosine = cosine.with_hubs_capped(labelled)
        return lambda nodes, x: cosine.between(labelled, x, nodes)
