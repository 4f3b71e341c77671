import shutil
from pathlib import Path

import pytest
import torch

from pyg_relprop import TwoHopOperator, TwoStepPropagate, compare
from pyg_relprop.datasets import load_ogb, ogb
from pyg_relprop.datasets.sources import Source
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.references import gnns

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
    monkeypatch.setattr(gnns, "MAX_EPOCHS", 2)
    ogb_layout.write(tmp_path, name)
    methods = ["two-step", "cosine", "majority", "label-propagation", "gcn"]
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


def test_an_incomplete_folder_is_kept(tmp_path):
    folder = ogb_layout.write(tmp_path, "ogbn-arxiv")
    (folder / "raw/edge.csv.gz").unlink()
    before = files(folder)
    with pytest.raises(FileNotFoundError, match="lacks raw/edge.csv.gz"):
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    assert before == files(folder)


def test_download(tmp_path, monkeypatch, server):
    ogb_layout.write(tmp_path, "ogbn-arxiv").rename(tmp_path / "arxiv")
    archive = shutil.make_archive(tmp_path / "served", "zip", tmp_path, "arxiv")
    url = server("arxiv.zip", Path(archive).read_bytes())
    monkeypatch.setattr(ogb, "Source", lambda _: Source(url))
    with pytest.raises(FileNotFoundError, match="arxiv.zip is missing"):
        load_ogb(tmp_path / "root", "ogbn-arxiv", offline=True)
    assert load_ogb(tmp_path / "root", "ogbn-arxiv")[0].y.shape == (120, 1)


def test_a_cache_cannot_bring_other_classes(tmp_path):
    folder = ogb_layout.write(tmp_path, "ogbn-arxiv")
    load_ogb(tmp_path, "ogbn-arxiv", offline=True)
    torch.save((Path("x"), None), folder / "processed/geometric_data_processed.pt")
    with pytest.raises(Exception, match="Weights only load failed"):
        load_ogb(tmp_path, "ogbn-arxiv", offline=True)
