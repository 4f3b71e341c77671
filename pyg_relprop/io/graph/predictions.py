"""The predictions for a user's graph, as a table with their own names."""

from collections.abc import Sequence

import numpy as np
import pandas
import torch
from torch import Tensor

from pyg_relprop.io.graph.reading import NamedGraph
from pyg_relprop.nn.prediction import decide


def prediction_table(
    named: NamedGraph, scores: Tensor, *, used_features: bool = False
) -> pandas.DataFrame:
    """Node, class, confidence and a status: given, predicted, no label near or unreached.

    Tasks are listed in ``class``, and then each has a column with its probability.
    """
    labels, names = named.data.labels, named.class_names.to_numpy()
    given, status = labels.index.numpy(), _status(named, used_features)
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
    table = pandas.DataFrame(
        {"node": named.node_names, **found, "status": status} | more
    )
    table.loc[unreached, ["confidence", *more]] = np.nan
    return table[~named.nodes.is_other].round(4)


def value_table(
    named: NamedGraph, estimate: Sequence[Tensor], *, used_features: bool
) -> pandas.DataFrame:
    """Node, value, lower, upper and status. With several targets, each has the three."""
    status, found = _status(named, used_features), {}
    for i, (name, y) in enumerate(zip(named.class_names, named.nodes.y.T, strict=True)):
        distinct = np.unique(
            estimate[0][:, i] if np.isnan(y).all() else y[~np.isnan(y)]
        )
        spread = np.median(abs(distinct - np.median(distinct)))
        digits = max(4 - int(np.log10(spread)), 0) if spread else 15
        for title, rows in zip(("value", "lower", "upper"), estimate, strict=True):
            said = np.where(
                status == "unreached", np.nan, rows[:, i].numpy().round(digits)
            )
            title += f"({name})" * (len(named.class_names) > 1)
            found[title] = np.where(np.isnan(y), said, y)
    table = pandas.DataFrame({"node": named.node_names, **found, "status": status})
    return table[~named.nodes.is_other]


def _status(named: NamedGraph, used_features: bool) -> np.ndarray:
    graph, labelled = named.data.graph, named.data.labels.index
    described = np.flatnonzero(named.nodes.described & used_features)
    marks = {
        "given": np.isin(np.arange(graph.num_nodes), labelled),
        # Without any label, a saved model predicts every node in the same way.
        "predicted": graph.reached_from(labelled).numpy() | (len(labelled) == 0),
        "no label near": graph.reached_from(torch.from_numpy(described)).numpy(),
    }
    return np.select([*marks.values()], [*marks], "unreached")
