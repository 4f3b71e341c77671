import numpy as np
import pytest
import torch

from pyg_relprop.linalg import assembly, csr, memory, product

from reference import adjacency, assert_close, checked_graph, random_graph, undirected


def dense(matrix):
    return matrix.matmul(torch.eye(matrix.num_cols, dtype=torch.float64))


@pytest.mark.parametrize("width", [1, 2, 3, 17])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("mkl", [False, True])
def test_every_kernel_matches_the_dense_product(
    monkeypatch, width, dtype, weighted, mkl
):
    monkeypatch.setattr(torch.backends.mkl, "is_available", lambda: mkl)
    monkeypatch.setattr(product, "_ones", product._ones.__wrapped__)  # Uncached.
    monkeypatch.setattr(product, "CHUNK_ENTRIES", 23)
    monkeypatch.setattr(memory, "_SMALLEST_BYTES", 1)
    monkeypatch.setattr(csr, "HUB_DEGREE", 4)
    monkeypatch.setattr(csr, "_HUB_PIECE", 2)
    _, edges, _, weight = random_graph(0, weighted=weighted)
    x = torch.rand(40, width + 1, dtype=dtype, generator=torch.manual_seed(0))
    x, scale = x[:, 1:], x[:, :1]
    matrix = assembly.directed(*edges, weight, 40)
    expected = scale.numpy() * (adjacency(edges, 40, weight) @ x.numpy())
    actual = matrix.multiply(x, scale)
    assert_close(actual, expected)
    matrix.add_product(actual, x, scale)
    assert_close(actual, 2 * expected)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("weighted", [False, True])
def test_assembly_merges_repeats_and_directions(monkeypatch, seed, weighted):
    monkeypatch.setattr(assembly, "CHUNK", 7)
    _, edges, _, weight = random_graph(seed, n=15, weighted=weighted)
    expected = adjacency(edges, 15, weight)
    assert_close(dense(assembly.directed(*edges, weight, 15)), expected)
    assert_close(dense(assembly.undirected(*edges, weight, 15)), undirected(expected))


@pytest.mark.parametrize("flaw", [None, "edge", "weight"])
@pytest.mark.parametrize("by_column", [False, True])
def test_only_truly_symmetric_input_skips_the_sort(monkeypatch, flaw, by_column):
    _, edges, _, weight = random_graph(1, weighted=True)
    matrix = undirected(adjacency(edges, 40, weight))
    row, col = np.argwhere(np.triu(matrix, 1))[0]
    matrix[row, col] *= {None: 1, "edge": 0, "weight": 0.5}[flaw]
    edges = torch.from_numpy(np.argwhere(matrix).T)
    weight = torch.from_numpy(matrix[matrix > 0])
    if flaw is None:
        monkeypatch.setattr(assembly, "merge_keys", None)
    edges = edges.flip(0) if by_column else edges
    assert_close(dense(checked_graph(edges, weight, 40).undirected), undirected(matrix))


def test_a_directed_cycle_is_not_symmetric():
    nodes = torch.arange(6)
    assert not assembly.is_symmetric(nodes, nodes.roll(1), None)


def test_indices_widen_past_the_int32_limit(monkeypatch):
    _, edges, _, _ = random_graph(0)
    narrow = assembly.undirected(*edges, None, 40)
    monkeypatch.setattr(csr, "INT32_LIMIT", narrow.num_entries - 1)
    wide = assembly.undirected(*edges, None, 40)
    assert (narrow.col.dtype, wide.col.dtype, wide.ptr.dtype) == (
        torch.int32,
        torch.int64,
        torch.int64,
    )
    assert csr.block_diagonal([narrow, narrow]).ptr.dtype == torch.int64
    assert_close(wide.matmul(torch.eye(40)), dense(narrow))


@pytest.mark.parametrize("weighted", [False, True])
def test_taking_rows_and_columns(weighted):
    _, edges, mask, weight = random_graph(0, weighted=weighted)
    matrix, index = assembly.directed(*edges, weight, 40), mask.nonzero()[:, 0]
    assert_close(dense(matrix.take_rows(index)), dense(matrix)[index])
    assert_close(dense(matrix.take_columns(index)), dense(matrix)[:, index])
