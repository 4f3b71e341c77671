import numpy as np
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.nn import SGConv
from torch_geometric.utils import grid

from pyg_relprop import compare
from pyg_relprop.preprocessing.tables import summarise_neighbours
from pyg_relprop.references import features, gnns, graphs, training
from pyg_relprop.references.features import scaled_features
from pyg_relprop.references.linear import gcn_step

import reference
from reference import assert_close, checked_graph, random_graph
from small_graphs import featured, run
from stack import problem_of

_, EDGES, _, WEIGHT = random_graph(0, weighted=True)
LINKS = reference.adjacency(EDGES, 40, WEIGHT)
MATRIX = reference.undirected(LINKS)


@pytest.mark.parametrize("has_csr", [True, False])
@pytest.mark.parametrize("edges", ["undirected", "directed", "reversed"])
def test_normalizations_send_what_the_equations_say(monkeypatch, has_csr, edges):
    monkeypatch.setattr(graphs, "has_csr", lambda _: has_csr)
    matrix = {"undirected": MATRIX, "directed": LINKS.T, "reversed": LINKS}[edges]
    matrix = matrix / matrix[matrix > 0].mean()
    left, right = (
        np.diag(reference.inverse_root_degree(m)) for m in (matrix, matrix.T)
    )
    for name, expected in {
        "none": matrix,
        "symmetric": left @ matrix @ right,
        "column": matrix @ right @ right,
        "row": left @ left @ matrix,
    }.items():
        step, value = graphs.adjacency(checked_graph(EDGES, WEIGHT, 40), edges, name)
        found = step.to_dense() if has_csr else reference.adjacency(step, 40, value).T
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_in_links_stand_beside_out_links():
    found = graphs.senders(checked_graph(EDGES, WEIGHT, 40), "in-and-out").to_scipy()
    expected = np.hstack([LINKS.T, LINKS]) / LINKS[LINKS > 0].mean()
    np.testing.assert_allclose(found.toarray(), expected, atol=1e-6)


@pytest.mark.parametrize("has_csr", [True, False])
@pytest.mark.parametrize(
    "method", ["link", "linkx", "boosted-trees", "graphsage", "gcn", "sgc"]
)
def test_directions_are_used_where_only_they_tell(monkeypatch, method, has_csr):
    monkeypatch.setattr(training, "MAX_EPOCHS", 60)
    monkeypatch.setattr(graphs, "has_csr", lambda _: has_csr)
    random = torch.manual_seed(0)
    y, nodes = (
        torch.randint(2, (120,), generator=random),
        torch.arange(5, 120).repeat(3),
    )
    pairs = torch.stack([nodes, torch.randint(5, nodes.shape, generator=random)])
    edges = torch.where(y[nodes] == 1, pairs, pairs.flip(0))
    y[:5] = -1
    data = Data(x=torch.eye(2)[(y < 0).long()], edge_index=edges, y=y)
    row = compare(data, [method], labelled=0.5, validation=0.2, runs=1).rows[0]
    assert row.mean > 0.95 and row.params[0]["edges"] != "undirected"


@pytest.mark.parametrize(("way", "flip"), [("directed", []), ("reversed", [0])])
def test_label_propagation_takes_the_telling_direction(way, flip):
    # Each of the later nodes hears from its own class, and speaks to the other.
    late = torch.arange(40, 200)
    heard, told = (
        torch.stack([late % 20, late]),
        torch.stack([late, 20 + (late + 1) % 20]),
    )
    edges = torch.cat([heard, told], 1)
    nodes = torch.arange(200)
    data = Data(edge_index=edges.flip(flip), y=nodes % 2, num_nodes=200)
    data.train_mask, data.val_mask = nodes < 40, nodes >= 150
    row = compare(data, ["label-propagation"]).rows[0]
    assert row.mean == 1 and row.params[0]["edges"] == way


