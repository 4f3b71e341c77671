import pandas
import pytest
import torch

import pyg_relprop
from pyg_relprop import (
    CosineOperator,
    CosinePropagate,
    LinBP,
    OneStepPropagate,
    TwoStepPropagate,
    predict,
    select,
)
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.datasets.block_pattern import PATTERNS
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.inputs.graphs import bases
from pyg_relprop.inputs.labels.targets import read_labels
from pyg_relprop.linalg import assembly, singular
from pyg_relprop.nn import linbp, two_step, walk
from pyg_relprop.operators import low_rank

from reference import TORCH_STATES, random_graph

Y, EDGES, MASK, _ = random_graph(1, n=120, m=500)
PAPER_METHODS = {
    "one_step": OneStepPropagate,
    "two_step": TwoStepPropagate,
    "cosine": CosinePropagate,
}
METHODS = [
    name for name in pyg_relprop.__all__ if hasattr(getattr(pyg_relprop, name), "grid")
]


def brier(scores, y):
    return -float((scores - torch.eye(3)[y]).square().sum())


def selected_accuracy(method, y, edges, mask):
    options = {"mode": "both"} if method is CosinePropagate else {}
    scores = select(method, y, edges, mask, **options).model(y, edges, mask)
    return accuracy(predict(scores, y, mask), y, ~mask)


@pytest.mark.parametrize("name", METHODS)
def test_shared_work_equals_separate_solves(monkeypatch, name):
    monkeypatch.setattr(walk, "block_width", lambda *_: 1)
    method, labels = getattr(pyg_relprop, name), read_labels(Y, MASK)
    best = select(method, Y, EDGES, MASK, metric=brier)
    folds = labels.stratify(3, 0)
    for row in best.table[best.table["skipped"] == ""].to_dict("records"):
        model = method(**{key: row[key] for key in best.params})
        parts = [(labels.index[folds != f], labels.index[folds == f]) for f in range(3)]
        expected = sum(
            brier(model(Y, EDGES, train)[held], Y[held]) for train, held in parts
        )
        assert row["score"] == pytest.approx(expected, abs=1e-3)
    assert best.score == best.table["score"].max()
    assert all(getattr(best.model, key) == value for key, value in best.params.items())


@pytest.mark.parametrize(
    "affinity", [["identity", "estimate"], [torch.eye(3), 1 - torch.eye(3)]]
)
def test_linbp_keeps_affinities_apart(affinity):
    grid = {"affinity": affinity, "strength": [0.2, 0.8]}
    table = select(LinBP, Y, EDGES, MASK, ~MASK, grid=grid, metric=brier).table
    expected = [
        brier(LinBP(matrix, strength=strength)(Y, EDGES, MASK)[~MASK], Y[~MASK])
        for matrix in affinity
        for strength in grid["strength"]
    ]
    assert table["score"].tolist() == pytest.approx(expected, abs=1e-4)


def test_validation_mask_and_own_grid():
    val = ~MASK & (torch.arange(120) < 60)
    best = select(
        TwoStepPropagate, Y, EDGES, MASK, val, grid={"alpha": [0.2, 0.8]}, beta=2
    )
    for alpha, score in zip(best.table["alpha"], best.table["score"], strict=True):
        assert score == accuracy(
            predict(TwoStepPropagate(alpha, 2)(Y, EDGES, MASK), Y, MASK), Y, val
        )
    with pytest.raises(ValueError, match="overlaps"):
        select(TwoStepPropagate, Y, EDGES, MASK, MASK)


def test_labels_outside_the_mask_change_nothing():
    tables = [
        select(TwoStepPropagate, y, EDGES, MASK).table
        for y in (Y, torch.where(MASK, Y, 7))
    ]
    assert len(tables[0]) == 12
    pandas.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("method", "module", "name", "expected"),
    [
        (TwoStepPropagate, assembly, "undirected", 1),
        (CosinePropagate, singular, "top_eigenpairs", 3),
    ],
)
def test_operators_are_built_once(monkeypatch, method, module, name, expected):
    calls, build = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(1) or build(*a, **k))
    select(method, Y, EDGES, MASK)
    assert len(calls) == expected


