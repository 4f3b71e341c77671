"""The real data sets of the folder that CONTRIBUTING.md describes."""

import shutil
from pathlib import Path

import numpy as np
import scipy.sparse
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.datasets import Planetoid
from torch_geometric.utils import index_to_mask

from benchmarks.measure import Setup
from pyg_relprop.datasets import load_ogb

MASKS = ("train_mask", "val_mask", "test_mask")
_METRICS = {
    **dict.fromkeys(["Minesweeper", "minesweeper", "amazon_fraud"], "roc_auc"),
    **dict.fromkeys(["county_election", "county_income", "twitch_ptbr_views"], "r2"),
    **dict.fromkeys(["house prices", "turnout"], "r2"),
    "hgb_imdb": "micro_f1",
}


def metric(graph: str) -> str:
    """By name, so that the page can be made without the data."""
    return _METRICS.get(graph, "accuracy")


def read(path: Path) -> dict[str, object]:
    """The tensors of an ``.npz`` file, with the parts of a sparse ``x`` put together."""
    with np.load(path) as file:
        arrays = dict(file)
    if "x_data" in arrays:
        parts = tuple(arrays.pop(f"x_{part}") for part in ("data", "indices", "indptr"))
        arrays["x"] = scipy.sparse.csr_array(parts, shape=arrays.pop("x_shape"))
    return {
        name: torch.from_numpy(value)
        if isinstance(value, np.ndarray) and value.dtype.kind != "U"
        else value
        for name, value in arrays.items()
    }


def graph(path: Path) -> Data:
    arrays = read(path)
    return Data(**arrays, num_nodes=len(arrays["y"]))


def root(setup: Setup) -> Path:
    """A copy, since loaders write beside their raw files."""
    target = setup.cache / "root"
    if not target.exists():
        for source, place in (("pyg", ""), ("ogb", ""), ("splits", "splits")):
            for path in (setup.data / source).rglob("*.*"):
                copied = target / place / path.relative_to(setup.data / source)
                copied.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copied)
    return target


def planetoid(setup: Setup, name: str) -> Data:
    return Planetoid(str(root(setup)), name)[0]


def arxiv(setup: Setup) -> Data:
    dataset = load_ogb(root(setup), "ogbn-arxiv", offline=True)
    data, train = dataset[0], dataset.get_idx_split()["train"]
    data.num_nodes, data.train_mask = (
        data.num_nodes,
        index_to_mask(train, data.num_nodes),
    )
    del data.x  # Our copy has no real features.
    data.y = data.y[:, 0]
    return data


def typed(path: Path) -> HeteroData:
    """The file numbers all nodes together, and gives each type its own feature columns."""
    arrays, data = read(path), HeteroData()
    types, ends = arrays["node_type"], arrays["edge_index"].long()
    number = torch.empty(len(types), dtype=torch.long)
    for kind in types.unique().tolist():
        nodes, store = (types == kind).nonzero()[:, 0], data[f"type {kind}"]
        number[nodes], store.num_nodes = torch.arange(len(nodes)), len(nodes)
        if (x := arrays["x"][nodes.numpy()]).nnz:
            store.x = torch.from_numpy(x[:, np.unique(x.indices)].toarray())
        if arrays["train_mask"][nodes].any():
            store.update({name: arrays[name][nodes] for name in ("y", *MASKS)})
    keys = torch.stack([types[ends[0]], arrays["edge_type"], types[ends[1]]], dim=1)
    for key in keys.unique(dim=0):
        source, kind, target = key.tolist()
        name = f"type {source}", f"relation {kind}", f"type {target}"
        data[name].edge_index = number[ends[:, (keys == key).all(1)]]
    return data
