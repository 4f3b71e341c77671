from functools import partial

import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch.nn import Linear, Module, Parameter
from torch_geometric.nn import GAT, GCN, GIN, LINKX, MLP, GCNConv, GraphSAGE, Sequential

from pyg_relprop import TwoHopOperator, TwoStepPropagate, compare
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.references import training


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 30)
    data = BlockPattern("assortative", num_nodes=150, mean_degree=6)[0]
    data.y = (data.y == 0).long()
    noise = torch.randn(150, 2, generator=torch.manual_seed(0))
    data.x = torch.eye(2)[data.y] + 0.3 * noise
    part = torch.arange(150) % 3
    data.train_mask, data.val_mask, data.test_mask = part == 0, part == 1, part == 2
    return data


def row_of(data, method, **options):
    options = {"runs": 1, "progress": False, "on_error": "raise"} | options
    return compare(data, [method], **options).rows[0]


class OfData(Module):
    def __init__(self, num_features, num_classes):
        super().__init__()
        self.conv = GCNConv(num_features, num_classes)

    def forward(self, data):
        assert (data.y[~data.train_mask] == -1).all()
        return self.conv(data.x, data.edge_index).log_softmax(1)


class OneLogit(Module):
    def __init__(self):
        super().__init__()
        self.conv = GCNConv(2, 1)

    def forward(self, features, links):
        return 5 * self.conv(features, links)[:, 0]


SMALL = {"hidden_channels": 16, "num_layers": 2}
NETWORKS = {
    **{
        kind.__name__: partial(kind, **SMALL)
        for kind in (GCN, GAT, GIN, GraphSAGE, MLP, LINKX)
    },
    "edges": partial(GAT, edge_dim=3, **SMALL),
    "lazy": GraphSAGE(-1, 16, 2, 2),
    "sequence": Sequential(
        "x, edge_index", [(GCNConv(2, 16), "x, edge_index -> x"), Linear(16, 2)]
    ),
    "factory": lambda in_channels, out_channels: GCN(in_channels, 16, 2, out_channels),
    "data": OfData,
    "logit": OneLogit,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_networks_are_trained(data, name, monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 100)
    data.edge_index = data.edge_index[:, data.edge_index[0] < data.edge_index[1]]
    data.edge_attr = torch.ones(data.num_edges, 3)
    row = row_of(data, NETWORKS[name], metric="roc_auc")
    assert row.mean > 0.9 and "edges" in row.params[0]


def test_a_class_gets_what_the_reference_gets(data):
    data.x[:, 0] = 1e9 + 1e7 * data.x[:, 0]
    own = partial(MLP, hidden_channels=64, num_layers=2, dropout=0.5, norm=None)
    assert row_of(data, own, runs=2).scores == row_of(data, "mlp", runs=2).scores


def test_a_built_network_is_reset_and_left_alone(data):
    clean, spoilt = GCN(2, 8, 2, 2), GCN(2, 8, 2, 2)
    for weight in spoilt.parameters():
        weight.data.fill_(1000)
    rows = [row_of(data, model, runs=2, metric="roc_auc") for model in (clean, spoilt)]
    assert rows[0].scores == rows[1].scores and rows[0].method == "GCN"
    assert all((weight == 1000).all() for weight in spoilt.parameters())
    clean.gain = Parameter(torch.ones(1))
    with pytest.warns(UserWarning, match="sets gain"):
        row_of(data, clean)


def test_a_finished_model_is_only_called(data):
    class Finished(Linear):
        def forward(self, data):
            return super().forward(data.x)

    model = Finished(2, 2).eval()
    model.weight.data, model.bias.data = -torch.eye(2), torch.zeros(2)
    assert row_of(data, model).mean < 0.1


def test_a_partial_layer_keeps_its_arguments(data):
    row = row_of(data, partial(TwoStepPropagate, beta=2))
    assert row.method == "TwoStepPropagate" and list(row.params[0]) == ["alpha"]


def test_wrong_networks_are_explained(data):
    with pytest.raises(
        TypeError, match=r"partial\(GCN, hidden_channels=..., num_layers"
    ):
        compare(data, [GCN])
    data.y[:6] = 2
    with pytest.raises(ValueError, match=r"logits of shape \[150, 3\]"):
        row_of(data, OneLogit)
    del data.x
    assert "needs node features" in row_of(data, NETWORKS["GCN"]).note


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
@pytest.mark.parametrize("link", [torch.sigmoid, lambda logit: 1000 * logit])
def test_one_output_is_scored_as_a_binary_model(data, shape, link):
    logit, test = data.x[:, 1] - 0.5, data.test_mask
    row = row_of(
        data, lambda _: link(logit).reshape(shape), metric=["accuracy", "roc_auc"]
    )
    assert row.mean == pytest.approx(((logit > 0) == data.y)[test].float().mean())
    assert row.other_scores["roc_auc"] == pytest.approx(
        [roc_auc_score(data.y[test], logit[test])]
    )


def test_further_attributes_without_those_that_hold_labels(data):
    y, seen = data.y, []
    noise = torch.rand(150, 4, generator=torch.manual_seed(0))
    harmless = {
        "pe": torch.eye(2)[y],
        "pos": noise,
        "year": (3 * noise[:, 0]).long(),
        "text": [f"paper {i}" for i in range(150)],
        "edge_time": torch.arange(data.num_edges),
        "version": 3,
    }
    telling = {
        "y_test": torch.where(data.test_mask, y, -1),
        "raw_labels": y + noise[:, 0],
        "solution": 7 - y.numpy(),
        "hot": torch.eye(2)[y],
        "beside": torch.cat([noise, y[:, None]], 1),
        "genre": [["a", "b"][i] for i in y],
        "finer": 2 * y + (noise[:, 0] > 0.5),
        "words": np.array(["a", "b"])[y],
        "nested": {"inner": y},
    }
    data = TwoHopOperator()(data.update(harmless | telling))
    with pytest.warns(UserWarning, match="do not get .*solution"):
        row_of(data, lambda given: seen.append(given) or given.pos.zero_())
    assert set(seen[0].keys()) >= {*harmless, "two_hop"} and noise.all()
    assert set(seen[0].keys()).isdisjoint({*telling, "test_mask"})


@pytest.mark.parametrize("change", [{"edge_noise": 0.5}, {"inductive": True}])
def test_an_operator_does_not_reach_a_changed_graph(data, change):
    seen = []

    def fit(given):
        seen.append(given)
        return lambda asked: asked.x

    row_of(TwoHopOperator()(data), fit, **change)
    assert "two_hop" not in seen[0]


def test_a_failure_keeps_its_traceback_or_is_raised(data):
    def broken(data):
        return 1 / 0

    row = row_of(data, broken, on_error="note")
    assert "in broken" in row.traceback and "1 / 0" in row.traceback
    with pytest.raises(ZeroDivisionError):
        compare([data, data], [broken, pytest.fail], on_error="raise")
    with pytest.raises(ValueError, match="Unknown on_error"):
        compare(data, on_error="skip")
