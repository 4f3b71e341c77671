import io
import json
import pickle
import shutil
import tarfile

import numpy as np
import pytest
import scipy.sparse
from torch_geometric.datasets import NELL, Planetoid, WebKB

from pyg_relprop import compare
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern, sources
from pyg_relprop.datasets.catalog import CATALOG, load_dataset
from pyg_relprop.datasets.paper_network import NETWORKS
from pyg_relprop.datasets.variants import FilteredWikipedia

TOY = BlockPattern("assortative", num_nodes=60, mean_degree=8, ratio=0.02)[0]
EDGES, Y, X = TOY.edge_index.numpy(), TOY.y.numpy(), np.eye(60, 4, dtype="f4")
PARTS = np.arange(60) % 3 == np.arange(3)[:, None]


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    monkeypatch.setattr(
        "urllib.request.urlopen", lambda *_, **__: pytest.fail("PyG tried to download")
    )


def raw_folder(folder):
    (folder / "raw").mkdir(parents=True)
    return folder / "raw"


def published(name, root):
    """Of a toy in the real files' layout."""
    with pytest.warns(UserWarning, match="not the published one: it has 60 nodes"):
        table = compare(name, "two-step", root=root, protocol="published")
    rule, caveat, _ = table.splits.partition(" (NOT the published data)")
    assert table.rows[0].mean > 0.8 and caveat
    return rule, len(table.rows[0].scores)


def test_every_network_of_the_paper_is_listed():
    assert set(NETWORKS) <= set(CATALOG)


@pytest.mark.parametrize("place", ["cora", "CORA", "Planetoid/Cora", "Cora/cora"])
def test_other_spellings_of_the_folder(pyg_root, tmp_path, place):
    shutil.copytree(pyg_root / "Cora/raw", tmp_path / place / "raw")
    assert load_dataset("Cora", tmp_path)[0].num_nodes == 2708
    assert [*tmp_path.rglob("data.pt")] == [tmp_path / place / "processed/data.pt"]


def test_a_namesake_is_not_taken(pyg_root, tmp_path):
    (raw_folder(tmp_path / "cora") / "cora.npz").touch()
    shutil.copytree(pyg_root / "Cora/raw", tmp_path / "planetoid/Cora/raw")
    load_dataset("Cora", tmp_path)
    assert not (tmp_path / "cora/processed").exists()


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("Computers", "amazon_electronics_computers"),
        ("CS", "ms_academic_cs"),
        ("Physics", "ms_academic_phy"),
    ],
)
def test_amazon_and_coauthor(tmp_path, name, file):
    matrices = {
        "adj": scipy.sparse.csr_array((np.ones(EDGES.shape[1]), EDGES), (60, 60)),
        "attr": scipy.sparse.csr_array(X),
    }
    arrays = {
        f"{prefix}_{part}": getattr(matrix, part)
        for prefix, matrix in matrices.items()
        for part in ("data", "indices", "indptr", "shape")
    }
    np.savez(raw_folder(tmp_path / name.lower()) / file, labels=Y, **arrays)
    assert published(name, tmp_path) == (
        "random, in the published shares of 60% training, 20% validation",
        3,
    )


def test_wikics(tmp_path):
    train, val, test = PARTS.tolist()
    content = {
        "features": X.tolist(),
        "labels": Y.tolist(),
        "links": [EDGES[1, EDGES[0] == node].tolist() for node in range(60)],
        "train_masks": 20 * [train],
        "val_masks": 20 * [val],
        "stopping_masks": 20 * [val],
        "test_mask": test,
    }
    (raw_folder(tmp_path / "WikiCS") / "data.json").write_text(json.dumps(content))
    assert published("wikics", tmp_path) == ("own splits", 20)


def test_filtered_graphs_are_downloaded(tmp_path, monkeypatch, server):
    file = io.BytesIO()
    masks = {
        f"{name}_masks": np.tile(part, (10, 1))
        for name, part in zip(("train", "val", "test"), PARTS, strict=True)
    }
    np.savez(file, node_features=X, node_labels=Y, edges=EDGES.T, **masks)
    url = server("squirrel_filtered.npz", file.getvalue())
    monkeypatch.setattr(FilteredWikipedia, "url", url.rpartition("/")[0])
    assert published("squirrel_filtered", tmp_path) == ("own splits", 10)


def test_the_original_chameleon_warns(tmp_path):
    raw = raw_folder(tmp_path / "Chameleon/geom_gcn")
    nodes = "".join(f"{node}\t0,1\t{label}\n" for node, label in enumerate(Y))
    (raw / "out1_node_feature_label.txt").write_text(f"header\n{nodes}")
    np.savetxt(raw / "out1_graph_edges.txt", EDGES.T, "%d", "\t", header="header")
    masks = dict(zip(("train_mask", "val_mask", "test_mask"), PARTS, strict=True))
    for split in range(10):
        np.savez(raw / f"chameleon_split_0.6_0.2_{split}", **masks)
    with pytest.warns(UserWarning, match="duplicate nodes.*Chameleon-filtered"):
        assert published("Chameleon", tmp_path) == ("own splits", 10)


@pytest.mark.parametrize(("loader", "name"), [(Planetoid, "Cora"), (WebKB, "Texas")])
def test_pygs_files_come_through_our_download(
    pyg_root, tmp_path, monkeypatch, server, loader, name
):
    (raw,) = (
        path
        for path in pyg_root.glob("*/raw")
        if path.parent.name.lower() == name.lower()
    )
    for path in raw.iterdir():
        for place in ("", "new_data/texas/", "splits/"):
            url = server(place + path.name, path.read_bytes(), faults=["busy"])
    monkeypatch.setattr(loader, "url", url.partition("/splits/")[0])
    with pytest.raises(OSError, match="downloads are off"):
        compare(name, "majority", root=tmp_path, offline=True)
    assert not server.requests
    assert load_dataset(name, tmp_path)[0].num_nodes == CATALOG[name].nodes


def test_nell_comes_as_an_archive_of_planetoids_files(tmp_path, monkeypatch, server):
    """The nodes after the 700 entities are relations, or are tested."""
    x, y = (
        scipy.sparse.csr_matrix(np.eye(4)[np.arange(700) % 4]),
        np.eye(2)[np.arange(700) % 2],
    )
    graph = {node: [(node + 2) % 800] for node in range(800)}
    parts = {"x": x[:20], "y": y[:20], "tx": x[:50], "ty": y[:50], "allx": x, "ally": y}
    files = {
        name: pickle.dumps(part) for name, part in (parts | {"graph": graph}).items()
    }
    files["test.index"] = "".join(f"{node}\n" for node in range(700, 800, 2)).encode()
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(f"nell_data/ind.nell.0.001.{name}")
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    monkeypatch.setattr(NELL, "url", server("nell_data.tar.gz", packed.getvalue()))
    data = load_dataset("NELL", tmp_path)[0]
    assert data.num_nodes == 800 and data.test_mask.sum() == 50
    assert compare(data, "auto-features", runs=1, on_error="raise").rows[0].mean > 0.4


@pytest.mark.parametrize(
    "name", ["ogbn-arxiv", "arxiv-year", "word", "Squirrel-filtered"]
)
def test_offline_downloads_nothing(tmp_path, monkeypatch, capsys, name):
    monkeypatch.setattr(sources.Source, "_fetch", lambda *_: pytest.fail("downloaded"))
    assert (
        main(["compare", "--dataset", name, "--root", str(tmp_path), "--offline"]) == 1
    )
    assert "downloads are off" in capsys.readouterr().err
