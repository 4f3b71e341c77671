"""Benchmarks whose real files are not at hand, from toys in their publishers' layouts."""

import gzip
import io
import json
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import torch
from torch_geometric import datasets

from pyg_relprop.datasets import sources
from pyg_relprop.datasets.catalog import CATALOG, load_dataset

from small_graphs import featured, run, shown

TOY = featured(60, noise=0.2)
EDGES, X, Y, NODES = TOY.edge_index.numpy(), TOY.x.numpy(), TOY.y.numpy(), np.arange(60)
TASKS = np.stack([Y > 0, Y < 2], axis=1).astype(int)
PARTS = [NODES < 30, NODES // 15 == 2, NODES >= 45]
LINKS = scipy.sparse.csr_array((np.ones(EDGES.shape[1]), EDGES), (60, 60))


def raw_folder(folder):
    (folder / "raw").mkdir(parents=True)
    return folder / "raw"


def published(name, root, method="sgc"):
    """The metric, whether it is inductive, and the tested nodes."""
    with pytest.warns(UserWarning, match="not the published one: it has"):
        table = run(name, method, root=root, protocol="published", offline=True)
    assert table.rows[0].mean > 0.6
    tested = table.predictions().query("part == 'test'")["node"].unique()
    return table.metric, "inductive" in table.splits, list(tested)


def test_ppi(tmp_path):
    raw = raw_folder(tmp_path / "PPI")
    links = [{"source": a, "target": b} for a, b in np.c_[EDGES, EDGES + 60].T.tolist()]
    graph = {
        "directed": False,
        "multigraph": False,
        "nodes": [{"id": i} for i in range(120)],
    }
    for part in ("train", "valid", "test"):
        (raw / f"{part}_graph.json").write_text(json.dumps(graph | {"links": links}))
        for name, rows in (("feats", np.r_[X, X]), ("labels", np.r_[TASKS, TASKS])):
            np.save(raw / f"{part}_{name}", rows)
        np.save(raw / f"{part}_graph_id", np.repeat([1, 2], 60))
    assert published("PPI", tmp_path) == ("micro_f1", True, list(range(240, 360)))


def test_reddit_is_downloaded(tmp_path, monkeypatch, server):
    np.savez(
        tmp_path / "reddit_data",
        feature=X,
        label=Y,
        node_types=np.select(PARTS, [1, 2, 3]),
    )
    scipy.sparse.save_npz(tmp_path / "reddit_graph", LINKS.tocoo())
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for path in tmp_path.glob("*.npz"):
            archive.write(path, path.name)
    monkeypatch.setattr(datasets.Reddit, "url", server("reddit.zip", file.getvalue()))
    assert "inductive" in run("Reddit", "majority", root=tmp_path).splits
    assert published("Reddit", tmp_path) == ("micro_f1", True, list(range(45, 60)))
    monkeypatch.setitem(CATALOG, "Reddit", replace(CATALOG["Reddit"], nodes=60))
    assert "inductive" in run(load_dataset("Reddit", tmp_path), "majority").splits


@pytest.mark.parametrize(("name", "y"), [("Flickr", Y), ("Yelp", TASKS)])
def test_graphsaint(tmp_path, monkeypatch, name, y):
    (published_in := tmp_path / "drive").mkdir()
    scipy.sparse.save_npz(published_in / "adj_full", LINKS)
    np.save(published_in / "feats", X)
    (published_in / "class_map.json").write_text(
        json.dumps(dict(enumerate(y.tolist())))
    )
    roles = dict(
        zip(("tr", "va", "te"), (NODES[own].tolist() for own in PARTS), strict=True)
    )
    (published_in / "role.json").write_text(json.dumps(roles))
    monkeypatch.setattr(
        sources.Source,
        "_fetch",
        lambda file, to: shutil.copy(published_in / file.name, to),
    )
    load_dataset(name, tmp_path)
    assert published(name, tmp_path) == ("micro_f1", True, list(range(45, 60)))


def test_elliptic(tmp_path):
    raw = raw_folder(tmp_path / "Elliptic")
    features = pandas.DataFrame(X).assign(id=NODES, step=np.where(NODES < 40, 1, 40))
    features[["id", "step", 0, 1, 2]].to_csv(
        raw / "elliptic_txs_features.csv", header=False, index=False
    )
    pandas.DataFrame(EDGES.T, columns=["txId1", "txId2"]).to_csv(
        raw / "elliptic_txs_edgelist.csv", index=False
    )
    classes = pandas.DataFrame(
        {"txId": NODES, "class": np.array(["2", "1", "unknown"])[Y]}
    )
    classes.to_csv(raw / "elliptic_txs_classes.csv", index=False)
    assert published("Elliptic", tmp_path) == (
        "f1",
        True,
        list(NODES[(NODES >= 40) & (Y < 2)]),
    )
    with pytest.warns(UserWarning):
        table, (given,) = shown(
            datasets.EllipticBitcoinDataset(str(raw.parent)), labelled=0.5
        )
    assert (table.metric, given.num_classes) == ("f1", 2)


def test_entities(tmp_path):
    raw, names = (
        raw_folder(tmp_path / "aifb"),
        np.array([f"urn:node:{i}" for i in NODES]),
    )
    triples = (
        f"<{a}> <urn:link:{i % 2}> <{b}> .\n" for i, (a, b) in enumerate(names[EDGES].T)
    )
    (raw / "aifb_stripped.nt.gz").write_bytes(gzip.compress("".join(triples).encode()))
    people = pandas.DataFrame({"person": names, "label_affiliation": Y})
    for name, rows in (
        ("completeDataset", people),
        ("trainingSet", people[:40]),
        ("testSet", people[45:]),
    ):
        rows.to_csv(raw / f"{name}.tsv", sep="\t", index=False)
    metric, is_inductive, tested = published("AIFB", tmp_path, "two-step")
    assert (metric, is_inductive, len(tested)) == ("accuracy", False, 15)
    typed = datasets.Entities(str(tmp_path), "AIFB", hetero=True)
    assert (
        run(typed, "majority").rows[0].scores
        == run("AIFB", "majority", root=tmp_path).rows[0].scores
    )


def graphland(root, name, task, y):
    if not hasattr(datasets, "GraphLandDataset"):
        pytest.skip("this PyG has no GraphLand")
    (raw := raw_folder(root / name) / name).mkdir()
    pandas.DataFrame(X, columns=list("abc")).to_csv(raw / "features.csv")
    pandas.DataFrame({"target": np.where(NODES == 59, np.nan, y)}).to_csv(
        raw / "targets.csv"
    )
    for split in ("RL", "TH"):
        masks = dict(zip(("train", "val", "test"), PARTS, strict=True))
        pandas.DataFrame(masks).to_csv(raw / f"split_masks_{split}.csv")
    pandas.DataFrame(EDGES.T).to_csv(raw / "edgelist.csv", index=False)
    kinds = {"numerical": list("abc"), "fraction": [], "categorical": []}
    info = {f"{kind}_features_names": names for kind, names in kinds.items()}
    (raw / "info.yaml").write_text(
        json.dumps(info | {"task": task, "target_name": "target"})
    )


@pytest.mark.parametrize(
    ("name", "task", "y", "metric"),
    [
        ("hm-categories", "multiclass_classification", Y, "accuracy"),
        ("tolokers-2", "binary_classification", Y > 0, "average_precision"),
        ("hm-prices", "regression", Y, "r2"),
    ],
)
def test_graphland(tmp_path, name, task, y, metric):
    graphland(tmp_path, name, task, y)
    for suffix in ("", "-THI"):
        found = published(name + suffix, tmp_path, "boosted-trees")
        assert found == (metric, bool(suffix), list(range(45, 59)))


@pytest.mark.filterwarnings("ignore:n_quantiles")
def test_snapshots_are_fitted_without_their_latest_nodes(tmp_path):
    graphland(tmp_path, "tolokers-2", "binary_classification", Y > 0)
    dataset, sizes = datasets.GraphLandDataset(str(tmp_path), "tolokers-2", "THI"), []

    def fit(data):
        sizes.append(
            (data.num_nodes, int(data.train_mask.sum()), int(data.val_mask.sum()))
        )
        return lambda asked: torch.ones(asked.num_nodes, 2)

    run(dataset, [fit])
    run(
        dict(zip(("train", "val", "test"), dataset, strict=True)), [fit], inductive=True
    )
    assert sizes == [(45, 30, 15)] * 2


def test_the_graphs_of_lim(tmp_path):
    scipy.io.savemat(
        tmp_path / "pokec.mat", {"edge_index": EDGES, "node_feat": X, "label": Y - 1}
    )
    patents = {
        "edge_index": EDGES,
        "node_feat": scipy.sparse.csr_array(X),
        "years": 1950 + NODES,
    }
    scipy.io.savemat(
        raw_folder(tmp_path / "snap_patents") / "snap_patents.mat", patents
    )
    columns = {
        "views": X[:, 0],
        "mature": Y % 2,
        "created_at": "2016-02-16",
        "updated_at": "2018-10-12",
    }
    channels = pandas.DataFrame(
        columns | {"numeric_id": NODES, "language": np.array([*"ABC"])[Y]}
    )
    channels.to_csv(tmp_path / "twitch-gamer_feat.csv", index=False)
    pandas.DataFrame(EDGES.T).to_csv(tmp_path / "twitch-gamer_edges.csv", index=False)
    for name, y, width in (
        ("pokec", Y - 1, 3),
        ("snap-patents", NODES // 12, 3),
        ("twitch-gamers", Y % 2, 4),
    ):
        data = load_dataset(name, tmp_path, offline=True)
        edges = np.hstack([EDGES, EDGES[::-1]]) if name == "twitch-gamers" else EDGES
        assert data.y.tolist() == list(y) and data.edge_index.tolist() == edges.tolist()
        assert data.x.shape == (60, width) and data.x.isfinite().all()
        assert CATALOG[name].published.undirected == (name != "snap-patents")
    assert published("twitch-gamers", tmp_path)[:2] == ("accuracy", False)
    (tmp_path / "pokec.mat").write_text("cut off")
    with pytest.raises(OSError, match="Cannot load pokec"):
        load_dataset("pokec", tmp_path, offline=True)
