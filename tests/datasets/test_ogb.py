import pickle
import re
import shutil
import sys
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from torch_geometric.transforms import Compose, ToSparseTensor, ToUndirected

from pyg_relprop import (
    LinBP,
    TwoHopOperator,
    TwoStepPropagate,
    compare,
)
from pyg_relprop.core import memory
from pyg_relprop.datasets import load_ogb, ogb
from pyg_relprop.datasets.catalog import load_dataset
from pyg_relprop.datasets.ogb_cache import CACHE
from pyg_relprop.datasets.sources import Source
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.inputs.dataset import read_dataset
from pyg_relprop.references import training

import ogb_layout

NAMES = ["ogbn-arxiv", "ogbn-proteins", "ogbn-papers100M", "ogbn-mag"]


@pytest.fixture(autouse=True)
def unattended(monkeypatch):
    monkeypatch.setattr("builtins.input", lambda *_: pytest.fail("asked a question"))


def files(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("hook", ["transform", "pre_transform"])
def test_first_and_cached_load(tmp_path, capsys, name, hook):
    ogb_layout.write(tmp_path, name)
    allowed = set(torch.serialization.get_safe_globals())
    multilabel = name == "ogbn-proteins"
    for _ in range(2):
        dataset = load_ogb(tmp_path, name, offline=True, **{hook: TwoHopOperator()})
        assert type(dataset).__name__ == "PygNodePropPredDataset"
        data = dataset[0]
        scores = TwoStepPropagate(multilabel=multilabel)(
            data.y, data.two_hop, torch.arange(40)
        )
        assert (roc_auc if multilabel else accuracy)(
            scores, data.y, torch.arange(40, 120)
        ) > 0.9
    assert set(torch.serialization.get_safe_globals()) == allowed
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", NAMES)
def test_compare_agrees_with_ogbs_evaluator(tmp_path, monkeypatch, name):
    monkeypatch.setattr(training, "MAX_EPOCHS", 1)
    ogb_layout.write(tmp_path, name)
    # Scoring 112 tasks is slow, so the rows have few settings.
    methods = [partial(TwoStepPropagate, alpha=0.1, beta=1), "majority", "mlp"]
    table = compare(name, methods, root=tmp_path, runs=1)
    assert table.metric == ("roc_auc" if name == "ogbn-proteins" else "accuracy")
    assert table.splits == "own splits" and table.rows[0].mean > 0.9
    ours = compare(name, methods, root=tmp_path, runs=1, metric=table.metric)
    assert [row.scores[0] for row in table.rows] == pytest.approx(
        [row.mean for row in ours.rows]
    )


def test_a_missing_release_file_neither_asks_nor_deletes(tmp_path):
    folder = ogb_layout.write(tmp_path, "ogbn-arxiv")
    (folder / "RELEASE_v1.txt").unlink()
    before = files(folder)
    with pytest.warns(UserWarning, match="may be outdated"):
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    assert before <= files(folder)


@pytest.mark.parametrize("name", ["edge", "node-feat", "node-label", "num-node-list"])
def test_an_incomplete_folder_is_kept(tmp_path, name):
    folder = ogb_layout.write(tmp_path, "ogbn-arxiv")
    (folder / f"raw/{name}.csv.gz").unlink()
    before = files(folder)
    with pytest.raises(FileNotFoundError, match=f"raw/{name}.csv.gz"):
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    assert before == files(folder)


def test_download(tmp_path, monkeypatch, server):
    ogb_layout.write(tmp_path, "ogbn-arxiv").rename(tmp_path / "arxiv")
    archive = shutil.make_archive(tmp_path / "served", "zip", tmp_path, "arxiv")
    url = server("arxiv.zip", Path(archive).read_bytes())
    ogb.import_ogb("ogb")
    monkeypatch.setattr(
        "pyg_relprop.datasets.ogb_dataset.Source", lambda _: Source(url)
    )
    with pytest.raises(FileNotFoundError, match="arxiv.zip is missing"):
        load_ogb(tmp_path / "root", "ogbn-arxiv", offline=True)
    assert load_ogb(tmp_path / "root", "ogbn-arxiv")[0].y.shape == (120, 1)


def test_a_cache_cannot_bring_other_classes(tmp_path):
    folder = ogb_layout.write(tmp_path, "ogbn-arxiv")
    load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    torch.save((Path("x"), None), folder / "processed/geometric_data_processed.pt")
    with pytest.raises(ValueError, match="holds more than tensors") as refusal:
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    assert "Weights only load failed" in str(refusal.value.__cause__)


@pytest.mark.parametrize(
    "transform",
    [ToUndirected(), ToSparseTensor(), Compose([ToUndirected(), ToSparseTensor()])],
)
def test_the_transforms_of_ogbs_examples_are_cached(tmp_path, transform):
    ogb_layout.write(tmp_path, "ogbn-arxiv")
    for _ in range(2):
        dataset = load_ogb(
            tmp_path, "ogbn-arxiv", pre_transform=transform, offline=True
        )
        assert compare(dataset, "two-step").rows[0].mean > 0.9


def test_a_cache_from_numpy_1(tmp_path):
    cache = ogb_layout.write(tmp_path, "ogbn-papers100M") / CACHE
    data = load_ogb(tmp_path, "ogbn-papers100M", offline=True)[0].clone()
    data.num_nodes = np.int64(120)  # As OGB's own reader leaves it.
    torch.save((data, None), cache)
    with zipfile.ZipFile(cache) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(b"numpy._core" in body for body in members.values())
    with zipfile.ZipFile(cache, "w") as archive:
        for name, body in members.items():
            archive.writestr(name, body.replace(b"numpy._core", b"numpy.core"))
    assert load_ogb(tmp_path, "ogbn-papers100M", offline=True)[0].num_nodes == 120


@pytest.mark.parametrize("kept", [0, 10, -10])
def test_a_cut_off_cache_is_named(tmp_path, kept):
    cache = ogb_layout.write(tmp_path, "ogbn-arxiv") / CACHE
    load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    cache.write_bytes(cache.read_bytes()[:kept])
    with pytest.raises(ValueError, match="processed.pt is .*damaged.* Delete it"):
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)


