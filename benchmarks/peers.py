"""The paper's update in float64 SciPy, on matrices prepared off the clock."""

import time
from collections.abc import Callable

import numpy as np
from scipy import sparse
from torch_geometric.data import Data

from benchmarks.measure import require


def adjacency(data: Data) -> sparse.csr_matrix:
    source, target = data.edge_index.int().numpy()
    shape = (data.num_nodes, data.num_nodes)
    matrix = sparse.csr_matrix((np.ones(len(source)), (source, target)), shape=shape)
    matrix.data[:] = 1
    return matrix


def undirected(data: Data) -> sparse.csr_matrix:
    matrix = adjacency(data)
    return matrix.maximum(matrix.T).tocsr()


def normalized(matrix: sparse.csr_matrix, *, both_sides: bool) -> sparse.csr_matrix:
    degree = np.diff(matrix.indptr)
    scale = np.maximum(degree, 1) ** -0.5
    values = np.repeat(scale, degree) * (scale[matrix.indices] if both_sides else 1)
    return sparse.csr_matrix((values, matrix.indices, matrix.indptr), matrix.shape)


def iterate_to_error(
    product: Callable[[np.ndarray], np.ndarray],
    data: Data,
    alpha: float,
    exact: np.ndarray,
    error: float,
) -> tuple[float, int]:
    """Seconds and updates until ``error`` is reached. The checks are off the clock."""
    classes, mask = exact.shape[1], data.train_mask.numpy()
    scores = np.full(exact.shape, 1 / classes)
    scores[mask] = np.eye(classes)[data.y.numpy()[mask]]
    source, ones = (1 - alpha) * scores, np.ones(classes)
    seconds, updates = 0.0, 0
    while np.abs(scores - exact).max() > error:
        require(updates < 300, "the paper's update does not approach our scores")
        start = time.perf_counter()
        scores = product(scores)
        scores *= alpha
        scores += source
        scores /= (scores @ ones)[:, None]
        seconds, updates = seconds + time.perf_counter() - start, updates + 1
    return seconds, updates
