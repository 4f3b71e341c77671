"""Shifted splits, drawn splits and curves, and the data's own masks."""

import warnings

import networkx
import numpy as np
import pytest
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.nn import MLP
from torch_geometric.transforms import NodePropertySplit, ToUndirected
from torch_geometric.utils import is_undirected, to_networkx

from pyg_relprop import TwoStepPropagate, compare, predict
from pyg_relprop.evaluation import Overview, accuracy
from pyg_relprop.evaluation.protocols import shifts
from pyg_relprop.inputs.dataset import read_dataset

from small_graphs import featured, run, shown


def nodes_of(table, part):
    return table.predictions().query("part == @part and run == 0")["node"].to_numpy()


def test_the_masks_of_node_property_split_give_two_columns():
    torch.manual_seed(0)
    data = NodePropertySplit("locality", [0.3, 0.1, 0.1, 0.1, 0.4])(featured())
    with pytest.warns(
        UserWarning, match="not use the data's ood_val_mask, test_mask, train_mask"
    ):
        table = run(data, [TwoStepPropagate()])
    train, row = data.id_train_mask, table.rows[0]
    classes = predict(TwoStepPropagate()(data.y, data.edge_index, train), data.y, train)
    assert row.scores == [accuracy(classes, data.y, data.ood_test_mask)]
    assert row.other_scores == {
        "accuracy in distribution": [accuracy(classes, data.y, data.id_test_mask)]
    }
    assert (
        "accuracy (%) out of distribution  accuracy (%) in distribution"
        in table.to_text()
    )


@pytest.mark.parametrize("shift", ["popularity", "locality", "density", "time"])
def test_a_shift_tests_the_far_end_as_networkx_finds_it(shift):
    data = featured(200, masks=False)
    data.time = torch.arange(200) * 7 % 10
    graph = to_networkx(data, to_undirected=True, remove_self_loops=True)
    ranks = networkx.pagerank(graph, tol=1e-10)
    nearness = {
        "popularity": ranks,
        "locality": networkx.pagerank(
            graph, personalization={max(ranks, key=ranks.get): 1}, tol=1e-10
        ),
        "density": networkx.clustering(graph),
        "time": dict(enumerate((-data.time).tolist())),
    }[shift]
    nearness = np.array([*nearness.values()])
    table, seen = shown(data, shift=shift, runs=2)
    far, alike = nodes_of(table, "test"), nodes_of(table, "test in distribution")
    near = [*alike, *(seen[0].train_mask | seen[0].val_mask).nonzero()[:, 0].tolist()]
    assert (int(seen[0].train_mask.sum()), len(alike), len(near), len(far)) == (
        60,
        20,
        100,
        80,
    )
    ordered = np.sort(nearness)
    assert np.sort(nearness[far]) == pytest.approx(ordered[:80], rel=1e-3)
    assert np.sort(nearness[near]) == pytest.approx(ordered[100:], rel=1e-3)
    assert not seen[0].train_mask.equal(seen[1].train_mask)


def test_a_period_is_never_cut():
    data = featured(masks=False)
    data.node_year = torch.tensor([2000, 2000, 2000, 2000, 2001]).repeat(30)[:, None]
    table, (given,) = shown(data, shift="time")
    assert (data.node_year[given.y >= 0] == 2000).all()
    assert list(nodes_of(table, "test")) == list(range(4, 150, 5))


@pytest.mark.parametrize(
    "name", ["holdout_mask", "test_mask_2", "split", "fold", "new_test_idx"]
)
def test_unused_masks_are_named(name):
    data = featured()
    data.x_numerical_mask, data.val_edge_index = torch.ones(3) > 0, data.edge_index
    with warnings.catch_warnings(action="error", category=UserWarning):
        run(data, "majority")
    with pytest.warns(
        UserWarning, match="test_mask, train_mask, val_mask. The splits are drawn"
    ):
        run(data, "majority", per_class=5)
    data[name] = data.y == 0
    with pytest.warns(UserWarning, match=f"not use the data's {name}\\."):
        run(data, "majority")


