"""Held-out predictions, suspects, sets of classes, and the nodes to label next."""

import io

import numpy as np
import pandas
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch_geometric.data import HeteroData
from torch_geometric.datasets import Planetoid

from pyg_relprop import AddHeldOutScores, AutoPropagate, suggest
from pyg_relprop.auto import budget
from pyg_relprop.cli import main

from small_graphs import featured

DATA = featured(450, noise=1.2)
DATA.edge_index = DATA.edge_index[:, DATA.edge_index.sum(0) % 2 == 0]
TRAIN = DATA.train_mask.nonzero()[:, 0]


def fit(y=DATA.y, **options):
    return AutoPropagate(**options).fit(y, DATA.edge_index, TRAIN, x=DATA.x)


@pytest.fixture(scope="module")
def fitted():
    return fit()


def flipped(nodes):
    return DATA.y.index_copy(0, nodes, (DATA.y[nodes] + 1) % 3)


def test_a_held_out_row_has_not_seen_its_label(fitted):
    rows = fitted.held_out
    assert rows[~DATA.train_mask].equal(fitted.scores[~DATA.train_mask])
    for node in TRAIN[:3]:
        assert (fit(flipped(node[None])).held_out[node] - rows[node]).abs().max() < 0.1
    hits, confidence = (rows.argmax(1) == DATA.y).float(), rows.amax(1)
    for values in (hits, confidence):
        assert abs(values[TRAIN].mean() - values[~DATA.train_mask].mean()) < 0.07


def test_every_label_is_held_out_where_the_fit_holds_few(monkeypatch):
    monkeypatch.setattr(budget, "ENOUGH_HELD", 30)
    y = torch.randint(3, (450,), generator=torch.manual_seed(0)).where(
        torch.arange(450) % 2 == 0, DATA.y
    )
    rows = fit(y).held_out[TRAIN]
    is_noise = TRAIN % 2 == 0
    assert (
        rows.amax() < 1 and (rows.argmax(1) == y[TRAIN])[is_noise].float().mean() < 0.48
    )


def test_the_transform(fitted):
    data = DATA.clone()
    del data.val_mask
    data.y = data.y.where(data.train_mask, 0)
    assert AddHeldOutScores()(data).held_out.allclose(fitted.held_out, atol=1e-4)
    assert (
        AddHeldOutScores(attr_name=None)(data).x.shape == (450, 6)
        and "held_out" not in data
    )
    del data.train_mask
    with pytest.raises(ValueError, match="no train_mask"):
        AddHeldOutScores()(data)


def test_suspects_on_cora(pyg_root):
    data = Planetoid(pyg_root, "Cora")[0]
    known, random = (
        (data.train_mask | data.val_mask).nonzero()[:, 0],
        torch.manual_seed(0),
    )
    wrong, y = known[torch.randperm(640, generator=random)[:64]], data.y.clone()
    y[wrong] = (y[wrong] + torch.randint(1, 7, (64,), generator=random)) % 7
    suspects = AutoPropagate().fit(y, data.edge_index, known, x=data.x).suspects()
    assert suspects.sort().values.equal(known)
    assert roc_auc_score(torch.isin(suspects, wrong), -np.arange(640)) >= 0.97


def test_suspects_among_values_tasks_and_node_types():
    values = (DATA.x[:, 0] + DATA.y).index_add(0, TRAIN[5:6], torch.tensor([6.0]))
    assert fit(values, regression=True).suspects()[0] == TRAIN[5]
    clean, data = featured(), HeteroData({"tag": {"num_nodes": 3}})
    data["item"].y = torch.eye(3)[clean.y].index_copy(
        0, torch.tensor([7]), 1 - torch.eye(3)[clean.y[7:8]]
    )
    data["tag", "of", "item"].edge_index = torch.stack([clean.y, torch.arange(150)])
    assert AutoPropagate(multilabel=True).fit(data).suspects()[0] == 7


