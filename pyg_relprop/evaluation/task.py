"""A data set as a comparison needs it: one graph, its splits and its metric."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.datasets.catalog import entry_named
from pyg_relprop.datasets.ogb import import_ogb
from pyg_relprop.evaluation.splits import random_split
from pyg_relprop.inputs.dataset import LabelledGraph, Source, is_ogb, read_dataset
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.splits import Split
from pyg_relprop.selection.metrics import METRICS, Metric
from pyg_relprop.selection.problem import Problem
from pyg_relprop.utils.torch_state import plain_torch

DEFAULT_RUNS = 5


@dataclass(frozen=True)
class Task:
    name: str
    data: LabelledGraph
    splits: list[Split]
    split_rule: str
    metric: Metric
    seeds: list[int]

    def problem(self, split: Split, seed: int) -> Problem:
        graph, attributes = self.data.graph, self.data.attributes
        return Problem(graph, attributes, split.train, split.val, self.metric, seed)


@dataclass(frozen=True)
class Request:
    """The options of ``compare`` that shape a task."""

    protocol: str
    metric: Metric | None
    labelled: float | None
    validation: float | None
    runs: int | None
    seed: int
    node_type: str | None
    multilabel: bool | None
    device: torch.device | None


def title_of(source: Source | str) -> str:
    return (
        source
        if isinstance(source, str)
        else str(getattr(source, "name", type(source).__name__))
    )


@plain_torch()
def make_task(source: Source, own_name: str, title: str, request: Request) -> Task:
    entry, runs = entry_named(own_name), request.runs
    labelled, validation = request.labelled, request.validation
    if request.protocol == "published":
        if entry is None:
            raise ValueError(
                f"No published protocol is known for {own_name}. Pass a name that "
                "`relprop datasets` lists, or leave protocol out."
            )
        labelled, validation = entry.published.shares or (None, None)
        runs = runs or entry.published.runs
    data = read_dataset(
        source,
        node_type=request.node_type,
        multilabel=request.multilabel,
        own_splits=labelled is None and validation is None,
        device=request.device,
    )
    splits, rule = data.splits, "own splits"
    if not splits and labelled is None and request.protocol == "published":
        raise ValueError(
            f"This {own_name} lacks the published splits. Pass the data set by its name."
        )
    if not splits:
        labelled = 0.1 if labelled is None else labelled
        validation = min(0.1, (1 - labelled) / 2) if validation is None else validation
        splits = [
            random_split(data.labels, labelled, validation, request.seed, run)
            for run in range(runs or DEFAULT_RUNS)
        ]
        rule = f"random splits, {100 * labelled:g}% training, {100 * validation:.3g}% validation"

    if request.metric is not None:
        metric = request.metric
    elif is_ogb(source):
        metric = _ogb_metric(own_name)
    else:
        usual = entry.metric if entry else "accuracy"
        metric = METRICS["roc_auc" if data.labels.multilabel else usual]
    runs = runs or (len(splits) if len(splits) > 1 else DEFAULT_RUNS)
    seeds = list(range(request.seed, request.seed + runs))
    return Task(title, data, splits, rule, metric, seeds)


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
