"""The predictions for a user's graph, as a table with their own names."""

from collections.abc import Sequence

import numpy as np
import pandas
import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.nn.prediction import decide
from pyg_relprop.tables.graph.reading import NamedGraph


def prediction_table(
    named: NamedGraph,
    data: LabelledGraph,
    described: np.ndarray,
    scores: Tensor,
    sets: Tensor | None = None,
) -> pandas.DataFrame:
    """Node, class, confidence and a status: given, predicted, no label near or unreached.

    Tasks are listed in ``class``, and then each has a column with its probability. The
    ``described`` nodes are those whose features or scores the method has used.
    """
    labels, names = data.labels, named.class_names.to_numpy()
    given, status = labels.index.numpy(), _status(data, described)
    chances, more = scores.double().clamp(0, 1).numpy(), {}
    if labels.multilabel:
        chances[given] = np.where(labels.given, labels.rows(), chances[given])
        classes = np.array(["|".join(names[row]) for row in chances > 0.5])
        confidence = np.maximum(chances, 1 - chances).min(1)
        more = {f"p({name})": chances[:, i] for i, name in enumerate(names)}
    else:
        best, confidence = decide(scores, -1).numpy(), chances.max(1)
        best[given], confidence[given] = labels.classes.numpy(), 1
        status[best < 0], classes = "unreached", names[best]
    unreached = status == "unreached"
    found = {"class": np.where(unreached, "", classes), "confidence": confidence}
    found |= {"status": status, **more}
    table = pandas.DataFrame({"node": named.node_names, **found})
    table.loc[unreached, ["confidence", *more]] = np.nan
    if sets is not None:
        table["set"] = ["|".join(names[row]) for row in sets.numpy()]
    return table[~named.nodes.is_other].round(4)


def value_table(
    named: NamedGraph,
    data: LabelledGraph,
    estimate: Sequence[Tensor],
    described: np.ndarray,
) -> pandas.DataFrame:
    """Node, value, lower, upper and status. With several targets, each has the three."""
    status, found = _status(data, described), {}
    for i, (name, y) in enumerate(zip(named.class_names, named.nodes.y.T, strict=True)):
        known = y[~np.isnan(y)]
        distinct = np.unique(known if len(known) else estimate[0][:, i])
        spread = np.median(abs(distinct - np.median(distinct)))
        digits = max(4 - int(np.log10(spread)), 0) if spread else 15
        for title, rows in zip(("value", "lower", "upper"), estimate, strict=True):
            said = np.where(status == "unreached", np.nan, rows[:, i].numpy())
            title += f"({name})" * (len(named.class_names) > 1)
            found[title] = np.where(np.isnan(y), said.round(digits), y)
    table = pandas.DataFrame({"node": named.node_names, **found, "status": status})
    return table[~named.nodes.is_other]


def _status(data: LabelledGraph, described: np.ndarray) -> np.ndarray:
    graph, labelled = data.graph, data.labels.index
    informed = torch.from_numpy(described).nonzero()[:, 0]
    marks = {
        "given": np.isin(np.arange(graph.num_nodes), labelled),
        # Without any label, a saved model predicts every node in the same way.
        "predicted": graph.reached_from(labelled).numpy() | (len(labelled) == 0),
        "no label near": graph.reached_from(informed).numpy(),
    }
    return np.select([*marks.values()], [*marks], "unreached")


def suspect_table(
    named: NamedGraph, labels: Labels, held_out: Tensor, doubt: Tensor
) -> pandas.DataFrame:
    """The most doubtful label first, beside what the others suggest."""
    names = named.class_names.to_numpy()

    def said(rows: Tensor) -> object:
        if isinstance(labels, Values):
            return ["|".join(f"{value:.6g}" for value in row) for row in rows.tolist()]
        if labels.multilabel:
            return ["|".join(names[row]) for row in (rows > 0.5).numpy()]
        return names[rows.argmax(1).numpy()]

    given = labels.target if labels.multilabel else labels.rows()
    columns = {"node": named.node_names[labels.index.numpy()], "label": said(given)}
    columns |= {"predicted": said(held_out), "doubt": doubt.double().numpy()}
    table = pandas.DataFrame(columns)
    return table.sort_values("doubt", ascending=False, kind="stable").round(4)
