import numpy as np
import pytest
import torch

from pyg_relprop.linalg import davidson, hubs, singular
from pyg_relprop.linalg.product import spmm

from reference import adjacency, checked_graph, inverse_root_degree

SIZE, K = 1200, 5


@pytest.fixture(autouse=True)
def lanczos_calls(monkeypatch):
    """Treats small graphs as large ones, and counts how often Lanczos takes over."""
    monkeypatch.setattr(hubs, "COUNT", 100)
    monkeypatch.setattr(davidson, "MIN_COLUMNS", 0)
    calls, solve = [], singular.top_eigenpairs
    monkeypatch.setattr(
        singular, "top_eigenpairs", lambda *a, **k: calls.append(1) or solve(*a, **k)
    )
    return calls


def with_hubs(seed):
    rng = np.random.default_rng(seed)
    weight = rng.permutation(np.arange(1, SIZE + 1) ** -0.7)
    targets = rng.choice(SIZE, 7000, p=weight / weight.sum())
    return torch.from_numpy(np.stack([rng.integers(SIZE, size=7000), targets]))


def dense_pairs(edges, weight=None):
    matrix = adjacency(edges, int(edges.max()) + 1, weight)
    scaled = inverse_root_degree(matrix)[:, None] * matrix
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    return values[::-1], vectors[:, ::-1]


def solve(edges, weight=None, k=K, dtype=torch.float32, tol=None):
    size = int(edges.max()) + 1
    graph, one_group = checked_graph(edges, weight, size), torch.zeros(size).long()
    sides, accuracy = (graph.outgoing, graph.incoming), singular.Accuracy(tol)
    return singular.left_singular_vectors(
        *sides, one_group, k, dtype, accuracy, spmm
    ).numpy()


def assert_same_span(found, expected):
    cosines = np.linalg.svd(expected.T @ found)[1]
    assert found.shape == expected.shape
    assert np.abs(cosines - 1).max() < 1e-4


@pytest.mark.parametrize("k", [1, 2, 5, 10])
@pytest.mark.parametrize("weighted", [False, True])
def test_finds_the_dense_vectors_without_lanczos(lanczos_calls, k, weighted):
    edges = with_hubs(k)
    weight = 1e-3 * (1 + torch.rand(7000, generator=torch.manual_seed(0)))
    weight = weight if weighted else None
    assert_same_span(solve(edges, weight, k), dense_pairs(edges, weight)[1][:, :k])
    assert not lanczos_calls


@pytest.mark.parametrize(("tol", "calls"), [(1e-4, 0), (None, 1)])
def test_a_tight_tolerance_is_left_to_lanczos(lanczos_calls, tol, calls):
    edges = with_hubs(0)
    found = solve(edges, dtype=torch.float64, tol=tol)
    assert_same_span(found, dense_pairs(edges)[1][:, :K])
    assert len(lanczos_calls) == calls


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("share", "calls"), [(0.9, 0), (1.01, 1), (3, 1)])
def test_a_group_of_light_nodes_counts_only_above_the_cut(
    lanczos_calls, seed, share, calls
):
    """A clique's value is its size, though each of its columns weighs 1."""
    edges = with_hubs(seed)
    clique = SIZE + torch.arange(int(share * dense_pairs(edges)[0][K - 1]) + 1)
    edges = torch.cat([edges, torch.cartesian_prod(clique, clique).T], dim=1)
    found = solve(edges)
    assert_same_span(found, dense_pairs(edges)[1][:, :K])
    assert round(np.square(found[SIZE:]).sum()) == len(lanczos_calls) == calls


@pytest.mark.parametrize("seed", range(3))
def test_a_minor_hub_that_its_group_lifts_is_found(seed):
    """Neither the hub alone nor its light columns alone would make the cut."""
    edges = with_hubs(seed).unique(dim=1)
    members = SIZE + torch.arange(int(2.2 * dense_pairs(edges)[0][K - 1]))
    group = torch.cartesian_prod(members, members[:37]).T
    # Each member adds 1/4 to the hub's value, and 1/4 to that of the other columns.
    shares = torch.where(group[1] == SIZE, 1.0, 1 / 6) * (7 / 2) / 2
    weight = torch.cat([torch.ones(edges.size(1)), shares])
    edges = torch.cat([edges, group], dim=1)
    expected = dense_pairs(edges, weight)[1][:, :K]
    assert np.square(expected[SIZE:]).sum() > 0.99
    assert_same_span(solve(edges, weight), expected)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
@pytest.mark.parametrize("smallest", [0, 2 * SIZE], ids=["davidson", "lanczos"])
def test_the_unit_of_weight_does_not_matter_in_float32(monkeypatch, unit, smallest):
    monkeypatch.setattr(davidson, "MIN_COLUMNS", smallest)
    edges, weight = with_hubs(0), 1 + torch.rand(7000, generator=torch.manual_seed(0))
    assert_same_span(solve(edges, unit * weight), dense_pairs(edges, weight)[1][:, :K])


@pytest.mark.parametrize("twins", [1, 3])
def test_stars_need_no_other_column(twins):
    """Their residuals are 0. With twin centres, the hubs' Gram matrix is singular too."""
    sizes = torch.tensor([200, 150, 150, 90, 60] + [2] * 100)
    leaves = twins * len(sizes) + torch.arange(int(sizes.sum()))
    centres = torch.repeat_interleave(sizes) * twins
    edges = torch.cat([torch.stack([leaves, centres + i]) for i in range(twins)], dim=1)
    assert_same_span(solve(edges), dense_pairs(edges)[1][:, :K])


def test_fewer_vectors_than_asked_for():
    edges = torch.stack([torch.arange(SIZE), torch.arange(SIZE) % 3])
    assert_same_span(solve(edges), dense_pairs(edges)[1][:, :3])


def test_a_graph_without_hubs_is_left_to_lanczos(lanczos_calls):
    edges = torch.randint(SIZE, (2, 4000), generator=torch.manual_seed(0))
    assert_same_span(solve(edges), dense_pairs(edges)[1][:, :K])
    assert len(lanczos_calls) == 1
