"""``relprop predict``: by a method or by a saved model, with suspects and suggestions."""

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.auto import saving
from pyg_relprop.auto.calibration import labels_needed
from pyg_relprop.auto.model import Model, Prediction
from pyg_relprop.auto.suggestion import next_to_label
from pyg_relprop.auto.training import train
from pyg_relprop.auto.uses.held_out import doubts, held_out_rows
from pyg_relprop.auto.uses.intervals import (
    intervals,
    intervals_by_refitting,
    known_errors,
)
from pyg_relprop.auto.uses.sets import prediction_sets
from pyg_relprop.cli import files
from pyg_relprop.core.features import Features
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Problem
from pyg_relprop.core.signature import Signature
from pyg_relprop.evaluation.methods import NAMED, Method
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.fitted import suited_to
from pyg_relprop.inputs.labels.base import read_base
from pyg_relprop.inputs.problem import problem_of
from pyg_relprop.tables import output
from pyg_relprop.tables.options import REMEMBERED_COLUMNS
from pyg_relprop.utils.atomic import check_writable
from pyg_relprop.utils.checks import check_choice, check_count, check_fraction
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.progress import showing, stage, tell
from pyg_relprop.utils.torch_state import seeded

if TYPE_CHECKING:
    import pandas

    from pyg_relprop.tables.graph.reading import NamedGraph

_SAVED_METHODS = "auto", "auto-features"


def run_predict(options: Namespace) -> None:
    model, method = _check_flags(options)
    (named, data), target = files.read_files(options), options.output
    if target is not None:
        output.check_output(target, len(named.node_names))
    problem = _problem(named, data, method.uses_features, options)
    lists: list[pandas.DataFrame] = []
    needs_fit = target or options.save_model or options.suspects or not options.suggest
    with (
        seeded(options.seed, data.graph.device),
        showing(method.name, False if options.quiet else None),
    ):
        try:
            found = None
            if model is not None:
                prediction = model.predict(suited_to(options.like, problem))
                found = _with_uncertainty(prediction, options)
            elif needs_fit:
                found = _by_method(named, problem, method, options, lists)
        except UnusableSetting as error:
            advice = "" if model else " Choose another with --method."
            raise ValueError(
                f"{method.name} does not apply: {error}.{advice}"
            ) from None
        if options.suggest:
            nodes = next_to_label(options.suggest, replace(problem, train=data.labels))
            lists.append(named.node_names[nodes.numpy()].to_frame(name="node"))
    if found and (target or not lists):
        _write_predictions(named, data, found, method, options)
    texts = (output.delimited(table, guard=not options.no_guard) for table in lists)
    files.write("\n".join(texts))


def _check_flags(options: Namespace) -> tuple[Model | None, Method]:
    check_fraction("coverage", options.coverage, allow_zero=False)
    for name in ("suspects", "suggest"):
        if getattr(options, name) is not None:
            check_count(name, getattr(options, name))
    learns = options.output or options.save_model or options.suspects or options.base
    if not (options.labels or options.model or (options.suggest and not learns)):
        raise ValueError("Pass --labels to learn from, or --model with a saved model.")
    if options.base_held_out and not options.base:
        raise ValueError(
            "--base-held-out says how the scores were made. Pass --base too."
        )
    model = _open_model(options) if options.model else None
    if options.sets and options.regression:
        raise ValueError(
            "A regression gets bounds, and no sets of classes. Leave --sets out."
        )
    method = _choose_method(options)
    options.output = None if str(options.output) == "-" else options.output
    if options.output is not None:
        output.check_output(options.output)
    if options.save_model:
        check_writable(options.save_model)
    files.refuse_overwriting(options)
    return model, method


def _write_predictions(
    named: "NamedGraph",
    data: LabelledGraph,
    found: list[Tensor],
    method: Method,
    options: Namespace,
) -> None:
    from pyg_relprop.cli.results import prediction_table, value_table

    described = named.nodes.described & method.uses_features
    if named.nodes.base is not None:
        described |= ~np.isnan(named.nodes.base).any(1)
    if options.regression:
        table = value_table(named, data, found, described)
    else:
        table = prediction_table(named, data, described, *found)
    if options.output is None:
        files.write(output.delimited(table, guard=not options.no_guard))
    else:
        output.write_table(table, options.output, guard=not options.no_guard)
    counts = table["status"].value_counts().items()
    summary = ", ".join(f"{count:,} {status}" for status, count in counts)
    tell(f"{len(table):,} nodes: {summary}.")


def has_features(options: Namespace) -> bool:
    return bool(options.features or options.edge_features)


