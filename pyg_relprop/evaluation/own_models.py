"""Runs users' own layers and functions as methods."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, update_wrapper
from numbers import Integral
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module
from torch_geometric.data import Data
from torch_geometric.utils import index_to_mask

from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Outcome, Problem
from pyg_relprop.inputs.arrays import ArrayLike, as_dense
from pyg_relprop.inputs.labels.scores import by_name, read_scores, two_columns
from pyg_relprop.inputs.nodes import scores_by_position
from pyg_relprop.nn.base import Propagation
from pyg_relprop.references.training import count_parameters
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.torch_state import CPU, plain_torch, seeded


def run_layer(layer: Propagation, problem: Problem) -> Outcome:
    """Through its call, so that its own options and hooks apply."""

    @plain_torch()
    def predict(asked: Problem) -> Tensor:
        y = _shown_labels(asked)
        if y.dim() == 1:
            y = y.to(asked.train.dtype)  # Sets the precision, as for the other rows.
        options = {}
        if "val_mask" in inspect.signature(layer.forward).parameters:
            options["val_mask"] = _mask(asked, asked.val.index)
        scores = layer(y, asked.graph, _mask(asked, asked.train.index), **options)
        return scores.reshape(len(y), -1)

    return Outcome(predict(problem), predict, layer.count_parameters(problem.train))


def run_finished(runs: Sequence[ArrayLike], problem: Problem) -> Outcome:
    """In an inductive split too, they are the scores of the whole graph."""
    predict = partial(_read_output, runs[problem.run])
    scores = torch.empty(0) if problem.is_inductive else predict(problem)
    return Outcome(scores, predict, None)


def required_arguments(function: Callable[..., object]) -> list[str]:
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def run_function(function: Callable[..., Any], problem: Problem) -> Outcome:
    """It returns scores, or a fitted model: a function from the data to scores."""
    with suppress(ValueError):  # Compiled functions may have no signature.
        if "run" in required_arguments(function)[1:]:
            function = update_wrapper(partial(function, run=problem.run), function)
    fitted = _call(function, problem)
    if callable(fitted):
        function, fitted = fitted, _call(fitted, problem)
    elif problem.is_inductive and not isinstance(function, Module):
        raise UnusableSetting(
            "scores only the graph that it is fitted on. Let it return a function from "
            "the data to scores"
        )
    size = getattr(function, "num_parameters", None)
    if isinstance(function, Module):
        size = count_parameters(function)
    return Outcome(
        _read_output(fitted, problem),
        lambda other: _read_output(_call(function, other), other),
        int(size) if isinstance(size, Integral) else None,
    )


def _call(function: Callable[[Data], Any], problem: Problem) -> Any:
    """In the caller's torch state, which their model may rely on."""
    with plain_torch():
        data = as_data(problem)
    # The function may bring its own GPU. Seeding one that is not running starts nothing.
    gpu = torch.device("cuda") if torch.cuda.is_initialized() else CPU
    with seeded(problem.seed, gpu):
        torch.cuda.manual_seed(problem.seed)
        return function(data)


@plain_torch()
def _read_output(output: ArrayLike, problem: Problem) -> Tensor:
    output = scores_by_position(output, problem.node_names)
    scores = as_dense(by_name(output, problem.class_names), "scores")
    count = problem.graph.num_nodes
    labelled = problem.graph.labelled_type
    if labelled is not None and scores.shape[:1] == labelled.shape:
        whole = scores.new_zeros(count, *scores.shape[1:])
        scores = whole.index_copy(0, labelled.to(scores.device), scores)
    if isinstance(problem.train, Values):
        scores = as_columns(scores, problem.train)
    elif scores.shape[1:] in ((), (1,)) and scores.numel() == count:
        scores = _from_one_output(scores, problem)
    scores, train = read_scores(scores, count), problem.train
    if not train.multilabel and scores.size(1) <= (highest := int(train.classes.max())):
        raise ValueError(
            f"The scores have {scores.size(1)} columns, but the classes count from 0 to {highest}. "
            "Return a column for each."
        )
    return scores.to(problem.graph.device)


def _from_one_output(output: Tensor, problem: Problem) -> Tensor:
    count = max(part.num_classes for part in (problem.train, problem.val) if part)
    if count > 2 or (problem.train.multilabel and count > 1):
        raise ValueError(
            f"The scores have the shape {list(output.shape)}, but there are {count} "
            "classes. Return a column for each."
        )
    return two_columns(output) if count == 2 else output.reshape(-1, 1)


def as_columns(output: object, values: Values) -> Tensor:
    shape = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
    wanted = [values.num_nodes, values.num_classes]
    if isinstance(output, Tensor) and wanted in (shape, [*shape, 1]):
        return output.reshape(wanted)
    raise ValueError(
        f"The model must return values of shape {wanted}, but gave {shape}."
    )


def _mask(problem: Problem, nodes: Tensor) -> Tensor:
    return index_to_mask(nodes, problem.graph.num_nodes)


def _shown_labels(problem: Problem) -> Tensor:
    """One row a node, unknown outside training and validation."""
    known = problem.train.y
    shape = problem.graph.num_nodes, *known.shape[1:]
    y = known.new_full(shape, problem.train.unknown)
    for part in (problem.train, problem.val):
        y[part.index] = part.y
    return y


def as_data(problem: Problem) -> Data:
    source, target, weight = problem.graph.edges
    y, further, x = _shown_labels(problem), problem.features.further, problem.features.x
    data = Data(**further() if further else {})
    data.x, data.y = None if x is None else x.to(y.device), y
    data.edge_index, data.edge_weight = torch.stack([source, target]).long(), weight
    for part in problem.features.of_edges if further else ():
        data.edge_attr = part.as_given().to(y.device)
    both = {
        "node_type": problem.graph.node_types,
        "edge_type": problem.graph.edge_types,
    }
    for name, types in both.items():
        if further is None and types is not None:  # They were merged from HeteroData.
            data[name] = types.numbers.long()
    data.train_mask = _mask(problem, problem.train.index)
    data.val_mask = _mask(problem, problem.val.index)
    data.num_nodes = len(y)
    labels = problem.train
    data.num_classes = labels.num_classes if labels.multilabel else int(y.max()) + 1
    return data.apply(lambda value: value.detach().clone())
