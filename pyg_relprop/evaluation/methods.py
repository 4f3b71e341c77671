"""The methods of a comparison: ours, the references and users' own."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from pyg_relprop.checks import check_choice
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation import gnns, references
from pyg_relprop.evaluation.references import Outcome
from pyg_relprop.evaluation.selection import select_and_score
from pyg_relprop.evaluation.task import Problem
from pyg_relprop.nn.auto import AutoPropagate
from pyg_relprop.nn.base import Propagation
from pyg_relprop.nn.blockmodel import SupervisedBlockmodel
from pyg_relprop.nn.cosine import CosinePropagate
from pyg_relprop.nn.ghost_edges import GhostEdges
from pyg_relprop.nn.linbp import LinBP
from pyg_relprop.nn.one_step import OneStepPropagate
from pyg_relprop.nn.two_step import TwoStepPropagate


@dataclass(frozen=True)
class Method:
    """``is_random`` methods are repeated even where there is only one split."""

    name: str
    run: Callable[[Problem], Outcome]
    uses_features: bool = False
    is_random: bool = False
    is_oracle: bool = False


def _run_selected(
    layer: type[Propagation], problem: Problem, **options: Any
) -> Outcome:
    data, accepted = problem.data, inspect.signature(layer).parameters
    if problem.multilabel:
        if "multilabel" not in accepted:
            raise UnusableSetting("needs one class a node")
        options["multilabel"] = True
    if "seed" in accepted:
        options["seed"] = problem.seed
    val = data.val_mask if data.val_mask.any() else None
    return select_and_score(
        layer,
        data.y,
        data.edge_index,
        data.train_mask,
        val,
        data.edge_weight,
        options,
        problem.metric,
        problem.seed,
    )


def selected(name: str, layer: type[Propagation], **options: Any) -> Method:
    """A method whose parameters are chosen on validation nodes, or by cross-validation."""
    is_oracle = isinstance(options.get("affinity"), Tensor)
    return Method(name, partial(_run_selected, layer, **options), is_oracle=is_oracle)


METHODS = {
    method.name: method
    for method in (
        selected("auto", AutoPropagate),
        selected("two-step", TwoStepPropagate),
        selected("cosine", CosinePropagate),
        selected("one-step", OneStepPropagate),
        selected("linbp", LinBP),
        selected("linbp-identity", LinBP, affinity="identity"),
        selected("ghost", GhostEdges),
        replace(selected("blockmodel", SupervisedBlockmodel), is_random=True),
        Method("majority", references.majority_class),
        Method("label-propagation", references.label_propagation),
        Method("link", references.link),
        Method("mlp", gnns.mlp, uses_features=True, is_random=True),
        Method("gcn", gnns.gcn, uses_features=True, is_random=True),
        Method("graphsage", gnns.graphsage, uses_features=True, is_random=True),
        Method("linkx", gnns.linkx, uses_features=True, is_random=True),
        Method(
            "correct-and-smooth",
            gnns.correct_and_smooth,
            uses_features=True,
            is_random=True,
        ),
    )
}
DEFAULT_METHODS = ("auto", "two-step", "cosine", "label-propagation", "majority")


def resolve_methods(methods: Any) -> list[Method]:
    if isinstance(methods, str):
        methods = (
            METHODS
            if methods == "all"
            else [name.strip() for name in methods.split(",") if name.strip()]
        )
        methods = list(methods)
    if not isinstance(methods, Iterable):
        methods = [methods]
    resolved = [
        _resolve(item)
        for item in (methods.items() if isinstance(methods, Mapping) else methods)
    ]
    if not resolved:
        raise ValueError(f"No method is given. Choose from: {', '.join(METHODS)}.")
    return resolved


def _resolve(item: Any) -> Method:
    if isinstance(item, str):
        return METHODS[check_choice("method", item, METHODS)]
    if isinstance(item, tuple):
        name, method = item
        return replace(_resolve(method), name=str(name))
    if inspect.isclass(item) and issubclass(item, Propagation):
        return selected(item.__name__, item)
    if isinstance(item, Propagation):
        is_oracle = isinstance(getattr(item, "affinity", None), Tensor)
        return Method(
            "LinBP" if is_oracle else repr(item),
            partial(_run_layer, item),
            is_oracle=is_oracle,
        )
    if not callable(item):
        raise TypeError(
            f"A method is a name, a layer or a function of the data, got {item!r}."
        )
    return Method(
        getattr(item, "__name__", type(item).__name__),
        lambda problem: (item(problem.data.clone()), {}),
        uses_features=getattr(item, "uses_features", True),
        is_random=True,
    )


def _run_layer(layer: Propagation, problem: Problem) -> Outcome:
    data = problem.data
    return layer(data.y, data.edge_index, data.train_mask, data.edge_weight), {}
