"""Logistic regressions on every label and every column, each on the predictions of the last.

This is stacked graphical learning (Kou and Cohen 2007). Each stage is a convex problem, and
is cross-fitted, so that the next can learn from out-of-fold predictions at all training nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto.budget import HIGH_PRICE, Budget
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.learners.base import Fit, GatedLearner, Need, Source, State
from pyg_relprop.auto.learners.designs import ContextDesign, FeatureDesign, Predictions
from pyg_relprop.auto.stacking.stacker import ScoreTest
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.adagrad import Adagrad, Rows
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.dense import eigh, inner
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.preprocessing.kernels import Normaliser, RandomFeatures
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream, random_subset

Design: TypeAlias = FeatureDesign | ContextDesign
_TYPICAL_LABELS = 8192  # Enough to scale the columns, and to compare two stages.


@record
class Stage:
    """``weights`` is ``[models, width, columns]``. A ``basis`` projects the last predictions."""

    basis: Tensor | None
    normaliser: Normaliser
    random_features: RandomFeatures
    weights: Tensor

    def rows(self, words: Csr, parts: list[Tensor]) -> Rows:
        dense = self.normaliser(parts)
        columns = dense, self.random_features(dense), torch.ones_like(dense[:, :1])
        return Rows(words, torch.cat(columns, dim=1))


@record
class Stages(State):
    """Each has a single model, the mean of its cross-fitted ones."""

    stages: tuple[Stage, ...]
    word_sides: int
    counts_triangles: bool


@dataclass(frozen=True, eq=False)
class _Predictor:
    """A stage on one graph. For each predicted node, ``model_of`` names the model that has
    not seen its label, or else the last, which is the mean of the others."""

    stage: Stage
    design: Design
    model_of: Tensor

    def chunks(self, nodes: Nodes) -> Iterator[tuple[Nodes, Tensor]]:
        """The nodes in any order, with their logits."""
        model_of = nodes.of_predicted(self.model_of)
        for model, weights in enumerate(self.stage.weights):
            for _, chunk in nodes.subset(model_of == model).chunks():
                if chunk:
                    words, parts, start = self.design.read(chunk)
                    yield (
                        chunk,
                        self.stage.rows(words, parts).times(weights).add_(start),
                    )

    def logits(self, nodes: Nodes) -> Tensor:
        out = allocate_like(self.stage.weights, len(nodes), self.stage.weights.size(2))
        for chunk, logits in self.chunks(nodes):
            out[nodes.find(chunk)[0]] = logits
        return out


@record
class AllLabels(GatedLearner):
    """The first stage reads features. Later ones read the predictions around a node, by
    direction. Random ReLU features let the dense columns interact.

    Attributes:
        fewest_labels: With fewer, the kernels' exact solves do better.
        least_gain: The stages end with one that lowers the out-of-fold loss by a smaller share.
        rank: Of the directions of the features, and of the predictions, that are spread.
        top_k: The classes that a node hands to the next stage, if there are many.
        random_features: Half as many serve if there are more columns than the ``rank``.
        memory: The share of the last stage's logits that the next starts from.
        floor: Of a uniform share. No stage rules a class out, for the next or the stacker.
        word_rates: Adagrad's in the first stage, and in those that only correct it.
        most_words: Around a typical node. Among more, single words drown.
        tested_labels: Those of the quick test, which is one epoch of the first stage.
    """

    needs: ClassVar[Need] = Need.FEATURES
    source: ClassVar[Source] = Source.NEIGHBOURS
    precedes_rounds: ClassVar[bool] = True
    sees_hidden_labels: ClassVar[bool] = True

    fewest_labels: int = 6000
    most_stages: int = 4
    least_gain: float = 0.02
    folds: int = 3
    rank: int = 64
    top_k: int = 8
    random_features: int = 1024
    memory: float = 0.7
    floor: float = 0.002
    word_rates: tuple[float, float] = (0.2, 0.035)
    dense_rate: float = 0.4
    batch: int = 1024
    epochs: int = 2
    most_words: int = 256
    tested_labels: int = 65_536

    def applies(self, budget: Budget) -> bool:
        return budget.features > 0 and budget.labels >= self.fewest_labels

    def cost(self, budget: Budget) -> float:
        """Its test is cheap, and its fit is linear in every size, so no budget refuses it."""
        return 0

    def is_promising(self, inputs: FitInputs) -> bool:
        """Whether its first stage adds to the base learners. It needs no test where it
        takes the place of the kernels and is quick."""
        budget, labels = inputs.budget, inputs.labels
        width = 10 * min(self.rank, budget.columns) + self.random_features // 2
        rows = budget.predicted + 2 * self.epochs * budget.labels
        work = budget.dense(rows * width * (budget.columns + 128)) + budget.passes(2)
        is_sure = not budget.affords_kernels and budget.is_quick(
            self.most_stages * work
        )
        if is_sure or (self, inputs.description) in inputs.cache:
            return True
        some = random_subset(
            "test", budget.labels, self.tested_labels, labels.all.device
        )
        design = FeatureDesign(inputs, self.rank, 0, False)
        first = replace(self, epochs=1)._fit_stage(inputs, design, None, 0, some)
        test = ScoreTest(inputs, [self._output(inputs, first, labels.held)])
        return float(test.gains()) > HIGH_PRICE * test.reference_loss

    def fit(self, inputs: FitInputs) -> Fit:
        """The stacks of one graph share it, since it is cross-fitted at every training node."""
        if (key := (self, inputs.description)) not in inputs.cache:
            inputs.cache[key] = self._fit_stages(inputs)
        state, last = inputs.cache[key]
        return Fit(state, self._output(inputs, last, inputs.labels.held))

    def predict(self, state: Stages, inputs: Inputs, nodes: Nodes) -> Tensor:
        cached, last = inputs.cache.get((self, inputs.description), (None, None))
        if cached is not state:
            features = FeatureDesign(
                inputs, self.rank, state.word_sides, state.counts_triangles
            )
            only_model = torch.zeros_like(inputs.graph.predicted.places)
            last = _Predictor(state.stages[0], features, only_model)
            for stage in stages(state.stages[1:]):
                assert stage.basis is not None
                design = self._context(inputs, features, last, stage.basis)
                last = _Predictor(stage, design, only_model)
            inputs.cache[self, inputs.description] = state, last
        found, folds = (
            self._output(inputs, last, nodes)[:, None],
            inputs.labels.num_folds,
        )
        return found if folds == 1 else found.repeat(1, folds, 1)

    def _fit_stages(self, inputs: FitInputs) -> tuple[Stages, _Predictor]:
        labels, target, graph = inputs.labels, inputs.target, inputs.graph
        every = torch.arange(len(labels.nodes), device=graph.device)
        some = random_subset("stages", len(every), _TYPICAL_LABELS, graph.device)
        typical, truth = labels.nodes.subset(some), labels.truth(some)
        features = FeatureDesign.suited_to(inputs, self.rank, self.most_words)
        last = self._fit_stage(inputs, features, None, 0, every)
        fitted, logits = [last.stage], last.logits(typical)
        for number in stages(range(1, self.most_stages)):
            before = target.losses(logits, truth).sum()
            basis = _leading_basis(
                target.stabilised(target.predictions(logits)), self.rank
            )
            design = self._context(inputs, features, last, basis)
            del last  # Its design is as large as the new one.
            last = self._fit_stage(inputs, design, basis, number, every)
            fitted.append(last.stage)
            logits = last.logits(typical)
            if target.losses(logits, truth).sum() > (1 - self.least_gain) * before:
                break
        merged = tuple(replace(own, weights=own.weights[-1:].clone()) for own in fitted)
        return Stages(merged, features.word_sides, bool(features.triangles)), last

    def _fit_stage(
        self,
        inputs: Inputs,
        design: Design,
        basis: Tensor | None,
        number: int,
        used: Tensor,
    ) -> _Predictor:
        """On the ``used`` labels. Each stage draws its own folds. Otherwise a model would
        learn to correct errors that were made by a model of the very fold that it predicts."""
        labels, target = inputs.labels, inputs.target
        stream = random_stream("stacked stages", number)
        fold_of = labels.folds.regrouped(self.folds, stream)
        words, parts, _ = design.read(labels.nodes.sample("stages", _TYPICAL_LABELS))
        # Each part gets a squared length of a half.
        normaliser = Normaliser.fit(parts)
        normaliser = replace(
            normaliser, scale=normaliser.scale * (len(parts) / 2) ** 0.5
        )
        count = self.random_features // (2 if target.width > self.rank else 1)
        random = RandomFeatures.fit(normaliser(parts), count, stream)
        stage = Stage(basis, normaliser, random, weights=torch.empty(0))
        solver = Adagrad(self.folds, stage.rows(words, parts), target.width)
        batches = self._batches(used, fold_of, stream)
        for step, (fold, batch) in enumerate(batches):
            words, parts, start = design.read(labels.nodes.subset(batch))
            rows, truth = stage.rows(words, parts), labels.truth(batch)
            errors = {
                model: target.derivatives(
                    rows.times(weights).add_(start), truth
                ).gradient
                for model, weights in enumerate(solver.weights)
                if model != fold
            }
            left = 1 - step / len(batches)
            word_rate = self.word_rates[number > 0] * min(2 * left, 1)
            solver.step(rows, errors, (word_rate, self.dense_rate * left))
        weights = torch.cat([solver.weights, solver.weights.mean(0, keepdim=True)])
        model_of = torch.full_like(inputs.graph.predicted.places, self.folds)
        model_of[labels.nodes.places] = fold_of
        return _Predictor(replace(stage, weights=weights), design, model_of)

    def _batches(
        self, used: Tensor, fold_of: Tensor, stream: np.random.Generator
    ) -> list[tuple[int, Tensor]]:
        """Each lies in one fold, so the other folds' models share its rows."""
        size, batches = min(self.batch, max(len(used) // 100, 64)), []
        for _ in range(self.epochs):
            order = used[
                torch.from_numpy(stream.permutation(len(used))).to(used.device)
            ]
            epoch = [
                (fold, batch.sort().values)
                for fold in range(self.folds)
                for batch in order[fold_of[order] == fold].split(size)
                if len(batch)
            ]
            batches += [epoch[place] for place in stream.permutation(len(epoch))]
        return batches

    def _context(
        self, inputs: Inputs, features: FeatureDesign, last: _Predictor, basis: Tensor
    ) -> ContextDesign:
        chunks = last.chunks(inputs.graph.predicted)
        found = ((nodes, inputs.target.predictions(logits)) for nodes, logits in chunks)
        predictions = Predictions(found, inputs, self.top_k)
        return ContextDesign(features, predictions, basis, self.memory, self.floor)

    def _output(self, inputs: Inputs, last: _Predictor, nodes: Nodes) -> Tensor:
        """By how much the logits exceed the baseline's."""
        target, logits = inputs.target, last.logits(nodes)
        for part, _ in nodes.chunks():
            logits[part] = target.logits(target.predictions(logits[part]), self.floor)
        return logits.sub_(target.logits(target.baseline, self.floor))


def _leading_basis(rows: Tensor, rank: int) -> Tensor:
    if rows.size(1) <= rank:
        return torch.eye(rows.size(1), dtype=rows.dtype, device=rows.device)
    return eigh(inner(rows, rows))[1][:, -rank:].to(rows).contiguous()
