"""The predictions for a user's graph, as a table with their own names."""

import numpy as np
import pandas
import torch
from torch import Tensor

from pyg_relprop.io.user_files import NamedGraph
from pyg_relprop.nn.prediction import decide


def prediction_table(
    named: NamedGraph, scores: Tensor, *, used_features: bool = False
) -> pandas.DataFrame:
    """Node, class, confidence and a status: given, predicted or unreached."""
    graph, labels = named.data.graph, named.data.labels
    given = np.zeros(graph.num_nodes, dtype=bool)
    given[labels.index.numpy()] = True
    classes = decide(scores, -1).numpy()
    classes[given] = labels.classes.numpy()
    informed = torch.from_numpy(
        np.flatnonzero(given | (named.described & used_features))
    )
    unreached = (classes < 0) | ~graph.reached_from(informed).numpy()
    confidence = np.where(given, 1, scores.amax(1).double().clamp(0, 1).numpy())
    return pandas.DataFrame(
        {
            "node": named.node_names,
            "class": np.where(unreached, "", named.class_names.to_numpy()[classes]),
            "confidence": np.where(unreached, np.nan, confidence.round(4)),
            "status": np.select(
                [given, unreached], ["given", "unreached"], "predicted"
            ),
        }
    )
