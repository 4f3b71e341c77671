"""Very few labels, and labels on one graph of several, beside the paper's two-step method."""

from collections.abc import Iterator

import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.utils import index_to_mask

from benchmarks import real
from benchmarks.figures import Rows, Stored, Table
from benchmarks.measure import Setup, Values
from benchmarks.scores import figures_of
from pyg_relprop import AutoPropagate, TwoStepPropagate
from pyg_relprop.evaluation import accuracy, roc_auc

DRAWS = 10
DRAWN = ["cora", "citeseer", "cora_ml", "photo", "pubmed_tenth"]
# The graph, and the labels a class that are drawn or else the published split.
CASES = {
    f"{name}, {count} a class": (name, count, 0) for name in DRAWN for count in (1, 2)
}
CASES |= {
    f"nell, {count} labels": ("nell", 0, k) for k, count in enumerate((105, 161, 1054))
}
CASES |= {"twitch_multi (ROC-AUC)": ("twitch_multi", 0, 0)}


def _masks(data: Data, count: int, split: int) -> Iterator[list[torch.Tensor]]:
    if not count:
        yield [data[name][:, split] for name in real.MASKS]
    for seed in range(DRAWS if count else 0):
        order = torch.from_numpy(
            np.random.default_rng([2027, seed]).permutation(len(data.y))
        )
        chosen = [
            order[data.y[order] == label][:count] for label in range(data.y.max() + 1)
        ]
        train = index_to_mask(torch.cat(chosen), len(data.y))
        yield [train, train & False, ~train & (data.y >= 0)]


def _measure(case: str, method: str, setup: Setup) -> Values:
    name, count, split = CASES[case]
    data = real.graph(setup.data / ("featured" if count else "large") / f"{name}.npz")
    y, found = data.y.long(), []
    for train, val, test in _masks(data, count, split):
        given = y.where(train | val, -1), data.edge_index.long(), train
        if method == "TwoStepPropagate":
            scores = TwoStepPropagate(0.9, 2)(*given)
        else:
            scores = AutoPropagate()(
                *given, x=data.x, val_mask=val if val.any() else None
            )
        metric = roc_auc if "ROC-AUC" in case else accuracy
        gap = float(scores[test].amax(1).mean()) - accuracy(scores, y, test)
        found.append((metric(scores, y, test), gap))
    return dict(zip(("score", "gap"), (100 * np.mean(found, 0)).tolist(), strict=True))


def _rows(stored: Stored) -> Rows:
    yield ["labels", "`auto-features`", "two-step", "confidence less accuracy"]
    for case in CASES:
        ours, peer = stored[case, "auto-features"], stored[case, "TwoStepPropagate"]
        yield [
            case,
            f"{ours['score']:.1f}",
            f"{peer['score']:.1f}",
            f"{ours['gap']:+.1f}",
        ]


METHODS = ["auto-features", "TwoStepPropagate"]
TABLE = Table("few", figures_of(dict.fromkeys(CASES, METHODS), _measure), _rows)