@pytest.mark.parametrize(
    "place", ["ogbn-arxiv", "arxiv", "ogbn_arxiv_pyg", "OGB/ogbn_arxiv"]
)
def test_other_spellings_of_the_folder(tmp_path, place):
    (tmp_path / "OGB").mkdir()
    ogb_layout.write(tmp_path, "ogbn-arxiv").rename(tmp_path / place)
    assert load_ogb(tmp_path, "ogbn-arxiv", offline=True)[0].num_nodes == 120


def test_the_real_arxiv(real_data, tmp_path):
    source = real_data / "ogb"
    for path in files(source):
        (tmp_path / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, tmp_path / path.relative_to(source))
    for _ in range(2):
        data = load_ogb(
            tmp_path, "ogbn-arxiv", pre_transform=ToUndirected(), offline=True
        )[0]
        assert (data.num_nodes, data.num_edges) == (169_343, 2_315_598)
    published = np.load(real_data / "special/arxiv_year.npz")["y"]
    with pytest.warns(UserWarning, match="pre_transform"):  # The cache is undirected.
        assert (load_dataset("arxiv-year", tmp_path).y.numpy() == published).all()


def test_a_graph_that_cannot_fit_is_refused_before_its_download(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda _: 24 * 10**9)
    monkeypatch.setattr(Source, "download", lambda *_: pytest.fail("downloaded"))
    with pytest.raises(ValueError, match="25.9 GB, but 24.0 GB.*ShardedWalkOperator"):
        load_ogb(tmp_path, "ogbn-papers100M")