def test_a_class_that_the_masks_leave_out_is_unknown():
    data = featured()
    for name in ("train_mask", "val_mask", "test_mask"):
        data[name] &= data.y < 2
    with pytest.warns(UserWarning) as caught:
        _, (given,) = shown(data, labelled=0.5)
    assert given.num_classes == 2 and "Class 2 counts as unknown" in str(
        caught[0].message
    )


def rare(sizes):
    y = torch.repeat_interleave(torch.tensor(sizes))
    return Data(y=y, edge_index=torch.tensor([[0], [1]]), num_nodes=len(y))


def test_random_splits_hold_every_class_or_warn():
    with warnings.catch_warnings(action="error", category=UserWarning):
        table, seen = shown(rare([90, 4, 3, 3]), labelled=0.05, runs=20)
    for given in seen:
        assert sorted(given.y[given.train_mask].unique()) == [0, 1, 2, 3]
        assert (given.train_mask.sum(), given.val_mask.sum()) == (5, 10)
    assert (
        table.predictions().groupby(["run", "part"], observed=True)["label"].nunique()
        == 4
    ).all()
    with pytest.warns(UserWarning, match="the test part has no node of class 1"):
        run(rare([99, 1]), "majority")
    with pytest.warns(UserWarning, match="the train part has no node of class"):
        run(rare([25] * 4), "majority", labelled=0.02)


def test_so_many_labels_a_class():
    with pytest.warns(UserWarning, match="fewer than 20 nodes of class 2"):
        _, seen = shown(rare([100, 40, 10]), per_class=20, runs=3)
    assert all(own.y[own.train_mask].bincount().tolist() == [20, 20, 9] for own in seen)


def test_a_curve_is_the_tables_of_its_levels(tmp_path):
    data, methods, path = (
        featured(masks=False),
        ["two-step", "majority"],
        tmp_path / "curve.json",
    )
    curve = run(data, methods, labelled=np.array([0.05, 0.5]), runs=2, output=path)
    for column, share in zip(curve.columns, (0.05, 0.5), strict=True):
        assert (
            column.rows[0].scores
            == run(data, methods, labelled=share, runs=2).rows[0].scores
        )
    assert (
        curve.to_text().split()[2:4] == ["5%", "50%"] and Overview.load(path) == curve
    )
    (axes,) = curve.plot().axes
    assert list(axes.lines[0].get_ydata()) == [
        100 * own.rows[0].mean for own in curve.columns
    ]
    assert len(axes.collections) == 2 and axes.get_xlabel() == "labelled nodes"
    several = run({"a": data, "b": data}, "majority", per_class=[1, 2])
    assert list(several.to_dataframe())[2:10:2] == ["a 1", "a 2", "b 1", "b 2"]
    assert len(several.plot().axes) == 2


def test_a_curve_is_resumed(tmp_path, capsys):
    stops = iter([False, True])

    def stop(data):
        if next(stops, False):
            raise KeyboardInterrupt
        return data.x

    options = {"edge_noise": [0, 1], "output": tmp_path / "curve.json", "runs": 1}
    with pytest.warns(UserWarning, match="after 1 of 2 levels"):
        compare(featured(), ["two-step", stop], **options)
    curve = compare(featured(), ["two-step", stop], **options)
    assert capsys.readouterr().err.count("resumed 1") == 2
    assert curve.predictions().equals(
        run(featured(), ["two-step", stop], edge_noise=[0, 1]).predictions()
    )


