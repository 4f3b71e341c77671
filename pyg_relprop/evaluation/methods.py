"""The methods of a comparison: ours, the baselines and users' own."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from torch import Tensor

from pyg_relprop.auto import AutoPropagate
from pyg_relprop.auto.ablation import NO_ABLATION, Ablation
from pyg_relprop.auto.training import train
from pyg_relprop.auto.uses.settings import settings_of
from pyg_relprop.core.features import Features
from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Outcome, Params, Problem, for_each_metric
from pyg_relprop.evaluation.own_models import run_finished, run_function, run_layer
from pyg_relprop.evaluation.own_networks import (
    Training,
    check_taken,
    is_network,
    run_network,
    settings_for,
)
from pyg_relprop.evaluation.walk_means import mean_along_walks
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.labels.base import read_base
from pyg_relprop.nn.base import FITS_ITS_GRAPH, Propagation
from pyg_relprop.nn.blockmodel import SupervisedBlockmodel
from pyg_relprop.nn.cosine import CosinePropagate
from pyg_relprop.nn.ghost_edges import GhostEdges
from pyg_relprop.nn.linbp import LinBP
from pyg_relprop.nn.one_step import OneStepPropagate
from pyg_relprop.nn.two_step import TwoStepPropagate
from pyg_relprop.nn.walk import WalkPropagation
from pyg_relprop.references import (
    gnns,
    linear,
    links_only,
    relational,
    smoothing,
    trees,
)
from pyg_relprop.selection.search import select_and_score
from pyg_relprop.utils.checks import check_choice, is_several
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.torch_state import float32_default, plain_torch

_SCIKIT_LEARN = "sklearn.ensemble", "sklearn.linear_model"


@dataclass(frozen=True)
class Method:
    """One method of a comparison.

    Attributes:
        is_random: It follows the seed.
        chooses: It chooses settings, and so follows the seed where it has to draw its own
            held-out nodes.
        only_spreads_labels: It knows nothing of a node that no label reaches.
        transductive: Why it cannot predict nodes that were absent while it was fitted.
        base: The method whose scores it refines. Its ``run`` then also takes that ``Outcome``.
        spares_nodes: It can score the ``wanted`` nodes of a problem alone.
        is_shared: Another method refines its scores, so they are kept.
        recipe: The name by which it was asked for, if it is all our own code.
        finished_runs: How many arrays of scores the user gave for it or for its base.
        also_tuned: What it chooses beside the settings that it lists. ``None`` is unknown.
        libraries: Those that it imports while it runs.
        network: A user's model that it trains, or what builds that.
    """

    name: str
    run: Callable[..., Outcome]
    uses_features: bool = False
    is_random: bool = False
    is_oracle: bool = False
    chooses: bool = False
    takes_types: bool = False
    takes_edge_features: bool = False
    predicts_classes: bool = True
    predicts_values: bool = False
    only_spreads_labels: bool = False
    transductive: str = ""
    base: "Method | None" = None
    spares_nodes: bool = False
    is_shared: bool = False
    recipe: str = ""
    finished_runs: int = 0
    also_tuned: str | None = None
    libraries: tuple[str, ...] = ()
    network: Callable[..., object] | None = None

    def apply(self, problem: Problem, *base: Outcome) -> Outcome:
        if isinstance(problem.train, Values) and not self.predicts_values:
            raise UnusableSetting("predicts classes, not values")
        if not isinstance(problem.train, Values) and not self.predicts_classes:
            raise UnusableSetting('predicts values, which needs a metric such as "r2"')
        if problem.is_inductive and self.transductive:
            raise UnusableSetting(self.transductive)
        return self.run(problem, *base)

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


def _shielded(run: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """From the caller's torch state, also when it predicts later."""

    def shield(function: Callable) -> Callable:
        return plain_torch()(float32_default()(function))

    def guard(outcome: Outcome) -> Outcome:
        others = {name: guard(own) for name, own in outcome.by_metric.items()}
        predict = outcome.predict and shield(outcome.predict)
        return replace(outcome, predict=predict, by_metric=others)

    return lambda problem, *base: guard(shield(run)(problem, *base))


