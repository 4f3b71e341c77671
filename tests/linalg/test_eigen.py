import numpy as np
import pytest
import torch
from scipy.sparse.linalg import svds
from torch_geometric.data import Data

from pyg_relprop import ConvergenceWarning, CosineOperator
from pyg_relprop.linalg import davidson, hubs, singular
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import spmm

from reference import (
    adjacency,
    assert_close,
    checked_graph,
    inverse_root_degree,
    undirected,
)

SIZE = 400
SPECTRA = {
    "spread": torch.linspace(1, 0, SIZE) ** 8,
    "repeated": torch.cat([torch.full((9,), 2.0), torch.linspace(1, 0, SIZE - 9)]),
    "flat": torch.ones(SIZE),
    "low rank": torch.cat([torch.tensor([3.0, 2, 2]), torch.zeros(SIZE - 3)]),
    "zero": torch.zeros(SIZE),
}


def solve(spectrum, dtype, **options):
    axes = torch.linalg.qr(
        torch.randn(SIZE, SIZE, generator=torch.manual_seed(0)).double()
    ).Q
    matrix = ((axes * spectrum) @ axes.T).to(dtype)
    emphasis = torch.ones(SIZE, 1, dtype=dtype)
    return matrix, *top_eigenpairs(matrix.matmul, emphasis, 12, tol=1e-6, **options)


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_finds_a_planted_spectrum(name, dtype):
    matrix, values, vectors = solve(SPECTRA[name], dtype)
    top = SPECTRA[name][:12]
    assert_close(values, top[top > 0])
    assert_close(vectors.T @ vectors, torch.eye(len(values)))
    assert_close(matrix @ vectors, vectors * values)


def test_stopping_short_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        solve(SPECTRA["spread"], torch.float64, max_iter=2)


@pytest.fixture(params=["lanczos", "davidson"])
def either_solver(request, monkeypatch):
    if request.param == "davidson":
        monkeypatch.setattr(davidson, "MIN_COLUMNS", 0)


@pytest.mark.parametrize("seed", range(4))
def test_hubs_hide_no_vector_elsewhere(monkeypatch, either_solver, seed):
    """Beside hubs, a dense group of light nodes has one of the top values."""
    monkeypatch.setattr(hubs, "COUNT", 64)
    rng, size = np.random.default_rng(seed), 1500
    weight = 1 + rng.pareto(1.5, size)
    weight[:60] = 0.1
    ends = rng.choice(size, (2, 20_000), p=weight / weight.sum())
    group = np.argwhere(rng.random((60, 60)) < 0.2).T
    edges = torch.from_numpy(np.hstack([ends, group]))
    graph = checked_graph(edges, None, size)
    arguments = graph.undirected, graph.undirected, graph.components, 10, torch.float32
    found = singular.left_singular_vectors(*arguments, singular.Accuracy(), spmm)
    matrix = undirected(adjacency(edges, size))
    scaled = inverse_root_degree(matrix)[:, None] * matrix
    expected = np.linalg.eigh(scaled @ scaled.T)[1][:, -10:]
    assert np.square(expected[:60]).sum() > 0.5
    assert np.linalg.svd(expected.T @ found.numpy())[1].min() > 1 - 1e-4


@pytest.mark.parametrize("tol", [1e-4, 1e-3, 1e-2])
def test_a_vector_far_from_hubs_is_found_just_above_the_cut(either_solver, tol):
    """A clique's value is its size. A loose tol stands in for a larger graph."""
    rng, size, k = np.random.default_rng(0), 20_000, 15
    weight = 1 + rng.pareto(1.5, size)
    ends = torch.from_numpy(rng.choice(size, (2, 150_000), p=weight / weight.sum()))
    matrix = checked_graph(ends, None, size).undirected.to_scipy()
    scaled = matrix.multiply(matrix.sum(1).clip(min=1)[:, None] ** -0.5)
    cut = svds(scaled, k, return_singular_vectors=False, random_state=0).min() ** 2
    clique = size + torch.arange(int(1.03 * cut) + 1)
    edges = torch.cat([ends, torch.cartesian_prod(clique, clique).T], dim=1)
    data = Data(edge_index=edges, num_nodes=size + len(clique))
    basis = CosineOperator(k, "undirected", tol=tol)(data).cosine.parts[0].basis
    assert basis[clique].square().sum() > 0.99