def _choose_method(options: Namespace) -> Method:
    is_featured = has_features(options)
    name = options.method or ("auto-features" if is_featured else "auto")
    method = NAMED[check_choice("method", name, NAMED)]
    if options.save_model and method.name not in _SAVED_METHODS:
        raise ValueError(
            "Only auto and auto-features can be saved. Leave --method out."
        )
    needs_auto = options.base or options.suspects or options.sets
    if needs_auto and method.name not in _SAVED_METHODS:
        raise ValueError(
            "--base, --sets and --suspects go with auto or auto-features. Leave --method out."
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


def _open_model(options: Namespace) -> Model:
    """Also sets the ``options`` that follow from the model, unless they are given."""
    if options.method or options.save_model or options.suspects:
        raise ValueError(
            "--model predicts without fitting. Leave --method, --save-model and --suspects out."
        )
    like, model = saving.read_model(options.model)
    for flag in ("regression", "multilabel"):
        value = getattr(like, flag)
        if getattr(options, flag) not in (None, value):
            raise ValueError(f"--{flag} contradicts the model. Leave that flag out.")
        setattr(options, flag, value)
    for flag, value in like.file_flags.items():
        if flag not in REMEMBERED_COLUMNS and not getattr(options, flag):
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


def _with_uncertainty(prediction: Prediction, options: Namespace) -> list[Tensor]:
    """The scores, and then the lower and the upper bounds or any sets."""
    scores, coverage = prediction.scores, options.coverage
    if options.sets:
        return [scores, prediction_sets(prediction, coverage, per_class=False)]
    if not options.regression:
        return [scores]
    if known_errors(prediction) < labels_needed(coverage):
        return _without_bounds(scores, coverage)
    return [scores, *intervals(prediction, coverage)]


def _by_method(
    named: "NamedGraph",
    problem: Problem,
    method: Method,
    options: Namespace,
    lists: "list[pandas.DataFrame]",
) -> list[Tensor]:
    """As :func:`_with_uncertainty`. It adds the suspects to the ``lists`` that are printed."""
    from pyg_relprop.cli.results import suspect_table

    labels = problem.train

    def refit(shown: Labels) -> Tensor:
        return method.apply(replace(problem, train=shown)).scores

    if method.name in _SAVED_METHODS:
        for_any_graph = bool(options.save_model or options.sets)
        training = train(problem, for_any_graph=for_any_graph)
        if options.suspects:
            rows = held_out_rows(training)
            table = suspect_table(named, labels, rows, doubts(rows, labels))
            lists.append(table[: options.suspects])
        if options.save_model:
            signature = replace(Signature.of(problem), file_flags=named.flags)
            signature = replace(signature, class_names=tuple(named.class_names))
            saving.write_model(options.save_model, signature, training.model)
        return _with_uncertainty(training, options)
    with stage("", 0.25 if options.regression else 1):
        scores = refit(labels)
    if not options.regression:
        return [scores]
    if labels.given.sum(0).min() < labels_needed(options.coverage):
        return _without_bounds(scores, options.coverage)
    seed, coverage = options.seed, options.coverage
    return [scores, *intervals_by_refitting(scores, refit, labels, seed, coverage)]


def _problem(
    named: "NamedGraph", data: LabelledGraph, uses_features: bool, options: Namespace
) -> Problem:
    labels = data.labels
    features = data.features if uses_features else Features(labels.num_nodes)
    problem = problem_of(data.graph, features, labels, options.seed)
    problem, parts = replace(problem, cohorts=data.cohorts), named.nodes.parts
    if named.nodes.base is not None:
        width = options.like.num_classes if options.like else labels.num_classes
        like = replace(labels, num_classes=width)
        base = read_base(named.nodes.base, options.base_held_out, like)
        problem = replace(problem, base=base)
    if problem.base and not problem.base.held_out and not options.like:
        is_val = None if parts is None else torch.from_numpy(parts == 1)[labels.index]
        if is_val is None or not is_val.any():
            raise ValueError(
                "--base needs labels that its model was not trained on, to tell how far to "
                "trust it. Mark them as val in a split column, or pass --base-held-out."
            )
        return replace(problem, train=labels.subset(~is_val), val=labels.subset(is_val))
    if parts is not None:
        tell("relprop: note: predict learns from all labels, whatever their split.")
    return problem


def _without_bounds(values: Tensor, coverage: float) -> list[Tensor]:
    needed = labels_needed(coverage)
    tell(
        f"relprop: note: the bounds are empty, since they need {needed:,} known values."
    )
    return [values, *[values * torch.nan] * 2]
