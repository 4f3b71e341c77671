"""A data set as a comparison needs it: one graph, its splits and its metric."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.datasets.ogb import import_ogb
from pyg_relprop.evaluation.splits import random_split
from pyg_relprop.inputs.dataset import LabelledGraph, Source, is_ogb, read_dataset
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.splits import Split
from pyg_relprop.selection.metrics import METRICS, Metric, MetricLike, resolve_metric
from pyg_relprop.selection.problem import Problem
from pyg_relprop.torch_state import plain_torch

_ROC_AUC_DATA_SETS = {"minesweeper", "tolokers", "questions", "genius"}
DEFAULT_RUNS = 5


@dataclass(frozen=True)
class Task:
    name: str
    data: LabelledGraph
    splits: list[Split]
    split_rule: str
    metric: Metric

    def problem(self, split: Split, seed: int) -> Problem:
        graph, attributes = self.data.graph, self.data.attributes
        return Problem(graph, attributes, split.train, split.val, self.metric, seed)


@plain_torch()
def make_task(
    source: Source,
    *,
    name: str | None,
    metric: MetricLike | None,
    labelled: float | None,
    validation: float | None,
    runs: int | None,
    seed: int,
    node_type: str | None,
    multilabel: bool | None,
) -> Task:
    own_name = str(getattr(source, "name", type(source).__name__))
    data = read_dataset(
        source,
        node_type=node_type,
        multilabel=multilabel,
        own_splits=labelled is None and validation is None,
    )
    splits, rule = data.splits, "own splits"
    if not splits:
        labelled = 0.1 if labelled is None else labelled
        validation = min(0.1, (1 - labelled) / 2) if validation is None else validation
        splits = [
            random_split(data.labels, labelled, validation, seed, run)
            for run in range(runs or DEFAULT_RUNS)
        ]
        rule = f"random splits, {100 * labelled:g}% training, {100 * validation:.3g}% validation"

    if metric is not None:
        chosen = resolve_metric(metric)
    elif is_ogb(source):
        chosen = _ogb_metric(own_name)
    else:
        ranked = own_name.lower() in _ROC_AUC_DATA_SETS or data.labels.multilabel
        chosen = METRICS["roc_auc" if ranked else "accuracy"]
    return Task(name or own_name, data, splits, rule, chosen)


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