@pytest.mark.parametrize("name", METHODS)
def test_classes_rarer_than_the_folds(name):
    y = torch.full((120,), -1)
    y[:2] = torch.tensor([0, 4])
    assert select(getattr(pyg_relprop, name), y, EDGES).model(y, EDGES).shape == (
        120,
        5,
    )


def test_multilabel():
    tasks = torch.eye(3)[Y]
    assert (
        0
        < select(
            TwoStepPropagate, tasks, EDGES, MASK, metric="roc_auc", multilabel=True
        ).score
        < 1
    )


def test_settings_beyond_a_stored_basis_are_reported():
    data = CosineOperator(k=15)(BlockPattern("cyclic")[0])
    table = select(CosinePropagate, data.y, data.cosine).table
    assert table["skipped"][table["k"] == 25].str.contains("k=25").all()


def test_divergent_settings_are_reported(network):
    data = network("agblog")
    inputs = CosinePropagate, data.y, data.edge_index, data.train10[:, 0]
    row = select(*inputs, mode="both").table.query("alpha == 0.5 and k == 15").iloc[0]
    assert "diverges" in row["skipped"] and pandas.isna(row["score"])
    with pytest.raises(ValueError, match="No setting"):
        select(*inputs, mode="both", alpha=0.9, k=15)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_synthetic_patterns(pattern):
    data = BlockPattern(pattern, ratio=0.1)[0]
    inputs = data.y, data.edge_index, torch.arange(1000) % 10 == 0
    assert selected_accuracy(CosinePropagate, *inputs) >= 0.98
    assert selected_accuracy(TwoStepPropagate, *inputs) >= 0.78
    if pattern in ("disassortative", "cyclic"):
        assert selected_accuracy(OneStepPropagate, *inputs) < 0.2


@pytest.mark.parametrize(
    "name", ["word", "texas", "foodweb_feeding", "agblog", "cora_directed"]
)
@pytest.mark.parametrize("column", PAPER_METHODS)
def test_reference_accuracies(real_data, network, name, column):
    data = network(name)
    table = pandas.read_csv(real_data / "networks/baselines.csv", index_col=[0, 1])
    results = [
        selected_accuracy(PAPER_METHODS[column], data.y, data.edge_index, mask)
        for mask in data.train10.T
    ]
    margin = 3 if name in ("word", "texas") else 2
    assert 100 * sum(results) / len(results) >= table.loc[(name, 10), column] - margin


@pytest.mark.parametrize("state", TORCH_STATES)
@pytest.mark.parametrize("method", [TwoStepPropagate, CosinePropagate])
def test_containers_and_torch_state(state, method):
    expected = select(method, Y, EDGES, val_mask=MASK).table
    with TORCH_STATES[state]():
        found = select(method, Y.tolist(), EDGES.numpy(), val_mask=MASK.numpy()).table
    pandas.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("method", PAPER_METHODS.values())
def test_both_priors_are_tried_where_nodes_are_ranked(method):
    assert "prior" not in select(method, Y, EDGES, MASK).table
    table = select(method, Y, EDGES, MASK, ~MASK, metric="roc_auc", alpha=0.1).table
    assert set(table["prior"]) == {"uniform", "frequency"}
    for row in table.drop(columns="skipped").to_dict("records"):
        score = row.pop("score")
        expected = roc_auc(method(0.1, **row)(Y, EDGES, MASK), Y, ~MASK)
        assert score == pytest.approx(expected, abs=2e-3)


def test_cosines_grid_reaches_past_the_classes_as_far_as_memory_allows(monkeypatch):
    y = torch.arange(120) % 30
    table = select(CosinePropagate, y, EDGES, alpha=0.01).table
    assert table["k"].tolist() == [5, 15, 25, 60] and table["score"].notna().all()
    monkeypatch.setattr(bases, "workspace_bytes", lambda _, k: 10**15 * (k > 25))
    table = select(CosinePropagate, y, EDGES, alpha=0.01).table
    assert table["skipped"].str.contains("Lower k").tolist() == [False] * 3 + [True]