def _run_auto(
    seed: int | None,
    uses_features: bool,
    ablation: Ablation,
    problem: Problem,
    base: Outcome | None = None,
) -> Outcome:
    def shown(asked: Problem) -> Problem:
        if base is not None:
            scores = base.scores_of(replace(asked, wanted=None), problem)
            said = read_base(scores, False, asked.train)
            asked = replace(asked, base=said)
        features = Features(asked.graph.num_nodes)
        if uses_features:
            features = asked.features.required()
        asked = replace(asked, features=features)
        return asked if seed is None else replace(asked, seed=seed)

    if base is not None and not problem.val:
        raise UnusableSetting(
            "needs validation nodes, to tell how far to trust its base"
        )
    given = shown(problem)
    training = train(given, for_any_graph=problem.is_inductive, ablation=ablation)
    model, theirs = training.model, base.num_parameters if base else 0
    size = None if theirs is None else model.num_parameters + theirs
    params, tried = (base.params, base.tried) if base else ({}, ())

    def predict(other: Problem) -> Tensor:
        return model.predict(shown(other)).scores

    return Outcome(training.scores, predict, size, params, tried, settings_of(model))


def _auto(
    name: str,
    *,
    uses_features: bool = False,
    seed: int | None = None,
    ablation: Ablation = NO_ABLATION,
) -> Method:
    run = _shielded(partial(_run_auto, seed, uses_features, ablation))
    method = Method(name, run, uses_features, seed is None, chooses=seed is None)
    tuned = "its final prediction, among a fixed list of candidates"
    method = replace(method, also_tuned=tuned, libraries=_SCIKIT_LEARN)
    return _versatile(replace(method, spares_nodes=True))


def _run_selected(layer: type[Propagation], fixed: Params, problem: Problem) -> Outcome:
    options: dict[str, Any] = dict(fixed)
    accepted = inspect.signature(layer).parameters
    if isinstance(problem.train, Values):
        assert issubclass(layer, WalkPropagation)
        return mean_along_walks(layer, options, problem)
    if problem.train.multilabel:
        if "multilabel" not in accepted:
            raise UnusableSetting("needs one class a node")
        options["multilabel"] = True
    if "seed" in accepted:
        options.setdefault("seed", problem.seed)
    return for_each_metric(problem, partial(select_and_score, layer, problem, options))


def selected(name: str, layer: type[Propagation], **options: Any) -> Method:
    """A method whose parameters are chosen on validation nodes, or by cross-validation."""
    if issubclass(layer, AutoPropagate):
        stated = layer(**options)
        seed = stated.seed if "seed" in options else None
        return _auto(name, seed=seed, ablation=stated.ablation)
    run = _shielded(partial(_run_selected, layer, options))
    is_random = "seed" in inspect.signature(layer).parameters and "seed" not in options
    method = Method(name, run, is_random=is_random, chooses=True, also_tuned="")
    is_walk = issubclass(layer, WalkPropagation)
    return replace(method, only_spreads_labels=True, predicts_values=is_walk)


def _baseline(name: str, run: Callable[[Problem], Outcome], **traits: Any) -> Method:
    return replace(Method(name, _shielded(run), chooses=True, also_tuned=""), **traits)


_OF_EACH_NODE = "has weights for each node of the graph that it is fitted on"
_trained = partial(
    _baseline, uses_features=True, is_random=True, also_tuned="the epoch"
)
_estimator = partial(_baseline, libraries=_SCIKIT_LEARN)
METHODS = {
    method.name: method
    for method in (
        _auto("auto"),
        selected("two-step", TwoStepPropagate),
        selected("cosine", CosinePropagate),
        selected("one-step", OneStepPropagate),
        selected("linbp", LinBP),
        selected("linbp-identity", LinBP, affinity="identity"),
        selected("ghost", GhostEdges),
        selected("blockmodel", SupervisedBlockmodel),
        _baseline(
            "majority", links_only.majority_class, predicts_values=True, chooses=False
        ),
        _baseline(
            "label-propagation", links_only.label_propagation, only_spreads_labels=True
        ),
        _estimator("link", linear.link, transductive=_OF_EACH_NODE),
        _trained("mlp", gnns.mlp, predicts_values=True),
        _trained("gcn", gnns.gcn, predicts_values=True),
        _trained("graphsage", gnns.graphsage, predicts_values=True),
        _trained("linkx", gnns.linkx, transductive=_OF_EACH_NODE),
        _trained("correct-and-smooth", smoothing.correct_and_smooth),
        _auto("auto-features", uses_features=True),
        _estimator("sgc", linear.sgc, uses_features=True),
        _estimator(
            "boosted-trees",
            trees.boosted_trees,
            uses_features=True,
            is_random=True,
            predicts_values=True,
        ),
        _trained(
            "rgcn",
            relational.rgcn,
            takes_types=True,
            transductive="is built for the nodes and relations of one graph",
        ),
    )
}
REFINERS = "auto", "auto-features", "correct-and-smooth"
DEFAULT_METHODS = ("auto", "two-step", "cosine", "label-propagation", "majority")
# The majority of values is their mean.
NAMED = METHODS | {"mean": replace(METHODS["majority"], name="mean")}
DEFAULT_FOR_VALUES = ("auto", "two-step", "one-step", "mean")


