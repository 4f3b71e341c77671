"""Logistic regressions on every label and every column, each on the predictions of the last.

This is stacked graphical learning (Kou and Cohen 2007). Each stage is a convex problem, and
is cross-fitted, so that the next can learn from out-of-fold predictions at all training nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.budget import GATED_WORK, HIGH_PRICE, SMALL_SHARE, TOP_K, Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import FEATURES_AROUND, Fit, Learner, Predict
from pyg_relprop.auto.learners.designs import ContextDesign, FeatureDesign, words_of
from pyg_relprop.auto.stacking.stacker import ScoreTest
from pyg_relprop.auto.targets import Target
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.adagrad import Adagrad, Rows
from pyg_relprop.linalg.dense import eigh, inner
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.preprocessing.kernels import Normaliser, RandomFeatures
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream, random_subset

TYPICAL_LABELS = 8192  # Enough to scale the columns, and to compare two stages.


@record("stage")
class Stage:
    """``weights`` is ``[models, width, columns]``. A ``basis`` projects the last predictions."""

    basis: Tensor | None
    normaliser: Normaliser
    random_features: RandomFeatures
    weights: Tensor


@dataclass(frozen=True, eq=False)
class _Predictor:
    """A stage on one graph. For each predicted node, ``model_of`` names the model that has
    not seen its label, or else the last, which is the mean of the others."""

    learner: "AllLabels"
    target: Target
    stage: Stage
    design: FeatureDesign | ContextDesign
    model_of: Tensor

    def read(self, nodes: Nodes) -> tuple[Rows, Tensor]:
        """With the logits that the stage starts from."""
        (words, parts, last), target = self.design.read(nodes), self.target
        dense, start = self.stage.normaliser(parts), target.logits(target.baseline)
        random, bias = self.stage.random_features(dense), torch.ones_like(dense[:, :1])
        if self.stage.basis is not None:
            before = target.logits(last, self.learner.floor)
            start = start.lerp(before, self.learner.memory)
        return Rows(words, torch.cat([dense, random, bias], dim=1)), start

    def chunks(self, nodes: Nodes) -> Iterator[tuple[Tensor, Tensor]]:
        """The places of the nodes, in any order, with their predictions."""
        model_of = nodes.of_predicted(self.model_of)
        for model, weights in enumerate(self.stage.weights):
            for _, chunk in nodes.subset(model_of == model).chunks():
                if chunk:
                    rows, start = self.read(chunk)
                    logits = rows.times(weights) + start
                    yield chunk.places, self.target.predictions(logits)

    def log_odds(self, folds: int, nodes: Nodes) -> Tensor:
        out = allocate_like(self.stage.weights, len(nodes), folds, self.target.width)
        for places, predictions in self.chunks(nodes):
            found = self.target.log_odds(predictions, self.learner.floor)
            out[torch.searchsorted(nodes.places, places)] = found[:, None]
        return out

    def context(self, features: FeatureDesign, basis: Tensor) -> ContextDesign:
        """What the next stage reads."""
        chunks = self.chunks(features.graph.predicted)
        return ContextDesign(features, chunks, self.learner.top_k, basis)


@record("all labels")
class AllLabels(Learner):
    """The first stage reads features. Later ones read the predictions around a node, by
    direction. Random ReLU features let the dense columns interact.

    Attributes:
        least_gain: The stages end with one that lowers the out-of-fold loss by a smaller share.
        rank: Of the directions of the features, and of the predictions, that are spread.
        top_k: The classes that a node hands to the next stage, if there are many.
        random_features: Half as many serve if there are more columns than the ``rank``.
        memory: The share of the last stage's logits that the next starts from.
        floor: Of a uniform share. No stage rules a class out, for the next or the stacker.
        word_rates: Adagrad's in the first stage, and in those that only correct it.
        most_words: Around a typical node. Among more, single words drown.
        tested_labels: Those of the quick test, which is one epoch of the first stage.
        stages: Each has a single model, the mean of its cross-fitted ones.
    """

    needs = FEATURES_AROUND
    is_gated = is_cross_fitted = True

    most_stages: int = 4
    least_gain: float = 0.02
    folds: int = 3
    rank: int = 64
    top_k: int = TOP_K
    random_features: int = 1024
    memory: float = 0.7
    floor: float = 0.002
    word_rates: tuple[float, float] = (0.2, 0.035)
    dense_rate: float = 0.4
    batch: int = 1024
    epochs: int = 2
    most_words: int = 256
    tested_labels: int = 65_536
    stages: tuple[Stage, ...] = ()
    word_sides: int = 0
    counts_triangles: bool = False

    def is_promising(self, inputs: Inputs) -> bool:
        """Whether its first stage adds to the base learners. It needs no test where it
        takes the place of the kernels and is quick."""
        budget, labels = inputs.budget, inputs.labels
        is_sure = not budget.affords_kernels and self._work(budget) <= GATED_WORK
        if is_sure or inputs.description in inputs.cache:
            return True
        some = random_subset(
            "test", budget.labels, self.tested_labels, inputs.graph.device
        )
        design = FeatureDesign(inputs, self.rank, 0, False)
        first = replace(self, epochs=1)._fit_stage(inputs, design, None, 0, some)
        test = ScoreTest(inputs, [first.log_odds(1, labels.held)[:, 0]])
        # Each stage predicts all nodes, so a small labelled share must gain more.
        price = HIGH_PRICE * max(SMALL_SHARE / budget.labelled_share, 1)
        return float(test.gains()) > price * test.reference_loss

    def fit(self, inputs: Inputs) -> Fit:
        """The stacks of one graph share it, since it is cross-fitted at every training node."""
        if inputs.description not in inputs.cache:
            inputs.cache[inputs.description] = self._fit_stages(inputs)
        fitted, last = inputs.cache[inputs.description]
        return Fit(fitted, partial(last.log_odds, inputs.labels.num_folds))

    def predictor(self, inputs: Inputs) -> Predict:
        cached, last = inputs.cache.get(inputs.description, (None, None))
        if cached is None or cached.stages is not self.stages:
            settings = self.rank, self.word_sides, self.counts_triangles
            features = FeatureDesign(inputs, *settings)
            only_model = torch.zeros_like(inputs.graph.predicted.places)
            for stage in stages(self.stages):
                design: FeatureDesign | ContextDesign = features
                if stage.basis is not None:
                    design = last.context(features, stage.basis)
                last = _Predictor(self, inputs.target, stage, design, only_model)
            inputs.cache[inputs.description] = self, last
        return partial(last.log_odds, inputs.labels.num_folds)

    def _work(self, budget: Budget) -> float:
        """A stage has about ten dense parts. Its random features cost as 128 columns do."""
        width = 10 * min(self.rank, budget.columns) + self.random_features // 2
        cells = (budget.predicted + 2 * self.epochs * budget.labels) * width
        stage = budget.dense(cells * (budget.columns + 128)) + budget.passes(2)
        return self.most_stages * stage

    def _fit_stages(self, inputs: Inputs) -> tuple["AllLabels", _Predictor]:
        labels, target, graph = inputs.labels, inputs.target, inputs.graph
        every = torch.arange(len(labels.nodes), device=graph.device)
        some = random_subset("stages", len(every), TYPICAL_LABELS, graph.device)
        words = words_of(inputs.description).nnz * graph.links.num_entries
        has_few_words = 0 < words / len(graph.everyone) ** 2 <= self.most_words
        word_sides = min(len(graph.sides), 2) * has_few_words
        features = FeatureDesign(inputs, self.rank, word_sides, graph.has_few_wedges)
        last = self._fit_stage(inputs, features, None, 0, every)
        fitted = []
        before = torch.inf
        for number in stages(range(1, self.most_stages + 1)):
            fitted.append(replace(last.stage, weights=last.stage.weights[-1:].clone()))
            chunks = last.chunks(labels.nodes.subset(some))
            places, found = map(torch.cat, zip(*chunks, strict=True))
            found = found[places.argsort()]
            loss = float(target.losses(target.logits(found), labels.truth(some)).sum())
            if number == self.most_stages or loss > (1 - self.least_gain) * before:
                break
            basis, before = _leading_basis(target.stabilised(found), self.rank), loss
            design = last.context(features, basis)
            del last  # Its design is as large as the new one.
            last = self._fit_stage(inputs, design, basis, number, every)
        learner = replace(self, stages=(*fitted,), word_sides=word_sides)
        return replace(learner, counts_triangles=graph.has_few_wedges), last

    def _fit_stage(
        self,
        inputs: Inputs,
        design: FeatureDesign | ContextDesign,
        basis: Tensor | None,
        number: int,
        used: Tensor,
    ) -> _Predictor:
        """On the ``used`` labels. Each stage draws its own folds. Otherwise a model would
        learn to correct errors that were made by a model of the very fold that it predicts."""
        labels, target, nodes = inputs.labels, inputs.target, inputs.labels.nodes
        stream = random_stream("stacked stages", number)
        model_of = torch.full_like(inputs.graph.predicted.places, self.folds)
        model_of[nodes.places] = fold_of = labels.folds.regrouped(self.folds, stream)
        parts = design.read(nodes.sample("stages", TYPICAL_LABELS)).parts
        normaliser = Normaliser.fit(parts)
        # Each part gets a squared length of 1/2.
        normaliser.scale.mul_((len(parts) / 2) ** 0.5)
        count = self.random_features // (2 if target.width > self.rank else 1)
        random = RandomFeatures.fit(normaliser(parts), count, stream)
        stage = Stage(basis, normaliser, random, weights=torch.empty(0))
        unfitted = _Predictor(self, target, stage, design, model_of)
        one_row, _ = unfitted.read(nodes.subset(used[:1]))
        solver = Adagrad(self.folds, one_row, target.width)
        batches = self._batches(used, fold_of, stream)
        for step, (fold, batch) in enumerate(batches):
            rows, start = unfitted.read(nodes.subset(batch))
            truth = labels.truth(batch)
            errors = {
                model: target.derivatives(rows.times(weights) + start, truth).gradient
                for model, weights in enumerate(solver.weights)
                if model != fold
            }
            left = 1 - step / len(batches)
            word_rate = self.word_rates[number > 0] * min(2 * left, 1)
            solver.step(rows, errors, (word_rate, self.dense_rate * left))
        weights = torch.cat([solver.weights, solver.weights.mean(0, keepdim=True)])
        return replace(unfitted, stage=replace(stage, weights=weights))

    def _batches(
        self, used: Tensor, fold_of: Tensor, stream: np.random.Generator
    ) -> list[tuple[int, Tensor]]:
        """Each lies in one fold, so the other folds' models share its rows."""
        size, batches = min(self.batch, max(len(used) // 100, 64)), []
        for _ in range(self.epochs):
            order = used[torch.from_numpy(stream.permutation(len(used))).to(used)]
            epoch = [
                (fold, batch.sort().values)
                for fold in range(self.folds)
                for batch in order[fold_of[order] == fold].split(size)
                if len(batch)
            ]
            batches += [epoch[place] for place in stream.permutation(len(epoch))]
        return batches


def _leading_basis(rows: Tensor, rank: int) -> Tensor:
    if rows.size(1) <= rank:
        return torch.eye(rows.size(1), dtype=rows.dtype, device=rows.device)
    return eigh(inner(rows, rows))[1][:, -rank:].to(rows).contiguous()
