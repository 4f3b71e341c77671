"""A data set as a comparison needs it: one graph, its splits and its metric."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, Dataset
from torch_geometric.utils import index_to_mask, scatter

from pyg_relprop.checks import check_choice
from pyg_relprop.datasets.ogb import MergeTypes, import_ogb
from pyg_relprop.evaluation import splits as splitting
from pyg_relprop.evaluation.metrics import METRICS, Metric
from pyg_relprop.evaluation.splits import Split, is_multilabel
from pyg_relprop.nn.labels import count_rows
from pyg_relprop.operators.reading import read_data

_ROC_AUC_DATA_SETS = {"minesweeper", "tolokers", "questions", "genius"}
DEFAULT_RUNS = 5


@dataclass(frozen=True)
class Problem:
    """All that a method is told in one run. ``data.y`` is -1 outside its two masks."""

    data: Data
    metric: Metric
    seed: int

    @property
    def multilabel(self) -> bool:
        return is_multilabel(self.data.y)


@dataclass(frozen=True)
class Task:
    name: str
    data: Data
    splits: list[Split]
    split_rule: str
    metric_name: str
    metric: Metric

    def problem(self, split: Split, seed: int) -> Problem:
        data, size = Data(**self.data.to_dict()), self.data.num_nodes
        data.train_mask, data.val_mask = (
            index_to_mask(nodes, size) for nodes in (split.train, split.val)
        )
        data.y = torch.full_like(self.data.y, -1)
        shown = data.train_mask | data.val_mask
        data.y[shown] = self.data.y[shown]
        data.num_classes = (
            data.y.size(1) if is_multilabel(data.y) else int(data.y.max()) + 1
        )
        return Problem(data, self.metric, seed)


def make_task(
    source: Data | Dataset,
    name: str | None,
    metric: str | Metric | None,
    labelled: float | None,
    validation: float | None,
    runs: int | None,
    seed: int,
) -> Task:
    own_name = str(getattr(source, "name", type(source).__name__))
    original = _one_graph(source)
    data = _essentials(original)
    is_ogb = hasattr(source, "eval_metric") and own_name.startswith("ogbn-")
    if is_ogb and "x" not in data and "edge_attr" in data:
        # OGB's own baselines for ogbn-proteins average the edge features.
        data.x = scatter(data.edge_attr, data.edge_index[1], 0, data.num_nodes, "mean")

    splits, rule = [], "own splits"
    if labelled is None and validation is None:
        splits = (
            _index_split(source, data.y)
            if hasattr(source, "get_idx_split")
            else splitting.own_splits(original, data.y)
        )
    if not splits:
        labelled = 0.1 if labelled is None else labelled
        validation = min(0.1, (1 - labelled) / 2) if validation is None else validation
        splits = [
            splitting.random_split(data.y, labelled, validation, seed, run)
            for run in range(runs or DEFAULT_RUNS)
        ]
        rule = f"random splits, {100 * labelled:g}% training, {100 * validation:.3g}% validation"

    if metric is None:
        ranked = own_name.lower() in _ROC_AUC_DATA_SETS or is_multilabel(data.y)
        metric = "roc_auc" if ranked else "accuracy"
        if is_ogb:
            evaluator = import_ogb("ogb.nodeproppred").Evaluator(own_name)
            return Task(
                name or own_name,
                data,
                splits,
                rule,
                metric,
                partial(_evaluate_ogb, evaluator),
            )
    if callable(metric):
        return Task(
            name or own_name,
            data,
            splits,
            rule,
            getattr(metric, "__name__", "score"),
            metric,
        )
    metric = check_choice("metric", metric, METRICS)
    return Task(name or own_name, data, splits, rule, metric, METRICS[metric])


def _one_graph(source: Data | Dataset) -> Data:
    if not isinstance(source, Dataset):
        return source
    graphs = list(source)
    data = graphs[0] if len(graphs) == 1 else Batch.from_data_list(graphs)
    return MergeTypes()(data) if isinstance(data, Data) else data


def _essentials(original: Data) -> Data:
    """Only the graph, features and labels: other attributes might give labels away."""
    graph, y = read_data(original, "edge_weight"), original.y
    if y is None or count_rows(y) != graph.num_nodes:
        raise ValueError(
            f"data.y must hold a label, or -1, for each of the {graph.num_nodes} nodes."
        )
    known = splitting.known_nodes(y)
    if is_multilabel(y):
        labels = y.float().nan_to_num(-1)
    else:
        labels = torch.full((len(y),), -1, device=y.device)
        labels[known] = y.reshape(-1)[known].long()
    edge_index = torch.stack([graph.source, graph.target]).long()
    data = Data(
        x=original.x,
        edge_index=edge_index,
        edge_weight=graph.weight,
        y=labels,
        num_nodes=len(y),
    )
    if original.edge_attr is not None and len(original.edge_attr) == edge_index.size(1):
        data.edge_attr = original.edge_attr
    return data


def _index_split(dataset: Any, y: Tensor) -> list[Split]:
    index = dataset.get_idx_split()
    parts = [index[name] for name in ("train", "valid", "test")]
    # ogbn-mag keys each part by the one labelled node type.
    nodes = [
        next(iter(part.values())) if isinstance(part, dict) else part for part in parts
    ]
    return [splitting.make_split(y, *nodes)]


def _evaluate_ogb(evaluator: Any, scores: Tensor, y: Tensor) -> float:
    if evaluator.eval_metric == "acc":
        return evaluator.eval(
            {"y_true": y[:, None], "y_pred": scores.argmax(1, keepdim=True)}
        )["acc"]
    truth = torch.where(y < 0, torch.nan, y)
    return float(evaluator.eval({"y_true": truth, "y_pred": scores})["rocauc"])