@pytest.mark.parametrize("name", ["agblog", "cora_directed", "yeast"])
def test_dropped_settings_say_so_and_the_rest_are_exact(network, monkeypatch, name):
    data = network(name)
    inputs = TwoStepPropagate, data.y, data.edge_index, data.train10[:, 0]
    monkeypatch.setattr(two_step, "ROUGH_NODES", 0)
    quick, whole = select(*inputs), select(*inputs, tol=1e-5)
    dropped = quick.table["score"].isna()
    assert dropped.sum() > 6 and whole.table["score"].notna().all()
    assert quick.table["skipped"].str.startswith("Dropped").equals(dropped)
    assert quick.table["score"][~dropped].equals(whole.table["score"][~dropped])
    assert quick.score == quick.table["score"].max() >= whole.score - 0.01
    assert quick.model.tol == 1e-5


@pytest.mark.parametrize(
    ("method", "owner", "name", "expected"),
    [
        (LinBP, linbp, "estimate_affinity", 3),
        (LinBP, linbp, "top_eigenpairs", 1),
        (CosinePropagate, low_rank, "weighted_gram", 3),
    ],
)
def test_folds_and_settings_share_work(monkeypatch, method, owner, name, expected):
    calls, work = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or work(*a, **k))
    select(method, Y, EDGES, MASK, **{} if method is LinBP else {"alpha": 0.01})
    assert len(calls) == expected


def test_a_rough_solve_that_falls_short_drops_no_setting(monkeypatch):
    """On a path, a small alpha is as good as any, but its rough solve reaches less."""
    path, y = (
        torch.stack([torch.arange(399), torch.arange(1, 400)]),
        torch.arange(400) % 2,
    )
    train = torch.arange(400) % 10 < 2
    monkeypatch.setattr(two_step, "ROUGH_NODES", 0)
    best = select(TwoStepPropagate, y, path, train, ~train)
    assert (
        best.params == select(TwoStepPropagate, y, path, train, ~train, tol=1e-5).params
    )


def test_nodes_that_no_rough_solve_reaches_keep_the_settings_in(monkeypatch):
    """With labels this far apart, all rough solves are equally blind."""
    nodes = torch.arange(600)
    path, y = torch.stack([nodes[:-1], nodes[1:]]), nodes // 100 % 2
    inputs = TwoStepPropagate, y, path, nodes % 100 == 50, nodes % 100 == 60
    grid = {"alpha": [0.01, 0.02, 0.1, 0.15], "beta": [1, 2, 3]}
    monkeypatch.setattr(two_step, "ROUGH_NODES", 0)
    assert select(*inputs, grid=grid).score == 1


@pytest.mark.parametrize("multilabel", [False, True])
def test_a_sample_of_many_classes_finds_the_best_setting(monkeypatch, multilabel):
    seed, nodes = torch.manual_seed(0), torch.arange(4200)
    y, source = nodes % 70, nodes.repeat(6)
    alike = y[source] + 70 * torch.randint(60, source.shape, generator=seed)
    other = torch.randint(4200, source.shape, generator=seed)
    edges = torch.stack([source, alike.where(torch.arange(25200) % 11 < 4, other)])
    y, train = torch.eye(70)[y] if multilabel else y, nodes < 1400
    inputs = TwoStepPropagate, y, edges, train, ~train
    options = {
        "multilabel": multilabel,
        "metric": "roc_auc" if multilabel else "accuracy",
    }
    options["grid"] = {"alpha": [0.01, 0.5], "beta": [3, 2, 1]}
    monkeypatch.setattr(two_step, "ROUGH_NODES", 0)
    quick, whole = select(*inputs, **options), select(*inputs, **options, tol=1e-5)
    assert quick.table["skipped"].str.contains("sample of the classes").sum() >= 4
    assert (quick.params, quick.score) == (whole.params, whole.score)

    widths = set()
    options["metric"] = lambda scores, y: widths.add(scores.size(1)) or 0.5
    select(*inputs, **options)
    assert widths == {70}
