"""Trains users' own networks with the loop of the baselines."""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from itertools import product
from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.nn import Module
from torch.nn.parameter import is_lazy
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

from pyg_relprop.core.labels import Values
from pyg_relprop.core.nodes import mask_of
from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.evaluation.own_models import as_columns, as_data, required_arguments
from pyg_relprop.references.features import scaled_features
from pyg_relprop.references.graphs import ONE_WAY, REVERSED, UNDIRECTED
from pyg_relprop.references.training import GRID, Bound, train
from pyg_relprop.references.tuning import tune
from pyg_relprop.utils.checks import (
    check_choice,
    check_count,
    check_fraction,
    check_several,
)
from pyg_relprop.utils.errors import UnusableSetting

# The values to try, for the training loop and for a constructor.
Training: TypeAlias = dict[str, list[object]]

# What constructors call the sizes that only the data knows.
_SIZES = {
    name: size
    for size, names in {
        "features": "in_channels in_dim in_feats in_features in_size input_dim input_size "
        "nfeat n_features num_features num_node_features",
        "classes": "out_channels out_dim out_feats out_features out_size output_dim "
        "output_size nclass n_classes num_classes",
        "nodes": "num_nodes n_nodes",
    }.items()
    for name in names.split()
}
_SETTINGS: dict[str, Callable[[str, object], object]] = {
    "learning_rate": partial(check_fraction, allow_zero=False),
    "weight_decay": check_fraction,
    "input_dropout": check_fraction,
    "epochs": check_count,
    "patience": check_count,
}


def is_network(item: Callable[..., object], training: Training) -> bool:
    """A module to train, its class, or a function that builds one from the sizes."""
    if isinstance(item, Module):
        # A finished model, which maps the data to scores, is an ordinary function.
        is_finished = not item.training and len(required_arguments(item.forward)) == 1
        return not is_finished and any(p.requires_grad for p in item.parameters())
    inner = item.func if isinstance(item, partial) else item
    given = {*_SIZES, *training}
    if inspect.isclass(inner) and issubclass(inner, Module):
        if missing := [name for name in required_arguments(item) if name not in given]:
            raise TypeError(
                f"{inner.__name__} needs {' and '.join(missing)}. Pass functools.partial("
                f"{inner.__name__}, {', '.join(f'{name}=...' for name in missing)})."
            )
        return True
    required = required_arguments(item) if inspect.isfunction(inner) else []
    return bool(required) and set(required) <= given


def read_training(given: Mapping[str, object] | None) -> Training:
    training = {}
    for key, values in (given or {}).items():
        # A near miss is a misspelling, and no argument of a constructor.
        if get_close_matches(key.lower(), _SETTINGS, cutoff=0.85):
            key = check_choice("training setting", key, _SETTINGS)
        check = _SETTINGS.get(key, lambda _, value: value)
        training[key] = [check(key, value) for value in check_several(key, values)]
    return training


def _constructor_takes(item: Callable[..., object], name: str) -> bool:
    accepted = {} if isinstance(item, Module) else inspect.signature(item).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in accepted.values())
    return takes_any or name in accepted


def check_taken(training: Training, networks: Sequence[Callable[..., object]]) -> None:
    for name in training.keys() - _SETTINGS.keys():
        if not any(_constructor_takes(network, name) for network in networks):
            raise ValueError(
                f"Unknown training setting {name!r}. Name an argument of your model's "
                f"constructor, or one of: {', '.join(_SETTINGS)}."
            )


def settings_for(network: Callable[..., object], training: Training) -> list[Params]:
    """The usual two, with each combination of the values that apply to a network."""
    names = [n for n in training if n in _SETTINGS or _constructor_takes(network, n)]
    settings = []
    for row, usual in product(product(*map(training.__getitem__, names)), GRID):
        if (setting := usual | dict(zip(names, row, strict=True))) not in settings:
            settings.append(setting)
    return settings


def run_network(
    given: Callable[..., Any], grid: list[Params], problem: Problem
) -> Outcome:
    data = _prepared(problem, problem)

    def fit(held: Problem, edges: str, /, **setting: Any) -> Outcome:
        how = {name: setting.pop(name) for name in _SETTINGS if name in setting}
        if isinstance(given, Module):
            model = _reset(given)
        else:
            model = _build(partial(given, **setting), data, problem)

        def bind(asked: Problem) -> Bound:
            whole = data if asked.graph is problem.graph else _prepared(asked, problem)
            forward = _forward(model, _shown(whole, asked, edges))
            nothing = torch.empty(whole.num_nodes, 0, device=asked.graph.device)
            x = nothing if whole.x is None else whole.x
            return x, lambda x: _logits(forward(x), asked)

        return train(held, model, bind, **how)

    return tune(problem, grid, fit, ONE_WAY, refit=False)


