"""Small graphs, and dense float64 transcriptions of the equations."""

from contextlib import contextmanager

import numpy as np
import torch

from pyg_relprop.core.graph import Graph
from pyg_relprop.linalg.assembly import Edges


@contextmanager
def _float64_default():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@contextmanager
def matmul_precision(precision):
    torch.set_float32_matmul_precision(precision)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")


# Options with which each layer is quick enough to be run on another device.
QUICK_LAYERS = {
    "OneStepPropagate": {},
    "TwoStepPropagate": {},
    "CosinePropagate": {"k": 3},
    "GhostEdges": {},
    "LinBP": {},
    "SupervisedBlockmodel": {"restarts": 1, "max_iter": 5},
}
TORCH_STATES = {
    "autocast": lambda: torch.autocast("cpu"),
    "inference": torch.inference_mode,
    "float64": _float64_default,
    "device": lambda: torch.device("meta"),
}


def random_graph(seed, n=40, m=160, classes=3, weighted=False):
    """A directed multigraph with loops and two trailing isolated nodes."""
    rng = np.random.default_rng([7, seed])
    edge_index = torch.from_numpy(rng.integers(n - 2, size=(2, m)))
    weight = torch.from_numpy(rng.uniform(0.1, 3, m)).float() if weighted else None
    y = torch.from_numpy(rng.integers(classes, size=n))
    mask = torch.from_numpy(rng.random(n) < 0.4)
    y[:classes], mask[:classes] = torch.arange(classes), True
    return y, edge_index, mask, weight


def checked_graph(edge_index, weight, n):
    return Graph(Edges(*edge_index, weight), n)


def adjacency(edge_index, n, weight=None):
    matrix = np.zeros((n, n))
    if weight is None:
        matrix[tuple(edge_index.numpy())] = 1
    else:
        np.add.at(matrix, tuple(edge_index.numpy()), weight.double().numpy())
    return matrix


def undirected(matrix):
    return np.maximum(matrix, matrix.T)


def inverse_root_degree(matrix):
    degree = matrix.sum(1)
    return np.divide(1, np.sqrt(degree), out=np.zeros(len(matrix)), where=degree > 0)


def walk(matrix, steps):
    matrix = undirected(matrix)
    scale = inverse_root_degree(matrix)
    return np.linalg.matrix_power(scale[:, None] * matrix * scale, steps)


def cosine(matrix, k, mode):
    sides = {"undirected": [undirected(matrix)], "out": [matrix], "in": [matrix.T]}
    sides["directed"] = sides["out"] + sides["in"]
    sides["both"] = sides["undirected"] + sides["directed"]
    total = 0
    for side in sides[mode]:
        vectors, values, _ = np.linalg.svd(inverse_root_degree(side)[:, None] * side)
        basis = vectors[:, :k][:, values[:k] > 1e-7]
        total = total + basis @ basis.T
    return total


def prior(y, mask):
    classes = int(y[mask].max()) + 1
    rows = np.full((len(y), classes), 1 / classes)
    rows[mask.numpy()] = np.eye(classes)[y[mask].numpy()]
    return rows


def iterate(similarity, start, alpha, row_normalize=True):
    """The paper's update, run until it stands still."""
    scores = start
    for _ in range(20_000):
        update = (1 - alpha) * start + alpha * similarity @ scores
        if row_normalize:
            update /= update.sum(1, keepdims=True)
        if np.abs(update - scores).max() < 1e-11:
            return update
        scores = update
    raise ArithmeticError("The iteration has no limit.")


def assert_close(actual, expected, tolerance=1e-4):
    actual, expected = (
        torch.as_tensor(x).detach().double() for x in (actual, expected)
    )
    torch.testing.assert_close(actual, expected, atol=tolerance, rtol=0)