@pytest.mark.parametrize("is_directed", [False, True])
def test_random_edges_are_added_with_their_attributes(is_directed):
    data = featured(300)
    data.edge_index = data.edge_index[:, :: 1 + is_directed]
    data.edge_attr = data.x[data.edge_index].sum(0)
    _, (clean, noisy) = shown(data, edge_noise=[0, 1])
    assert clean.edge_index.equal(data.edge_index)
    assert noisy.num_edges == len(noisy.edge_attr) == 2 * data.num_edges
    assert is_undirected(noisy.edge_index) != is_directed
    is_old = (noisy.edge_attr == noisy.x[noisy.edge_index].sum(0)).all(1)
    assert is_old.sum() == pytest.approx(data.num_edges, abs=2)
    alike = torch.eq(*data.y[noisy.edge_index[:, ~is_old]]).float().mean()
    assert alike == pytest.approx(1 / 3, abs=0.06)


def test_random_edges_keep_to_their_types():
    data = HeteroData({"tag": {"num_nodes": 3}, "item": {"y": torch.arange(60) % 3}})
    data["item"].num_nodes = 60
    data["item", "has", "tag"].edge_index = torch.stack(
        [torch.arange(60), data["item"].y]
    )
    _, (given,) = shown(ToUndirected()(data), edge_noise=2)
    kinds = torch.cat([given.node_type[given.edge_index], given.edge_type[None]])
    assert given.num_edges == 360 and kinds.unique(dim=1).tolist() == [
        [0, 1],
        [1, 0],
        [1, 0],
    ]


def test_the_training_of_an_own_network_can_be_set():
    steps = []

    class Counting(MLP):
        def __init__(self, in_channels, out_channels):
            super().__init__([in_channels, out_channels])

        def forward(self, x):
            steps.append(self.training)
            return super().forward(x)

    settings = {
        "epochs": 7,
        "learning_rate": [1e-9, 0.5],
        "weight_decay": 0,
        "input_dropout": 0,
    }
    row = run(featured(), [Counting], training=settings).rows[0]
    assert sum(steps) == 14 and row.params == [settings | {"learning_rate": 0.5}]
    assert row.num_parameters == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labelled": [0.1, 0.2], "edge_noise": [0, 1]}, "one axis"),
        ({"labelled": 0.1, "per_class": 2}, "only one of"),
        ({"labelled": []}, "is empty"),
        ({"per_class": [1, 0]}, "whole number"),
        ({"edge_noise": -1}, "from 0 on"),
        ({"shift": "locallity"}, "Nearest: locality"),
        ({"shift": "time"}, "Set data.time"),
        ({"shift": "density", "labelled": 0.6}, "less than 0.5"),
        ({"shift": "density", "protocol": "published"}, "Leave out shift"),
        ({"inductive": True, "protocol": "published"}, "is transductive"),
        ({"training": {"lr": 0.1}}, "one of: learning_rate"),
        ({"regression": True, "metric": "accuracy"}, "go with a regression"),
        ({"regression": True, "per_class": 2}, "one class a node"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        run("cyclic", "majority", **options)


@pytest.mark.parametrize("length", [200, 3000])
def test_locality_follows_the_distance_on_a_long_graph(length):
    nodes = torch.randperm(length, generator=torch.manual_seed(0))
    star = torch.stack([nodes[:1].expand(8), nodes[2:10]])
    edges = torch.cat([torch.stack([nodes[:-1], nodes[1:]]), star], 1)
    data = Data(edge_index=edges, y=nodes % 2, num_nodes=length)
    tested = nodes_of(run(data, "majority", shift="locality"), "test")
    assert sorted(tested) == sorted(nodes[length * 6 // 10 :].tolist())


def test_density_equals_networkx_beside_a_hub(monkeypatch):
    monkeypatch.setattr(shifts, "_CHUNK_WEDGES", 50)
    graph = networkx.powerlaw_cluster_graph(300, 3, 0.5, seed=0)
    graph.add_edges_from((7, node) for node in range(0, 300, 2))
    edges = torch.tensor(list(graph.edges)).T
    data = read_dataset(Data(edge_index=edges, y=torch.arange(300) % 2, num_nodes=300))
    expected = [networkx.clustering(graph, node) for node in range(300)]
    assert -shifts.SHIFTS["density"](data) == pytest.approx(expected)
