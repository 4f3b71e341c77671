import numpy as np
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.nn import SGConv
from torch_geometric.utils import grid

from pyg_relprop import compare
from pyg_relprop.references import gnns, graphs
from pyg_relprop.references.linear import gcn_step

import reference
from reference import assert_close, checked_graph, random_graph

_, EDGES, _, WEIGHT = random_graph(0, weighted=True)
MATRIX = reference.undirected(reference.adjacency(EDGES, 40, WEIGHT))


@pytest.mark.parametrize("has_csr", [True, False])
def test_normalizations_send_what_the_equations_say(monkeypatch, has_csr):
    monkeypatch.setattr(graphs, "has_csr", lambda _: has_csr)
    root = np.diag(reference.inverse_root_degree(MATRIX))
    for name, expected in {
        "none": MATRIX,
        "symmetric": root @ MATRIX @ root,
        "column": MATRIX @ root @ root,
        "row": root @ root @ MATRIX,
    }.items():
        step, value = graphs.adjacency(checked_graph(EDGES, WEIGHT, 40), name)
        found = step.to_dense() if has_csr else reference.adjacency(step, 40, value).T
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_sgc_spreads_features_as_pyg_does():
    edges = EDGES[:, EDGES[0] != EDGES[1]]
    matrix = checked_graph(edges, None, 40).undirected
    x, conv = torch.rand(40, 5, generator=torch.manual_seed(0)), SGConv(5, 5, K=2)
    conv.lin = torch.nn.Identity()
    assert_close(gcn_step(matrix, gcn_step(matrix, x)), conv(x, matrix.edge_index()))


def test_gcn_takes_skip_connections_where_only_own_features_tell(monkeypatch):
    monkeypatch.setattr(gnns, "MAX_EPOCHS", 80)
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