def _prepared(problem: Problem, fitted_on: Problem) -> Data:
    data = as_data(problem)
    if data.x is not None or problem.features.of_edges:
        data.x = scaled_features(problem, fitted_on)
    if data.edge_weight is not None:
        data.edge_weight = (data.edge_weight / data.edge_weight.mean()).float()
    return data


def _build(make: Callable[..., Module], data: Data, problem: Problem) -> Module:
    sizes = {"features": data.num_node_features, "nodes": data.num_nodes}
    sizes["classes"] = problem.train.num_classes
    stated = getattr(make, "keywords", {})
    names = inspect.signature(make).parameters.keys() & _SIZES.keys() - stated.keys()
    if data.x is None and any(_SIZES[name] == "features" for name in names):
        raise UnusableSetting("needs node features")
    if problem.is_inductive and any(_SIZES[name] == "nodes" for name in names):
        raise UnusableSetting("is built for the nodes of one graph")
    return make(**{name: sizes[_SIZES[name]] for name in names})


@torch.no_grad()
def _reset(given: Module) -> Module:
    """A copy with new weights. Frozen ones are kept, since training could not restore them."""
    model = copy.deepcopy(given).cpu()
    weights = {name: p for name, p in model.named_parameters() if not is_lazy(p)}
    for weight in weights.values():
        if weight.requires_grad:
            weight.fill_(torch.nan)
    for module in reversed(list(model.modules())):  # A parent has the last word.
        getattr(module, "reset_parameters", lambda: None)()
    missed = [name for name, weight in weights.items() if weight.isnan().any()]
    for name, weight in weights.items():
        if name in missed or not weight.requires_grad:
            weight.copy_(given.get_parameter(name))
    if missed:
        warnings.warn(
            f"No reset_parameters() of {type(given).__name__} sets {', '.join(missed)}, so "
            "each run starts from the present values. Pass the class to avoid that.",
            stacklevel=2,
        )
    return model


def _shown(data: Data, problem: Problem, edges: str) -> Data:
    """The data on one form of the graph, with the training labels alone."""
    data = copy.copy(data)
    data.train_mask = mask_of(problem.train.index, data.num_nodes)
    data.y = data.y.clone()
    data.y[~data.train_mask] = problem.train.unknown
    if edges == REVERSED:
        data.edge_index = data.edge_index.flip(0)
    elif edges == UNDIRECTED and problem.graph.is_directed:
        names = [name for name in data.edge_attrs() if name != "edge_index"]
        names = [name for name in names if isinstance(data[name], Tensor)]
        values = [data[name] for name in names]
        data.edge_index, values = to_undirected(
            data.edge_index, values, len(data.y), "max"
        )
        data.update(dict(zip(names, values, strict=True)))
    return data


def _forward(model: Module, data: Data) -> Callable[[Tensor], object]:
    """Arguments go by their names. Unknown ones are taken for ``x`` and ``edge_index``."""
    required = required_arguments(model.forward)
    if len(required) == 1 and required[0] in ("data", "batch", "graph", "g"):
        has_x = data.x is not None
        return lambda x: model(copy.copy(data).update({"x": x} if has_x else {}))
    accepted = inspect.signature(model.forward).parameters
    sources = {name: name for name in accepted if name in data}
    # PyG's models take an edge_attr even where their layers have no weights for one.
    widths = (getattr(module, "edge_dim", 0) for module in model.modules())
    if "edge_attr" not in required and None in set(widths):
        sources.pop("edge_attr", None)
    if not accepted.keys() - {"args", "kwargs"}:  # As PyG's Sequential has it.
        return lambda x: model(x, data.edge_index)
    spare = [name for name in ("x", "edge_index") if name not in accepted]
    for name in required:
        if name == "x" and data.x is None:
            raise UnusableSetting("needs node features")
        if name not in sources and name != "edge_weight":
            if not spare:
                raise TypeError(
                    f"{type(model).__name__}.forward needs {name}, which the data lacks. "
                    f"Set data.{name}, or give it a default."
                )
            sources[name] = spare.pop(0)
    fixed = dict.fromkeys(required)
    fixed |= {name: data[key] for name, key in sources.items() if key in data}
    varied = [name for name, key in sources.items() if key == "x"]
    return lambda x: model(**fixed | dict.fromkeys(varied, x))


def _logits(output: object, problem: Problem) -> Tensor:
    labels = problem.train
    if isinstance(labels, Values):
        return as_columns(output, labels)
    nodes, classes = labels.num_nodes, labels.num_classes
    if isinstance(logits := output, Tensor):
        if logits.shape in ((nodes,), (nodes, 1)):
            logits = logits.reshape(-1, 1)
            if classes == 2 and not labels.multilabel:
                logits = torch.cat([torch.zeros_like(logits), logits], dim=1)
        if logits.shape[:-1] == (nodes,) and logits.size(1) >= classes:
            return logits
    shape = list(output.shape) if isinstance(output, Tensor) else type(output).__name__
    raise ValueError(
        f"The model must return logits of shape [{nodes}, {classes}], but gave {shape}."
    )
