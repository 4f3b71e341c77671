"""Labels the nodes of a user's graph, as a table with their own names."""

import numpy as np
import pandas

from pyg_relprop.datasets.user_files import NamedGraph
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.metrics import accuracy
from pyg_relprop.evaluation.task import Problem
from pyg_relprop.nn.prediction import predict
from pyg_relprop.operators.reading import read_data


def label_nodes(graph: NamedGraph, method: Method, seed: int) -> pandas.DataFrame:
    """Node, class, confidence and a status: given, predicted or unreached."""
    data = graph.data.clone()
    data.train_mask = data.y >= 0
    data.val_mask = data.train_mask & False
    data.num_classes = len(graph.class_names)
    scores, _ = method.run(Problem(data, accuracy, seed))

    given, classes = data.train_mask.numpy(), predict(scores, unreached=-1).numpy()
    reached = read_data(data, "edge_weight").reached_from(
        data.train_mask.nonzero()[:, 0]
    )
    unreached = ~given & ((classes < 0) | ~reached.numpy())
    confidence = np.where(given, 1, scores.amax(1).double().clamp(0, 1).numpy()).round(
        4
    )
    names = graph.class_names.to_numpy()[np.where(given, data.y.numpy(), classes)]
    return pandas.DataFrame(
        {
            "node": graph.node_names,
            "class": np.where(unreached, "", names),
            "confidence": np.where(unreached, np.nan, confidence),
            "status": np.select(
                [given, unreached], ["given", "unreached"], "predicted"
            ),
        }
    )
