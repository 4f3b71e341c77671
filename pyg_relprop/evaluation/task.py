"""A data set as a comparison needs it: one graph, its splits and its metrics."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Metric, Problem
from pyg_relprop.datasets.catalog import Entry, entry_named, load_dataset, title_of
from pyg_relprop.datasets.ogb import import_ogb
from pyg_relprop.evaluation.protocols import published
from pyg_relprop.evaluation.protocols.altering import with_random_edges, without_nodes
from pyg_relprop.evaluation.protocols.random_splits import (
    Shares,
    draw_parts,
    warn_of_rare_classes,
)
from pyg_relprop.evaluation.protocols.shifts import shifted_split
from pyg_relprop.evaluation.request import Request
from pyg_relprop.inputs.dataset import LabelledGraph, Source, is_ogb, read_dataset
from pyg_relprop.inputs.dataset.splits import Split, make_split
from pyg_relprop.metrics.named import METRICS, usual_metric
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.torch_state import plain_torch

DEFAULT_RUNS = 5
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Task:
    """``split_rule`` says in words where the splits come from."""

    name: str
    data: LabelledGraph
    split_rule: str
    metrics: list[Metric]
    seeds: list[int]
    is_inductive: bool
    # Its splits or edges are ours, so no finished run can know them.
    is_drawn: bool = False
    # The latest split's graph without its test nodes, which its runs share.
    _shown: list[tuple[Split, Problem]] = field(default_factory=list, init=False)

    @plain_torch()
    def at(self, request: Request) -> "Task":
        """With the splits and the edges of one level of a curve."""
        data, rule = self.data, self.split_rule
        if request.draws_splits or not data.splits:
            shift = request.shift
            kind = f"splits shifted by {shift}" if shift else "random splits"
            data = _draw(data, request.shares, request)
            rule = f"{kind}, {request.shares}"
        elif data.splits[0].in_distribution:
            rule = "own shifted splits"
        if request.edge_noise:
            data = with_random_edges(data, request.edge_noise, request.seed)
            rule += f", {100 * request.edge_noise:g}% more edges at random"
        rule += ", inductive" * self.is_inductive
        is_drawn = self.is_drawn or data is not self.data
        return replace(self, data=data, split_rule=rule, is_drawn=is_drawn)

    def problem(self, split: Split, run: int) -> Problem:
        """With the times or groups that the split goes by, which a random one does not."""
        data, cohorts = self.data, {}
        for name, ranks in data.cohorts.items():
            train, test = ranks[split.train.index], ranks[split.test.index]
            is_new = test >= train.max() if name == "time" else ~torch.isin(test, train)
            if is_new[test >= 0].float().mean() > NEARLY_ALL:
                cohorts[name] = ranks
        given = data.graph, data.features, split.train, split.val, self._choosers(split)
        problem = Problem(*given, self.seeds[run], cohorts, self.is_inductive, run=run)
        classes, nodes = (data.names.get(kind, ()) for kind in ("classes", "nodes"))
        return replace(problem, class_names=[*classes], node_names=nodes)

    @plain_torch()
    def _choosers(self, split: Split) -> list[Metric]:
        """The metrics that are defined on the validation nodes, whatever their order."""
        found = []
        for metric in sorted(self.metrics, key=lambda metric: metric.name):
            with suppress(ValueError):
                if split.val and self.metrics[1:]:
                    metric.measure(split.val.rows().nan_to_num(), split.val)
                found.append(metric)
        return found or self.metrics

    @plain_torch()
    def problem_to_fit(self, split: Split, run: int) -> Problem:
        if not self.is_inductive:
            return self.problem(split, run)
        if not self._shown or self._shown[0][0] is not split:
            self._shown.clear()
            problem = without_nodes(self.problem(split, run), split.absent)
            self._shown.append((split, problem))
        return replace(self._shown[0][1], seed=self.seeds[run], run=run)


@plain_torch()
def open_dataset(given: Source | str, title: str | None, request: Request) -> Task:
    """All levels of a curve share it. It has only the splits that are not drawn."""
    name, is_named = title_of(given), isinstance(given, str)
    entry = entry_named(name)
    source = load_dataset(name, request.root, request.offline) if is_named else given
    if request.protocol == "default":
        data = _read(source, entry, request, own_splits=not request.draws_splits)
        rule, runs = "own splits", request.runs
    elif entry is None:
        raise ValueError(
            f"No published protocol is known for {title or name}. Pass a name that "
            f"`relprop datasets` lists, or leave {name_option('protocol')} out."
        )
    else:
        runs = request.runs or entry.published.runs
        data, rule = _as_published(source, entry, replace(request, runs=runs), is_named)
    _warn_of_unused(data, request)
    metrics = _choose_metrics(source, entry, data.labels, request)
    runs = runs or (len(data.splits) if len(data.splits) > 1 else DEFAULT_RUNS)
    seeds = list(range(request.seed, request.seed + runs))
    is_inductive = _is_inductive(data, entry, request, is_named)
    is_drawn = rule.startswith("random")
    return Task(title or name, data, rule, metrics, seeds, is_inductive, is_drawn)


def _read(
    source: Source, entry: Entry | None, request: Request, own_splits: bool
) -> LabelledGraph:
    regression = request.regression
    if regression is None and entry is not None:
        regression = METRICS[entry.metric].of_values or None
    return read_dataset(
        source,
        node_type=request.node_type,
        multilabel=request.multilabel,
        # A user's own metric may be of either kind, and then the labels tell.
        regression=regression if request.metrics else bool(regression),
        own_splits=own_splits,
        device=request.device,
    )


def _draw(data: LabelledGraph, shares: Shares, request: Request) -> LabelledGraph:
    labels, seed = data.labels, request.seed
    splits = [
        shifted_split(data, request.shift, shares, seed, run)
        if request.shift
        else make_split(labels, draw_parts(labels, shares, len(labels), seed, run))
        for run in range(request.runs or DEFAULT_RUNS)
    ]
    warn_of_rare_classes(labels, splits, shares)
    return replace(data, splits=splits)


def _warn_of_unused(data: LabelledGraph, request: Request) -> None:
    if not data.unused_splits:
        return
    if request.draws_splits:
        why = "The splits are drawn anew, as you asked."
    elif data.splits:
        why = "It has other splits. To use these, name them train_mask, val_mask and test_mask."
    else:
        why = "It has no train_mask or train_idx, so the splits are random. Set one."
    names = ", ".join(data.unused_splits)
    warnings.warn(f"The table does not use the data's {names}. {why}", stacklevel=2)


def _is_inductive(
    data: LabelledGraph, entry: Entry | None, request: Request, is_named: bool
) -> bool:
    is_customary = entry is not None and entry.published.inductive
    if request.protocol == "published":
        if request.inductive not in (None, is_customary):
            raise ValueError(
                f"The published protocol is {'in' if is_customary else 'trans'}ductive. "
                f"Leave out {name_option('inductive')} or {name_option('protocol')}."
            )
        return is_customary
    if request.inductive is not None:
        return request.inductive
    is_known = entry is not None and (is_named or entry.nodes == data.graph.num_nodes)
    return data.is_inductive or (is_customary and is_known)


def _as_published(
    source: Source, entry: Entry, request: Request, is_named: bool
) -> tuple[LabelledGraph, str]:
    """Files under a known name still run if they differ, but the table says so."""
    protocol, caveat = entry.published, ""
    data = _read(source, entry, request, published.has_own_splits(protocol))
    if differences := " and ".join(published.differences(entry, data)):
        problem = f"This {entry.name} is not the published one: {differences}."
        if not is_named or not (data.splits or protocol.shares):
            raise ValueError(
                f"{problem} Pass the data set by its name, or leave "
                f"{name_option('protocol')} out."
            )
        warnings.warn(f"{problem} Check its files in {request.root}.", stacklevel=2)
        caveat = " (NOT the published data)"
    else:
        roots = [request.root, Path(getattr(source, "root", None) or request.root)]
        data = published.as_published(entry, data, roots, request.offline)
    if data.splits or protocol.shares is None:
        return data, ("published splits" if protocol.file else "own splits") + caveat
    shares = Shares(*protocol.shares)
    rule = f"random, in the published shares of {shares}{caveat}"
    return _draw(data, shares, request), rule


def _choose_metrics(
    source: Source, entry: Entry | None, labels: Labels, request: Request
) -> list[Metric]:
    is_numeric = isinstance(labels, Values)
    if any(m.of_values != is_numeric for m in request.metrics if not m.is_users):
        raise ValueError(
            "r2, mae and rmse go with a regression, and the other metrics with classes. "
            f"Change {name_option('metric')} or {name_option('regression')}."
        )
    if request.metrics and request.protocol == "default":
        return request.metrics
    usual = usual_metric(labels)
    if is_ogb(source) and not is_numeric:
        usual = _ogb_metric(title_of(source))
    elif entry and entry.metric != "accuracy":
        customary = METRICS[entry.metric]
        usual = customary if customary.of_values == is_numeric else usual
    if request.metrics and request.metrics[0].name != usual.name:
        raise ValueError(
            f"The published protocol sets the splits and the metric, here {usual.name}. "
            f"Name that one first, or leave out {name_option('metric')} or "
            f"{name_option('protocol')}."
        )
    return [usual, *request.metrics[1:]]


def _ogb_metric(name: str) -> Metric:
    evaluator = import_ogb("ogb.nodeproppred").Evaluator(name)

    def accuracy(scores: Tensor, truth: Labels) -> float:
        classes = scores.argmax(1, keepdim=True)
        return evaluator.eval({"y_true": truth.y[:, None], "y_pred": classes})["acc"]

    def roc_auc(scores: Tensor, truth: Labels) -> float:
        y = torch.where(truth.y < 0, torch.nan, truth.y)
        return float(evaluator.eval({"y_true": y, "y_pred": scores})["rocauc"])

    if evaluator.eval_metric == "acc":
        return replace(METRICS["accuracy"], measure=accuracy)
    return replace(METRICS["roc_auc"], measure=roc_auc)
