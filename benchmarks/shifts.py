"""Splits whose test nodes are unlike the training nodes."""

import numpy as np
import torch
from torch_geometric import seed_everything
from torch_geometric.data import Data
from torch_geometric.transforms import NodePropertySplit

from benchmarks import real
from benchmarks.figures import Rows, Stored, Table
from benchmarks.measure import Setup, Values
from benchmarks.scores import cell, figures_of, quoted, score, title

METHODS = ["auto-features", "gcn", "graphsage"]
PROPERTIES = "popularity", "locality", "density"
CASES = [
    "minesweeper, block",
    "words_en, block",
    "photo, apart",
    "photo, alone",
    "pbmc68k, apart",
    "county_election, alone",
    "county_income, alone",
    *(
        f"{name}, {shift}"
        for name in ("cora_ml", "citeseer", "photo", "cs")
        for shift in PROPERTIES
    ),
]


def shifted(data: Data, shift: str) -> Data:
    """With new masks, and for "apart" and "alone" with fewer links."""
    data.edge_index, count = data.edge_index.long(), data.num_nodes
    if shift in PROPERTIES:
        seed_everything(0)
        found = NodePropertySplit(shift, [0.3, 0.1, 0.1, 0.1, 0.4])(data)
        masks = [found.id_train_mask, found.id_val_mask, found.ood_test_mask]
    else:
        shuffled = np.random.default_rng(1).permutation(count)
        rank = np.arange(count) if shift == "block" else shuffled
        part = torch.from_numpy(np.digitize(rank / count, [0.4, 0.5]))
        masks = [part == own for own in range(3)]
        source, target = masks[2][data.edge_index]
        if shift != "block":
            is_cut = source != target if shift == "apart" else source | target
            data.edge_index = data.edge_index[:, ~is_cut]
    return data.update(dict(zip(real.MASKS, masks, strict=True)))


def _score(case: str, method: str, setup: Setup) -> Values:
    name, shift = case.split(", ")
    folder = "regression" if real.metric(name) == "r2" else "featured"
    data = shifted(real.graph(setup.data / folder / f"{name}.npz"), shift)
    return score(data, method, metric=real.metric(name), runs=1)


def _rows(stored: Stored) -> Rows:
    yield ["graph", "shift", "metric", *quoted(METHODS)]
    for case in CASES:
        name, shift = case.split(", ")
        yield [name, shift, title(name), *(cell(stored[case, k]) for k in METHODS)]


TABLE = Table("shifts", figures_of(dict.fromkeys(CASES, METHODS), _score), _rows)