def test_files_that_cannot_fit_are_refused_before_they_are_read(tmp_path, monkeypatch):
    ogb_layout.write(tmp_path, "ogbn-papers100M")
    monkeypatch.setattr(memory, "_SURELY_FITS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(memory, "memory_limit", lambda _: 1000)
        with pytest.raises(ValueError, match="Loading ogbn-papers100M would take"):
            load_ogb(tmp_path, "ogbn-papers100M", offline=True)
    assert not list(tmp_path.rglob("processed/*"))


def test_mag_keeps_its_node_types(tmp_path):
    ogb_layout.write(tmp_path, "ogbn-mag")
    graph = read_dataset(load_ogb(tmp_path, "ogbn-mag", offline=True)).graph
    assert graph.labelled_type.tolist() == list(range(120)) and graph.num_nodes > 120


@pytest.mark.skipif(sys.platform != "linux", reason="reads the mappings from /proc")
def test_the_features_of_papers100m_stay_on_the_disk(tmp_path):
    folder = ogb_layout.write(tmp_path, "ogbn-papers100M")
    with np.load(folder / "raw/data.npz") as file:
        arrays = dict(file)
    np.savez_compressed(folder / "raw/data.npz", **arrays)
    for _ in ("built", "cached"):
        dataset = load_ogb(tmp_path, "ogbn-papers100M", offline=True)
        x, maps = dataset[0].x, psutil.Process().memory_maps(grouped=False)
        spans = [own.addr.split("-") for own in maps if own.path.endswith(CACHE)]
        assert any(int(a, 16) <= x.data_ptr() < int(b, 16) for a, b in spans)
        assert np.array_equal(x, arrays["node_feat"])
    assert {path.name for path in (folder / "raw").iterdir()} == {
        "data.npz",
        "node-label.npz",
    }
    assert (
        compare(dataset, "auto-features", runs=1, on_error="raise").rows[0].mean > 0.9
    )


def test_a_refused_writable_mapping_is_not_taken_for_damage(tmp_path, monkeypatch):
    def refuse(*_):
        raise RuntimeError("unable to mmap: Cannot allocate memory (12)")

    ogb_layout.write(tmp_path, "ogbn-papers100M")
    expected = load_ogb(tmp_path, "ogbn-papers100M", offline=True)[0]
    monkeypatch.setattr(torch.UntypedStorage, "from_file", refuse)
    dataset = load_ogb(tmp_path, "ogbn-papers100M", offline=True)
    torch.testing.assert_close(dataset[0].to_dict(), expected.to_dict(), equal_nan=True)
    assert compare(dataset, "auto-features", runs=1).rows[0].mean > 0.9


@pytest.mark.parametrize("name", ["ogbn-arxiv", "ogbn-papers100M"])
def test_the_graph_is_the_one_that_ogb_reads(tmp_path, monkeypatch, name):
    for root in ("ours", "theirs"):
        ogb_layout.write(tmp_path / root, name)
    ours = pickle.loads(pickle.dumps(load_ogb(tmp_path / "ours", name, offline=True)))
    monkeypatch.setattr(torch, "load", partial(torch.load, weights_only=False))
    original = ogb.import_ogb("ogb.nodeproppred").PygNodePropPredDataset
    theirs = original(name, str(tmp_path / "theirs"))
    torch.testing.assert_close(ours[0].to_dict(), theirs[0].to_dict(), equal_nan=True)
    assert isinstance(ours, original) and vars(theirs).keys() <= vars(ours).keys()


def test_the_form_of_the_leaderboard_names_other_data_and_oracles(tmp_path):
    ogb_layout.write(tmp_path, "ogbn-arxiv")
    methods = [
        "majority",
        "auto",
        ("mine", lambda data: data.x),
        LinBP(affinity=torch.eye(3)),
    ]
    table = compare("ogbn-arxiv", methods, root=tmp_path, runs=1)
    plain, auto, mine, oracle = (table.to_ogb(row.method) for row in table.rows)
    assert "120 nodes, not 169,343" in plain and "test nodes number" in plain
    assert "Not valid yet: an oracle" in oracle and "oracle" not in plain
    tuned = [re.search("Tuned.*: +(.*)", form)[1] for form in (plain, auto, mine)]
    assert tuned[0] == "none" and "candidates" in tuned[1] and "unknown" in tuned[2]
