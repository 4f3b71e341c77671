"""A data set as a comparison needs it: one graph, its splits and its metrics."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Metric, Problem
from pyg_relprop.datasets.catalog import Entry, entry_named, load_dataset
from pyg_relprop.datasets.ogb import import_ogb
from pyg_relprop.evaluation import published
from pyg_relprop.evaluation.splits import random_split
from pyg_relprop.inputs.dataset import LabelledGraph, Source, is_ogb, read_dataset
from pyg_relprop.inputs.dataset.splits import Split
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.torch_state import plain_torch

DEFAULT_RUNS = 5
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Task:
    """The first of the ``metrics`` chooses the settings."""

    name: str
    data: LabelledGraph
    split_rule: str
    metrics: list[Metric]
    seeds: list[int]

    def problem(self, split: Split, seed: int) -> Problem:
        """With the times or groups that the split goes by, which a random one does not."""
        data, cohorts = self.data, {}
        for name, ranks in data.cohorts.items():
            train, test = ranks[split.train.index], ranks[split.test.index]
            is_new = test >= train.max() if name == "time" else ~torch.isin(test, train)
            if is_new[test >= 0].float().mean() > NEARLY_ALL:
                cohorts[name] = ranks
        labels, metric = (split.train, split.val), self.metrics[0]
        return Problem(data.graph, data.features, *labels, metric, seed, cohorts)


@dataclass(frozen=True)
class Request:
    """The options of ``compare`` that shape a task."""

    protocol: str
    metrics: list[Metric]
    labelled: float | None
    validation: float | None
    runs: int | None
    seed: int
    node_type: str | None
    multilabel: bool | None
    device: torch.device | None
    root: Path
    offline: bool

    @property
    def regression(self) -> bool:
        return any(metric.of_values for metric in self.metrics)

    def read(self, source: Source, own_splits: bool) -> LabelledGraph:
        return read_dataset(
            source,
            node_type=self.node_type,
            multilabel=self.multilabel,
            regression=self.regression,
            own_splits=own_splits,
            device=self.device,
        )

    def draw(
        self, data: LabelledGraph, labelled: float, validation: float
    ) -> LabelledGraph:
        splits = [
            random_split(data.labels, labelled, validation, self.seed, run)
            for run in range(self.runs or DEFAULT_RUNS)
        ]
        return replace(data, splits=splits)


def title_of(source: Source | str) -> str:
    return (
        source
        if isinstance(source, str)
        else str(getattr(source, "name", type(source).__name__))
    )


@plain_torch()
def make_task(given: Source | str, title: str | None, request: Request) -> Task:
    name, is_named = title_of(given), isinstance(given, str)
    entry = entry_named(name)
    source = load_dataset(name, request.root, request.offline) if is_named else given
    if request.protocol == "default":
        data, rule = _split_as_asked(source, request)
    elif entry is None:
        raise ValueError(
            f"No published protocol is known for {title or name}. Pass a name that "
            f"`relprop datasets` lists, or leave {name_option('protocol')} out."
        )
    else:
        request = replace(request, runs=request.runs or entry.published.runs)
        data, rule = _split_as_published(source, entry, request, is_named)
    metrics = _choose_metrics(source, entry, data.labels, request)
    runs = request.runs or (len(data.splits) if len(data.splits) > 1 else DEFAULT_RUNS)
    seeds = list(range(request.seed, request.seed + runs))
    return Task(title or name, data, rule, metrics, seeds)


def _shares(labelled: float, validation: float) -> str:
    return f"{100 * labelled:g}% training, {100 * validation:.3g}% validation"


def _split_as_asked(source: Source, request: Request) -> tuple[LabelledGraph, str]:
    labelled, validation = request.labelled, request.validation
    is_open = labelled is None and validation is None
    data = request.read(source, own_splits=is_open)
    if data.splits and is_open:
        return data, "own splits"
    labelled = 0.1 if labelled is None else labelled
    validation = min(0.1, (1 - labelled) / 2) if validation is None else validation
    rule = f"random splits, {_shares(labelled, validation)}"
    return request.draw(data, labelled, validation), rule


def _split_as_published(
    source: Source, entry: Entry, request: Request, is_named: bool
) -> tuple[LabelledGraph, str]:
    """Files under a known name still run if they differ, but the table says so."""
    protocol, caveat = entry.published, ""
    data = request.read(source, own_splits=published.has_own_splits(protocol))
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
    rule = f"random, in the published shares of {_shares(*protocol.shares)}"
    return request.draw(data, *protocol.shares), rule + caveat


def _choose_metrics(
    source: Source, entry: Entry | None, labels: Labels, request: Request
) -> list[Metric]:
    if request.metrics and request.protocol == "default":
        return request.metrics
    if is_ogb(source):
        usual = _ogb_metric(title_of(source))
    else:
        name = entry.metric if entry else "accuracy"
        usual = METRICS[
            "roc_auc" if labels.multilabel and not request.regression else name
        ]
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
        return Metric("accuracy", accuracy)
    return Metric("roc_auc", roc_auc, ranks_nodes=True)
