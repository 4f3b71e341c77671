"""The methods of a comparison: ours, the references and users' own."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from pyg_relprop.auto import AutoPropagate
from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Outcome, Params, Problem
from pyg_relprop.evaluation.own_models import run_function, run_layer
from pyg_relprop.evaluation.own_networks import is_network, run_network
from pyg_relprop.evaluation.walk_means import mean_along_walks
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.nn.base import Propagation
from pyg_relprop.nn.blockmodel import SupervisedBlockmodel
from pyg_relprop.nn.cosine import CosinePropagate
from pyg_relprop.nn.ghost_edges import GhostEdges
from pyg_relprop.nn.linbp import LinBP
from pyg_relprop.nn.one_step import OneStepPropagate
from pyg_relprop.nn.two_step import TwoStepPropagate
from pyg_relprop.nn.walk import WalkPropagation
from pyg_relprop.references import gnns, linear, links_only, relational, trees
from pyg_relprop.selection.search import select_and_score
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.torch_state import float32_default, plain_torch


@dataclass(frozen=True)
class Method:
    """``is_random`` methods follow the seed.

    Those that ``choose`` settings do too where they have to draw their own held-out nodes.
    """

    name: str
    run: Callable[[Problem], Outcome]
    uses_features: bool = False
    is_random: bool = False
    is_oracle: bool = False
    chooses: bool = False
    takes_types: bool = False
    takes_edge_features: bool = False
    predicts_values: bool = False

    def apply(self, problem: Problem) -> Outcome:
        if isinstance(problem.train, Values) and not self.predicts_values:
            raise UnusableSetting("predicts classes, not values")
        return self.run(problem)

    def also_given(self, data: LabelledGraph) -> list[str]:
        """What a row gets beside the links and the nodes' own features."""
        features = data.features
        takes_edges = self.takes_edge_features or features.is_averaged
        given = {
            "node and edge types": self.takes_types and data.graph.is_typed,
            "edge features": self.uses_features and takes_edges and features.of_edges,
        }
        return [name for name, is_given in given.items() if is_given]


def _versatile(method: Method) -> Method:
    return replace(
        method, takes_types=True, takes_edge_features=True, predicts_values=True
    )


@plain_torch()
def _run_selected(
    layer: type[Propagation], fixed: Params, uses_features: bool, problem: Problem
) -> Outcome:
    options: dict[str, Any] = dict(fixed)
    accepted = inspect.signature(layer).parameters
    if isinstance(problem.train, Values):
        if issubclass(layer, WalkPropagation):
            return mean_along_walks(layer, options, problem)
        options["regression"] = True
    elif problem.train.multilabel:
        if "multilabel" not in accepted:
            raise UnusableSetting("needs one class a node")
        options["multilabel"] = True
    if "seed" in accepted:
        options.setdefault("seed", problem.seed)
    return select_and_score(layer, problem, options, uses_features)


def selected(
    name: str,
    layer: type[Propagation],
    *,
    uses_features: bool = False,
    **options: object,
) -> Method:
    """A method whose parameters are chosen on validation nodes, or by cross-validation."""
    run = partial(_run_selected, layer, options, uses_features)
    is_random = "seed" in inspect.signature(layer).parameters and "seed" not in options
    method = Method(name, run, uses_features, is_random, chooses=True)
    method = replace(method, predicts_values=issubclass(layer, WalkPropagation))
    return _versatile(method) if issubclass(layer, AutoPropagate) else method


def _reference(
    name: str,
    run: Callable[[Problem], Outcome],
    *,
    uses_features: bool = False,
    is_random: bool = False,
    values: bool = False,
) -> Method:
    shielded = plain_torch()(float32_default()(run))
    return Method(
        name, shielded, uses_features, is_random, chooses=True, predicts_values=values
    )


_trained = partial(_reference, uses_features=True, is_random=True)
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
        selected("blockmodel", SupervisedBlockmodel),
        replace(
            _reference("majority", links_only.majority_class, values=True),
            chooses=False,
        ),
        _reference("label-propagation", links_only.label_propagation),
        _reference("link", linear.link),
        _trained("mlp", gnns.mlp, values=True),
        _trained("gcn", gnns.gcn, values=True),
        _trained("graphsage", gnns.graphsage, values=True),
        _trained("linkx", gnns.linkx),
        _trained("correct-and-smooth", gnns.correct_and_smooth),
        selected("auto-features", AutoPropagate, uses_features=True),
        _reference("sgc", linear.sgc, uses_features=True),
        _trained("boosted-trees", trees.boosted_trees, values=True),
        replace(_trained("rgcn", relational.rgcn), takes_types=True),
    )
}
DEFAULT_METHODS = ("auto", "two-step", "cosine", "label-propagation", "majority")
# The majority of values is their mean.
NAMED = METHODS | {"mean": replace(METHODS["majority"], name="mean")}
DEFAULT_FOR_VALUES = ("auto", "two-step", "one-step", "mean")


def resolve_methods(methods: object, regression: bool) -> list[Method]:
    if regression and methods is DEFAULT_METHODS:
        methods = DEFAULT_FOR_VALUES
    elif isinstance(methods, str) and methods == "all":
        methods = ["mean" if regression and n == "majority" else n for n in METHODS]
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    is_many = isinstance(methods, Iterable) and not callable(methods)
    items: Any = methods if is_many else [methods]
    resolved = [
        _resolve(item)
        for item in (items.items() if isinstance(items, Mapping) else items)
    ]
    if not resolved:
        raise ValueError(f"No method is given. Choose from: {', '.join(METHODS)}.")
    return resolved


def _resolve(item: object) -> Method:
    if isinstance(item, str):
        return NAMED[check_choice("method", item, NAMED)]
    if isinstance(item, tuple):
        name, method = item
        return replace(_resolve(method), name=str(name))
    inner = item.func if isinstance(item, partial) else item
    name = getattr(inner, "__name__", type(inner).__name__)
    if inspect.isclass(inner) and issubclass(inner, Propagation):
        stated = (
            inspect.signature(inner).bind_partial(*getattr(item, "args", ())).arguments
        )
        stated |= getattr(item, "keywords", {})
        is_oracle = isinstance(stated.get("affinity"), Tensor)
        return replace(selected(name, inner, **stated), is_oracle=is_oracle)
    if isinstance(item, Propagation):
        is_oracle = isinstance(getattr(item, "affinity", None), Tensor)
        return Method(
            "LinBP" if is_oracle else repr(item),
            partial(run_layer, item),
            is_oracle=is_oracle,
            takes_types=isinstance(item, AutoPropagate),
            predicts_values=item.regression,
        )
    if not callable(item):
        raise TypeError(
            f"A method is a name, a layer, a model or a function of the data, got {item!r}."
        )
    uses_features = getattr(item, "uses_features", True)
    if is_network(item):
        run = partial(run_network, item)
        return _versatile(_trained(name, run, uses_features=uses_features))
    run = partial(run_function, item)
    return _versatile(Method(name, run, uses_features, is_random=True))
