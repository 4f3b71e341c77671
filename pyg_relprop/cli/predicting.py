"""What ``relprop predict`` computes: by a method, or by a saved model."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from pyg_relprop.auto import saving
from pyg_relprop.auto.model import Model, train
from pyg_relprop.auto.uses.intervals import (
    intervals,
    intervals_by_refitting,
    labels_needed,
)
from pyg_relprop.core.features import Features
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Problem
from pyg_relprop.core.signature import Signature
from pyg_relprop.evaluation.methods import NAMED, Method
from pyg_relprop.inputs.problem import problem_of, suited_to
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.progress import stage, tell

if TYPE_CHECKING:
    from pyg_relprop.io.graph.reading import NamedGraph

_SAVED_METHODS = "auto", "auto-features"
# They say what the graph is, so a saved model reads other files with them too.
_SAVED_FLAGS = "undirected", "bipartite", "type_column", "edge_features"


def has_features(options: Namespace) -> bool:
    return bool(options.features or options.edge_features)


def choose_method(options: Namespace) -> Method:
    is_featured = has_features(options)
    name = options.method or ("auto-features" if is_featured else "auto")
    method = NAMED[check_choice("method", name, NAMED)]
    if options.save_model and method.name not in _SAVED_METHODS:
        raise ValueError(
            "Only auto and auto-features can be saved. Leave --method out."
        )
    if method.uses_features and not is_featured and method.name != "rgcn":
        raise ValueError(f"{method.name} needs node features. Pass --features.")
    takes_edges = method.takes_edge_features or not options.features
    idle = {
        "features": is_featured and not method.uses_features,
        "edge features": options.edge_features and not takes_edges,
        "types": options.type_column and not method.takes_types,
        "times or groups": (options.time_column or options.group_column)
        and (options.model or method.name not in _SAVED_METHODS),
    }
    for what in filter(idle.get, idle):
        tell(f"relprop: note: {method.name} does not use the {what}.")
    return method


def open_model(options: Namespace) -> Model:
    """Also sets the ``options`` that follow from the model, unless they are given."""
    if options.method or options.save_model:
        raise ValueError(
            "--model predicts without fitting. Leave --method and --save-model out."
        )
    like, model = saving.read_model(options.model)
    for flag, value in (
        ("regression", like.regression),
        ("multilabel", like.multilabel),
    ):
        if getattr(options, flag) not in (None, value):
            raise ValueError(f"--{flag} contradicts the model. Leave that flag out.")
        setattr(options, flag, value)
    for flag, value in like.file_flags.items():
        if not getattr(options, flag):
            setattr(options, flag, value)
    if like.labelled_type is not None:
        raise ValueError(
            "The model was fitted on HeteroData, which no file holds. Predict in Python."
        )
    if bool(like.node_layouts) != bool(options.features):
        state, fix = ("with", "Pass") if like.node_layouts else ("without", "Leave out")
        raise ValueError(
            f"The model was fitted {state} node features. {fix} --features."
        )
    options.like = like
    return model


def by_model(named: "NamedGraph", model: Model, options: Namespace) -> list[Tensor]:
    """The scores, and in a regression the lower and the upper bounds."""
    scores = model.predict(suited_to(options.like, _problem(named, True, options)))
    return (
        _without_bounds(scores, "a saved model keeps no errors")
        if options.regression
        else [scores]
    )


def by_method(named: "NamedGraph", method: Method, options: Namespace) -> list[Tensor]:
    """As :func:`by_model`."""
    problem = _problem(named, method.uses_features, options)
    labels, bounds = problem.train, None

    def refit(shown: Labels) -> Tensor:
        return method.apply(replace(problem, train=shown)).scores

    if method.name in _SAVED_METHODS:
        training = train(problem, for_any_graph=bool(options.save_model))
        scores, bounds = training.scores, lambda: intervals(training, options.coverage)
        if options.save_model:
            saving.write_model(
                options.save_model, _signature(named, problem, options), training.model
            )
    else:
        with stage("", 0.25 if options.regression else 1):
            scores = refit(labels)
    if not options.regression:
        return [scores]
    if labels.given.sum(0).min() < (needed := labels_needed(options.coverage)):
        return _without_bounds(scores, f"they need {needed:,} known values")
    if bounds is not None:
        return [scores, *bounds()]
    return [
        scores,
        *intervals_by_refitting(scores, refit, labels, options.seed, options.coverage),
    ]


def _problem(named: "NamedGraph", uses_features: bool, options: Namespace) -> Problem:
    data, labels = named.data, named.data.labels
    features = data.features if uses_features else Features(labels.num_nodes)
    problem = problem_of(data.graph, features, labels, options.seed)
    return replace(problem, cohorts=data.cohorts)


def _without_bounds(values: Tensor, reason: str) -> list[Tensor]:
    tell(f"relprop: note: the bounds are empty, since {reason}.")
    return [values, *[values * torch.nan] * 2]


def _signature(named: "NamedGraph", problem: Problem, options: Namespace) -> Signature:
    given = {flag: getattr(options, flag) for flag in _SAVED_FLAGS}
    given["labelled_side"] = named.labelled_side
    flags = {
        k: tuple(v) if isinstance(v, list) else v
        for k, v in given.items()
        if v is not None
    }
    return replace(
        Signature.of(problem), class_names=tuple(named.class_names), file_flags=flags
    )
