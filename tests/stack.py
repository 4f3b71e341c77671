"""Runs the stack of AutoPropagate with chosen learners, through the learners' interface."""

from dataclasses import replace

import torch

from pyg_relprop import AutoPropagate
from pyg_relprop.auto.budget import CHEAP_NODES
from pyg_relprop.auto.learners.base import Source
from pyg_relprop.auto.learners.table import LEARNERS
from pyg_relprop.auto.training import train
from pyg_relprop.inputs.problem import Arguments, read_problem

BY_NAME = {learner.name: learner for learner in LEARNERS}


def problem_of(*inputs, regression=False, multilabel=False, **options):
    model = AutoPropagate(regression=regression, multilabel=multilabel)
    return read_problem(model, Arguments(*inputs, **options), 0).problem


def train_with(learners, *inputs, **options):
    """``learners`` are names of the defaults, or learners."""
    chosen = [BY_NAME[own] if isinstance(own, str) else own for own in learners]
    return train(problem_of(*inputs, **options), chosen)


def inputs_of(*inputs, **options):
    """What a learner is given in a call."""
    training = train_with(["nearby labels", "own features"], *inputs, **options)
    return training.fits["usual"].inputs


def with_guesses(inputs):
    """As in a later round, after one whose predictions were random."""
    guesses = torch.rand(inputs.last.predictions.shape, generator=torch.manual_seed(0))
    return replace(inputs, last=replace(inputs.last, predictions=guesses.softmax(2)))


def output_of(learner, inputs, nodes=None):
    return learner.fit(inputs).predict(nodes or inputs.graph.predicted)


def scores_alone(training):
    fit = training.stacking
    return {name: trial.score(fit.inputs) for name, trial in fit.table.items()}


def padded(rows, value, total=CHEAP_NODES + 1):
    """With so many isolated nodes that, by default, learners are screened on a sample."""
    rows = torch.as_tensor(rows)
    return torch.cat([rows, rows.new_full((total - len(rows), *rows.shape[1:]), value)])


def as_of_links(learner, **methods):
    """The same learner, which the stack tries at any size and never gives up as features
    that say nothing."""
    kind = type("Kept", (type(learner),), {"source": Source.LINKS, **methods})
    return kind(**vars(learner) | {"name": f"kept {learner.name}"})


def ungated(name, **settings):
    return as_of_links(replace(BY_NAME[name], **settings), is_promising=lambda *_: True)


def local_ridges():
    """Both, in small cells, and the learners that they correct. All run on few labels."""
    kernel = as_of_links(BY_NAME["own features"])
    stages = ungated("all labels", epochs=1, random_features=16)
    small = {"cell_labels": 20, "landmarks": 50}
    return [
        kernel,
        stages,
        ungated("local features", corrects=kernel.name, **small),
        ungated("local context", corrects=stages.name, **small),
    ]


def local_corrections(*inputs, **options):
    """What both local ridges say of the held-out nodes, whatever weight they get.

    Both correct the kernel, since "all labels" rounds to bfloat16 on the CPU alone.
    """
    kernel, _, *ridges = local_ridges()
    ridges = [replace(ridge, corrects=kernel.name) for ridge in ridges]
    table = train_with([kernel, *ridges], *inputs, **options).stacking.table
    return torch.stack([table[ridge.name].held for ridge in ridges])