def test_sets_are_those_of_the_conformal_threshold_and_cover(fitted):
    others, covered = (~DATA.train_mask).nonzero()[:, 0], []
    of_truth = fitted.scores[torch.arange(450), DATA.y]
    for seed in range(100):
        aside, test = others[
            torch.randperm(300, generator=torch.manual_seed(seed))
        ].split([99, 201])
        sets = fitted.prediction_sets(0.9, y=DATA.y, mask=aside)
        assert sets[test].equal(fitted.scores[test] >= of_truth[aside].sort().values[9])
        covered.append(sets[test, DATA.y[test]].float().mean())
    assert np.mean(covered) == pytest.approx(0.9, abs=0.01)
    assert sets[TRAIN].equal(torch.eye(3)[DATA.y[TRAIN]] > 0)
    assert fitted.prediction_sets(0.9)[
        others, DATA.y[others]
    ].float().mean() == pytest.approx(0.9, abs=0.06)


def test_sets_of_tasks():
    y = torch.stack([DATA.y > 0, DATA.y < 2], dim=1).float()
    sets = fit(y, multilabel=True).prediction_sets(0.9)[~DATA.train_mask]
    assert sets[y[~DATA.train_mask] > 0].float().mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": DATA.y, "mask": DATA.train_mask}, "holds training nodes"),
        ({"y": DATA.y}, "Pass both"),
        ({"y": DATA.y[1:], "mask": [0]}, "has shape"),
        ({"coverage": 0.999}, "need 999 labels"),
        ({"coverage": 1}, "must be a number"),
    ],
)
def test_sets_that_cannot_be_made(fitted, options, message):
    with pytest.raises(ValueError, match=message):
        fitted.prediction_sets(**options)


def cliques(count=6, size=8):
    return torch.block_diag(*[torch.ones(size, size)] * count).nonzero().T


@pytest.mark.parametrize("has_features", [False, True])
def test_suggestions_cover_the_clusters_that_lack_a_label(has_features):
    group = torch.arange(48) // 8
    noise = 0.2 * torch.randn(48, 6, generator=torch.manual_seed(0))
    x = torch.eye(6)[group] + noise if has_features else None
    assert sorted(group[suggest(6, cliques(), x=x)]) == list(range(6))
    known = torch.where(
        torch.isin(torch.arange(48), torch.tensor([0, 8])), 0.5, torch.nan
    )
    for labels in ({"y": known}, {"y": group, "mask": [0, 8]}):
        assert sorted(group[suggest(4, cliques(), x=x, **labels)]) == [2, 3, 4, 5]


def test_suggestions_are_distinct_and_unlabelled_on_any_input():
    y = torch.tensor([0, 1] + [-1] * 10)
    for count in (1, 7, 10, 50):
        found = suggest(
            count, torch.zeros(2, 0).long(), x=torch.ones(12, 2), y=y
        ).tolist()
        assert len(set(found) - {0, 1}) == len(found) == min(count, 10)
    assert not DATA.train_mask[suggest(30, DATA)].any()
    data = HeteroData({"tag": {"num_nodes": 5}, "item": {"y": y}})
    data["tag", "of", "item"].edge_index = torch.stack(
        [torch.arange(12) % 5, torch.arange(12)]
    )
    assert set(suggest(10, data, y=y).tolist()) == set(range(2, 12))
    with pytest.raises(ValueError, match="at least 1"):
        suggest(0, cliques())


def test_the_command_prints_suspects_and_suggestions(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pandas.DataFrame(cliques().T.numpy(), columns=["source", "target"]).map(
        "n{}".format
    ).to_csv("edges.csv", index=False)
    labels = pandas.DataFrame(
        {"node": [f"n{i}" for i in range(32)], "label": np.repeat([*"abab"], 8)}
    )
    labels.loc[3, "label"] = "b"
    labels.to_csv("labels.csv", index=False)

    def printed(flags):
        assert main(f"predict --edges edges.csv {flags}".split()) == 0
        return pandas.read_csv(io.StringIO(capsys.readouterr().out))

    suspects = printed("--labels labels.csv --suspects 2 --output out.csv")
    assert list(suspects.iloc[0][:3]) == ["n3", "b", "a"] and len(suspects) == 2
    assert len(pandas.read_csv("out.csv")) == 48
    for flags, groups in (
        ("--suggest 6", range(6)),
        ("--suggest 2 --labels labels.csv", [4, 5]),
    ):
        assert sorted(int(name[1:]) // 8 for name in printed(flags)["node"]) == list(
            groups
        )