def resolve_methods(
    methods: object, regression: bool, training: Training
) -> list[Method]:
    """Users' own networks are trained with each combination of the ``training`` values."""
    if regression and methods is DEFAULT_METHODS:
        methods = DEFAULT_FOR_VALUES
    elif isinstance(methods, str) and methods == "all":
        methods = ["mean" if regression and n == "majority" else n for n in METHODS]
    elif isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    is_many = isinstance(methods, Iterable) and not callable(methods)
    items: Any = methods if is_many else [methods]
    resolved: list[Method] = []
    for item in items.items() if isinstance(items, Mapping) else items:
        is_pair = isinstance(item, Sequence) and is_several(item) and len(item) == 2
        is_titled = isinstance(items, Mapping) or (is_pair and not is_several(item[0]))
        title, given = item if is_titled else (None, item)
        if isinstance(given, str) and "+" in given:
            found = _refined(given, resolved)
        else:
            found = _resolve(given, training)
        resolved.append(replace(found, name=str(title)) if is_titled else found)
    networks = [method.network for method in resolved if method.network is not None]
    check_taken(training, networks)
    if not resolved:
        raise ValueError(f"No method is given. Choose from: {', '.join(METHODS)}.")
    return resolved


def _refined(name: str, earlier: list[Method]) -> Method:
    """As in "gcn+auto". An ``earlier`` row of the first name is marked as shared."""
    first, _, second = (part.strip() for part in name.rpartition("+"))
    refiner = METHODS[check_choice("method after +", second, REFINERS)]
    rows = {method.name: place for place, method in enumerate(earlier)}
    if first not in rows:
        first = check_choice("method before +", first, [*NAMED, *rows])
    if first in rows:
        earlier[rows[first]] = replace(earlier[rows[first]], is_shared=True)
    base = earlier[rows[first]] if first in rows else _resolve(first, {})
    is_known, is_auto = base.also_tuned is not None, "auto" in second
    tuned = filter(None, (base.also_tuned, refiner.also_tuned if is_auto else ""))
    return replace(
        refiner,
        name=name,
        recipe=base.recipe and f"{base.recipe}+{second}",
        finished_runs=base.finished_runs,
        also_tuned=", ".join(tuned) if is_known else None,
        libraries=base.libraries + refiner.libraries,
        base=base,
        uses_features=base.uses_features or second == "auto-features",
        is_random=True,
        is_oracle=base.is_oracle,
        only_spreads_labels=base.only_spreads_labels,
    )


def _resolve(item: Any, training: Training) -> Method:
    if isinstance(item, str):
        return replace(NAMED[name := check_choice("method", item, NAMED)], recipe=name)
    if (isinstance(item, Sequence) or getattr(item, "ndim", 0) == 3) and len(item):
        method = Method("scores", partial(run_finished, item), finished_runs=len(item))
        return replace(method, uses_features=True, predicts_values=True)
    inner = item.func if isinstance(item, partial) else item
    name = getattr(inner, "__name__", type(inner).__name__)
    if inspect.isclass(inner) and issubclass(inner, Propagation):
        bound = inspect.signature(inner).bind_partial(*getattr(item, "args", ()))
        stated = bound.arguments | getattr(item, "keywords", {})
        is_oracle = isinstance(stated.get("affinity"), Tensor)
        return replace(selected(name, inner, **stated), is_oracle=is_oracle)
    if type(item) is AutoPropagate:
        method = _auto(repr(item), seed=item.seed, ablation=item.ablation)
        values = item.regression
        return replace(method, predicts_values=values, predicts_classes=not values)
    if isinstance(item, Propagation):
        is_oracle = isinstance(getattr(item, "affinity", None), Tensor)
        return Method(
            "LinBP" if is_oracle else repr(item),
            partial(run_layer, item),
            is_oracle=is_oracle,
            predicts_classes=not item.regression,
            predicts_values=item.regression,
            only_spreads_labels=True,
            transductive=FITS_ITS_GRAPH * item.is_transductive,
        )
    if not callable(item):
        raise TypeError(
            "A method is a name, a layer, a model, a function of the data, or a list with the "
            f"scores of each run, got {item!r:.80}."
        )
    uses_features = getattr(item, "uses_features", True)
    if is_network(item, training):
        run = partial(run_network, item, settings_for(item, training))
        method = _trained(name, run, uses_features=uses_features, network=item)
        return _versatile(method)
    run = partial(run_function, item)
    return _versatile(Method(name, run, uses_features, is_random=True))