@pytest.mark.parametrize("convert", [torch.clone, torch.Tensor.to_sparse])
def test_features_lose_their_units_and_flags_stay(convert):
    def scaled(x):
        problem = problem_of(torch.zeros(200), [[0], [1]], x=convert(x))
        return scaled_features(problem, problem)

    x = torch.rand(200, 4, dtype=torch.float64, generator=torch.manual_seed(0))
    x[:, 0], x[:, 1] = x[:, 0] > 0.2, x[:, 1] * (x[:, 1] > 0.8)
    x[3, 2] = torch.nan
    other = x * torch.tensor([1, 1e9, 1e-9, 60]) + torch.tensor([0, 0, 0, 1.6e9])
    torch.testing.assert_close(scaled(other), scaled(x), atol=1e-4, rtol=0)
    assert torch.equal(scaled(x)[:, 0], x[:, 0].float())
    assert torch.equal(scaled(x)[:, 1] == 0, x[:, 1] == 0)


def test_the_trees_summaries():
    x = torch.randn(40, 3, generator=torch.manual_seed(0))
    matrix = checked_graph(EDGES, WEIGHT, 40).undirected.with_unit_mean(torch.float32)
    near, far, most = summarise_neighbours(matrix, x, ["mean", "mean of means", "max"])
    mean = MATRIX / np.maximum(MATRIX.sum(1, keepdims=True), 1e-12)
    np.testing.assert_allclose(near, mean @ x.numpy(), atol=1e-5)
    np.testing.assert_allclose(far, mean @ mean @ x.numpy(), atol=1e-5)
    for node in np.flatnonzero(MATRIX.any(1)):
        assert torch.equal(most[node], x[MATRIX[node] > 0].amax(0))


def test_sgc_spreads_features_as_pyg_does():
    edges = EDGES[:, EDGES[0] != EDGES[1]]
    matrix = checked_graph(edges, None, 40).undirected
    x, conv = torch.rand(40, 5, generator=torch.manual_seed(0)), SGConv(5, 5, K=2)
    conv.lin = torch.nn.Identity()
    assert_close(gcn_step(matrix, gcn_step(matrix, x)), conv(x, matrix.edge_index()))


def test_gcn_takes_skip_connections_where_only_own_features_tell(monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 80)
    y = torch.randint(2, (400,), generator=torch.manual_seed(0))
    data = Data(x=torch.eye(2)[y], edge_index=grid(20, 20)[0], y=y)
    methods = ["gcn", "mlp", "correct-and-smooth"]
    gcn, mlp, smoothed = compare(data, methods, labelled=0.5, runs=1).rows
    assert gcn.mean > 0.95 and "residual_layers" in gcn.params[0]
    assert smoothed.mean == mlp.mean == 1


@pytest.mark.parametrize(
    ("name", "method", "published"),
    [("Cora", "sgc", 0.810), ("CiteSeer", "sgc", 0.719), ("Cora", "gcn", 0.815)],
)
def test_published_accuracies(pyg_root, name, method, published):
    row = compare(name, [method], root=pyg_root, runs=1).rows[0]
    assert row.mean == pytest.approx(published, abs=0.015)


@pytest.mark.parametrize("name", ["mlp", "gcn", "graphsage", "linkx"])
def test_sparse_features_train_the_same_network(monkeypatch, name):
    monkeypatch.setattr(training, "MAX_EPOCHS", 3)
    x = (torch.rand(40, 300, generator=torch.manual_seed(0)) < 0.03).float()
    assert features.sparse_if_quicker(x).is_sparse_csr
    problem = problem_of(
        np.arange(40) % 3, EDGES, range(20), x=x, val_mask=range(20, 30)
    )
    found = []
    for share in (features.SPARSE_SHARE, 0):
        monkeypatch.setattr(features, "SPARSE_SHARE", share)
        torch.manual_seed(0)
        found.append(getattr(gnns, name)(problem).scores)
    assert_close(*found, 1e-3)


def test_correct_and_smooth_keeps_a_base_without_training_error():
    data = featured()
    exact = torch.eye(3)[data.y.where(data.train_mask, data.x.argmax(1))]
    alone, refined = run(data, [("exact", [exact]), "exact+correct-and-smooth"]).rows
    assert refined.mean >= alone.mean > 0.8
