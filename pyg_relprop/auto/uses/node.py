"""Why one node has its score: the learners' parts in it, and the labels that moved it most."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner
from pyg_relprop.auto.learners.feature_ridge import FeatureRidge
from pyg_relprop.auto.stacking.outputs import Output
from pyg_relprop.auto.stacking.result import StackFit
from pyg_relprop.auto.structure import Walker
from pyg_relprop.auto.training import Training
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.inputs.call import Call

if TYPE_CHECKING:
    import pandas

CANDIDATES = 10  # So many labels by the links, and as many by the features.
WALK_STEPS = 10


@dataclass(frozen=True, repr=False)
class NodeExplanation:
    """The result of ``explain(node=...)``. A training node is explained without its label.

    Attributes:
        column: The class, task or value that is explained, which is the one that scores highest.
        score: The node's score in that column. Beside a ``base`` that has seen the training
            labels, it is that of the stack without it.
        learners: For each learner, its ``part`` of the logit and its ``share`` of all parts'
            sizes. The row ``rest`` is the bias and the smoothing.
        labels: For the labelled nodes that are nearest by the links and by the features,
            their ``label`` in that column and their ``effect``: how much lower the score would
            be without it. The stackers, the trees and the models on predictions stay as they are.
    """

    column: Hashable
    score: float
    learners: "pandas.DataFrame"
    labels: "pandas.DataFrame"

    def __repr__(self) -> str:
        tables = (str(table[:10].round(3)) for table in (self.learners, self.labels))
        title = f"Column {self.column!r} scores {self.score:.3g}."
        return "\n\n".join([title, *tables])


def explain_node(
    training: Training, number: int, call: Call, names: Sequence[Hashable]
) -> NodeExplanation:
    import pandas

    served = [name for name in training.fits if training.asked[name][number]]
    train = training.problem.train
    if not training.fits or not (served or number in train.index):
        raise ValueError("No label or feature tells of this node, so it has the prior.")
    fit = training.fits[(served or [*training.fits])[0]]
    stack, predicted = fit.stack, fit.inputs.graph.predicted
    node, is_own = predicted.subset(predicted.numbers == number), train.index == number
    nearest = _nearest_labels(fit.inputs, node, is_own)
    # The first fold hides the node's own label, and each other fold one more.
    places = torch.arange(len(train), device=train.device)[:, None]
    is_further = places == torch.cat([nearest.new_tensor([-1]), nearest])
    hidden = is_own[:, None] | is_further
    groups = hidden.split(fit.inputs.budget.folds, dim=1)
    rows = [stack.predict(_hiding(fit, group), node, {}, _output) for group in groups]
    found = torch.cat(rows, dim=1)[0]
    scores = stack.scores(found, train)
    place = int(scores[0, stack.target.columns].argmax())
    column = int(stack.target.columns[place])

    inputs, last = _hiding(fit, hidden[:, :1]), stack.rounds[-1]
    lacks = inputs.falls_back and not inputs.description.has_features[number]
    stacker = (lacks and last.links_only) or last.stacker
    outputs = stack.last_outputs(inputs, {}, _output)
    hubness = node.of_predicted(inputs.description.hubness)
    parts = {
        name: stack.inverse_temperature
        * float((outputs[name].at(node) * stacker.factor(name, hubness))[0, 0, place])
        for name in stacker.weights
    }
    parts["rest"] = float(stack.target.logits(found[0])[place]) - sum(parts.values())
    learners = pandas.DataFrame({"part": parts}).rename_axis("learner")
    learners["share"] = learners["part"] / (learners["part"].abs().sum() or 1)
    effects = {
        "label": train.subset(nearest).rows()[:, column],
        "effect": scores[0, column] - scores[1:, column],
    }
    ids = call.ids_of(train.index[nearest])
    index = pandas.Index(ids, name="node", tupleize_cols=False)
    labels = pandas.DataFrame({name: effects[name].tolist() for name in effects}, index)
    ranked = (
        table.sort_values(table.columns[1], key=abs, ascending=False)
        for table in (learners, labels)
    )
    return NodeExplanation(names[column], float(scores[0, column]), *ranked)


def _nearest_labels(inputs: Inputs, node: Nodes, is_own: Tensor) -> Tensor:
    """Their places among the labels."""
    labelled, x = inputs.labels.nodes, inputs.description.embedded
    start = mask_of(node.places, len(inputs.graph.predicted)).float()[:, None]
    by_links = labelled.of_predicted(Walker(inputs.graph, start).walk_to(WALK_STEPS))
    by_features = normalize(labelled.of_graph(x).float()) @ node.of_graph(x).float().T
    nearness = torch.cat([by_links, by_features], dim=1) * ~is_own[:, None]
    values, places = nearness.topk(min(CANDIDATES, len(labelled)), dim=0)
    return places[values > 0].unique()


def _hiding(fit: StackFit, hidden: Tensor) -> Inputs:
    labels = fit.inputs.labels.all
    folds = Folds(labels, torch.full_like(labels.index, -1), hidden)
    return fit.inputs.first_round(folds)


def _output(learner: Learner, inputs: Inputs) -> Output:
    """A ridge on features learns from what each fold sees, at the strength that it has."""
    if isinstance(learner, FeatureRidge) and learner.model and learner.model.strength:
        again = replace(learner, strengths=(learner.model.strength,))
        return Output(learner, inputs, again.fit(inputs).predict)
    return Output(learner, inputs)
