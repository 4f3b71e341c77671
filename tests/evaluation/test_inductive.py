"""No row may see a test node while it is fitted."""

import pytest
import torch
from torch_geometric.data import Batch, HeteroData
from torch_geometric.nn import GCNConv
from torch_geometric.utils import subgraph

from pyg_relprop import AutoPropagate, LinBP, TwoStepPropagate
from pyg_relprop.evaluation.methods import METHODS
from pyg_relprop.references import training

from small_graphs import featured, run

TRANSDUCTIVE = {"linbp", "blockmodel", "link", "linkx", "rgcn"}


@pytest.fixture(autouse=True)
def few_epochs(monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 25)


def spy_network(calls):
    class Spy(torch.nn.Module):
        def __init__(self, in_channels, out_channels):
            super().__init__()
            self.conv = GCNConv(in_channels, out_channels, cached=True)

        def forward(self, x, edge_index, who):
            calls.append((self.training, set(who.tolist()), edge_index.size(1)))
            return self.conv(x, edge_index)

    return Spy


def test_a_spy_network_meets_the_test_nodes_once_it_is_trained():
    data, calls = featured(), []
    data.who = torch.arange(150)
    row = run(
        data, [spy_network(calls)], inductive=True, training={"learning_rate": 0.1}
    ).rows[0]
    *fitting, last = calls
    others = set((~data.test_mask).nonzero()[:, 0].tolist())
    edges = subgraph(~data.test_mask, data.edge_index)[0].size(1)
    assert all(call[1:] == (others, edges) for call in fitting)
    assert last == (False, set(range(150)), data.num_edges) and row.mean > 0.8


def test_a_function_returns_its_fitted_model_or_is_told_to():
    data, seen = featured(), []
    data.edge_attr, data.hops = data.x[data.edge_index[0]], torch.ones(150, 150)

    def fit(given):
        seen.append(given)
        return lambda asked: seen.append(asked) or asked.x

    fitted, plain = run(data, [fit, lambda given: given.x], inductive=True).rows
    assert seen[0].x.equal(data.x[~data.test_mask]) and "hops" not in seen[0]
    assert seen[0].edge_attr.equal(seen[0].x[seen[0].edge_index[0]])
    assert seen[-1].num_nodes == 150 and (seen[-1].y[data.test_mask] == -1).all()
    assert fitted.scores == run(data, [fit]).rows[0].scores
    assert "return a function" in plain.note


@pytest.mark.parametrize("name", METHODS)
def test_no_fit_depends_on_a_test_node(name):
    """Those of a far component are changed beyond recognition, and no other node notices."""
    far = featured(45, seed=1)
    far.test_mask, far.train_mask, far.val_mask = far.y >= 0, far.y < 0, far.y < 0
    found = []
    for scale in (1, 50):
        far.x, far.edge_index = scale * far.x, far.edge_index[:, ::scale]
        table = run(Batch.from_data_list([featured(90), far]), [name], inductive=True)
        if name in TRANSDUCTIVE:
            assert (
                table.rows[0].note.startswith("does not apply")
                and "graph" in table.rows[0].note
            )
            return
        near = table.predictions().query("node < 90")
        found.append((table.rows[0].params, table.rows[0].num_parameters, near))
    assert found[0][:2] == found[1][:2]
    if name not in (
        "cosine",
        "auto",
        "auto-features",
    ):  # Their prediction reads the whole graph.
        assert found[0][2]["confidence"].to_numpy() == pytest.approx(
            found[1][2]["confidence"], abs=0.02
        )
    assert (near["label"] == near["prediction"]).mean() > (
        0.15 if name == "majority" else 0.6
    )


def test_layers():
    layers = [TwoStepPropagate(), AutoPropagate(), LinBP(), LinBP("identity")]
    table = run(featured(), layers, inductive=True)
    assert [bool(row.scores) for row in table.rows] == [True, True, False, True]
    assert table.rows[0].scores == run(featured(), layers[:1]).rows[0].scores
    assert "inductive" in table.to_text()


def parts():
    graphs = [featured(60, seed, masks=False) for seed in range(5)]
    for number, graph in enumerate(graphs):
        graph.who = torch.full((60,), number)
    return {
        "train": graphs[:2],
        "val": graphs[2],
        "test": Batch.from_data_list(graphs[3:]),
    }


def test_training_validation_and_test_graphs():
    calls, methods = [], ["auto-features", "sgc", "auto", "two-step"]
    table = run(parts(), [*methods, spy_network(calls)], inductive=True)
    assert all(call[1] == {0, 1, 2} for call in calls[:-1]) and calls[-1][1] == set(
        range(5)
    )
    ours, sgc, links, walk, _ = table.rows
    assert min(ours.mean, sgc.mean) > 0.85 and links.scores
    assert "none reaches a test node" in walk.note
    found = table.predictions(rows="sgc")
    assert list(found.query("part == 'test'")["node"]) == list(range(180, 300))


def test_each_graph_may_mark_the_nodes_of_its_part():
    whole = featured()
    given = {"train": whole.subgraph(whole.train_mask), "test": whole}
    found = run(given, ["sgc"], inductive=True).predictions()
    assert list(found["node"] - 50) == whole.test_mask.nonzero()[:, 0].tolist()


def test_mistakes_with_parts():
    data = featured(masks=False)
    with pytest.raises(ValueError, match="is a test graph too"):
        run({"train": data, "test": data}, ["sgc"], inductive=True)
    with pytest.raises(TypeError, match="'test' must hold"):
        run({"train": data, "test": "Cora"}, ["sgc"], inductive=True)
    parts = {"train": data, "test": featured(seed=1, masks=False)}
    assert run(parts, ["majority"]).splits == "own splits, inductive"


def test_typed_graphs_and_values():
    plain, data = featured(), HeteroData()
    data["tag"].x = torch.eye(3)
    data["item"].update(
        {k: plain[k] for k in ("x", "train_mask", "val_mask", "test_mask")}
    )
    data["item"].y = plain.y + 0.5
    data["item", "has", "tag"].edge_index = torch.stack([torch.arange(150), plain.y])
    data["item", "has", "tag"].edge_attr = plain.x
    table = run(
        data,
        ["auto-features", "two-step", "boosted-trees"],
        inductive=True,
        metric="r2",
    )
    assert min(row.mean for row in table.rows) > 0.8
    found = table.predictions(rows="two-step")
    assert (found["label"] == data["item"].y.numpy()[found["node"]]).all()
