"""Writes small data sets in OGB's raw layout."""

import numpy as np

from pyg_relprop.datasets import BlockPattern

NODES = 120
SPLIT_NAMES = {"ogbn-proteins": "species"}


def _csv(path, array):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path.with_name(f"{path.name}.csv.gz"), array, fmt="%s", delimiter=",")


def write(root, name):
    """Returns the data set's folder. The classes can be learned from the links."""
    data = BlockPattern("assortative", num_nodes=NODES, ratio=0.02, mean_degree=8)[0]
    edges, y = data.edge_index.numpy(), data.y.numpy()[:, None]
    x = np.random.default_rng(0).random((NODES, 4))
    folder = root / name.replace("-", "_")
    raw, split = folder / "raw", folder / "split" / SPLIT_NAMES.get(name, "time")
    raw.mkdir(parents=True)
    (folder / f"RELEASE_v{2 if name == 'ogbn-mag' else 1}.txt").touch()

    if name == "ogbn-papers100M":
        counts = {"num_nodes_list": [NODES], "num_edges_list": [edges.shape[1]]}
        np.savez(raw / "data.npz", edge_index=edges, node_feat=x, node_year=y, **counts)
        np.savez(
            raw / "node-label.npz",
            node_label=np.where(np.arange(NODES)[:, None] < 100, y, np.nan),
        )
    elif name == "ogbn-mag":
        _write_mag(raw, edges, x, y)
        _csv(split / "nodetype-has-split", [["author", "paper"], [False, True]])
        split = split / "paper"
    else:
        _csv(raw / "edge", edges.T)
        _csv(raw / "num-node-list", [NODES])
        _csv(raw / "num-edge-list", [edges.shape[1]])
        if name == "ogbn-proteins":
            _csv(
                raw / "edge-feat", np.random.default_rng(0).random((edges.shape[1], 8))
            )
            _csv(raw / "node_species", y)
            _csv(raw / "node-label", (y == np.arange(112) % 3).astype(int))
        else:
            for file, array in (("node-feat", x), ("node_year", y), ("node-label", y)):
                _csv(raw / file, array)
    for part, nodes in (
        ("train", range(40)),
        ("valid", range(40, 70)),
        ("test", range(70, 100)),
    ):
        _csv(split / part, list(nodes))
    return folder


def _write_mag(raw, edges, x, y):
    """Papers are joined through authors only, one for each edge."""
    authors = np.arange(edges.shape[1])
    writes = np.stack([np.tile(authors, 2), edges.ravel()], 1)
    _csv(raw / "num-node-dict", [["author", "paper"], [len(authors), NODES]])
    _csv(raw / "triplet-type-list", [["author", "writes", "paper"]])
    relation = raw / "relations/author___writes___paper"
    _csv(relation / "edge", writes)
    _csv(relation / "num-edge-list", [len(writes)])
    _csv(relation / "edge_reltype", np.zeros(len(writes), int))
    _csv(raw / "node-feat/paper/node-feat", x)
    _csv(raw / "node-feat/paper/node_year", y)
    _csv(raw / "nodetype-has-label", [["author", "paper"], [False, True]])
    _csv(raw / "node-label/paper/node-label", y)
