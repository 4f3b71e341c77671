"""Class affinity matrices for belief propagation: centring and estimation."""

from functools import partial

import numpy as np
import torch

from pyg_relprop.core.labels import Labels
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import block_width

# The settings of Krishna Kumar, Langton and Gatterbauer (SIGMOD 2020).
LONGEST_PATH = 5
WEIGHT_GROWTH = 10.0
RESTARTS = 10


def center(matrix: np.ndarray) -> np.ndarray:
    """The symmetric part, with rows and columns that sum to zero."""
    matrix = (matrix + matrix.T) / 2
    means = matrix.sum(0) / len(matrix)
    return matrix - means - (means - means.sum() / len(matrix))[:, None]


def balance(counts: np.ndarray) -> np.ndarray:
    """Scales symmetric counts to a doubly stochastic matrix, which removes class size."""
    matrix = counts.clip(min=0) + 1 / len(counts)
    for _ in range(100):
        scale = matrix.sum(1) ** -0.5
        matrix = scale[:, None] * matrix * scale
    return matrix


def count_paths(adjacency: Csr, labels: Labels, longest: int) -> np.ndarray:
    """Non-backtracking paths between labelled nodes, as ``[length, class, class]``.

    Weights and self-loops are ignored, so that a node hardly ever meets itself.
    """
    pattern = Csr(adjacency.ptr, adjacency.col, None, adjacency.num_cols)
    dtype, rows = labels.dtype, labels.rows()
    loops = rows.new_zeros(labels.num_nodes, 1)
    loops[pattern.col[pattern.rows() == pattern.col].long()] = 1
    degree = pattern.degree(dtype) - loops
    blocks = []
    for block in rows.split(block_width(labels.num_nodes, dtype), dim=1):
        current, counts = labels.scatter(block), []
        previous = torch.zeros_like(current)
        for length in range(1, longest + 1):
            returning = (degree if length == 2 else degree - 1) * previous
            previous = current
            current = pattern.matmul(current) - loops * current - returning
            counts.append((rows.T @ current[labels.index]).cpu().double())
        blocks.append(torch.stack(counts))
    return torch.cat(blocks, dim=2).numpy()


def estimate_affinity(adjacency: Csr, labels: Labels) -> np.ndarray:
    """The centred H whose powers best match the class statistics of longer paths."""
    from scipy.optimize import minimize

    counts = count_paths(adjacency, labels, LONGEST_PATH)
    observed = np.array([center(balance(count)) for count in counts])
    weights = WEIGHT_GROWTH ** np.arange(LONGEST_PATH)[:, None, None]
    size = labels.num_classes

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        affinity = center(flat.reshape(size, size))
        powers = [affinity]
        for _ in observed[1:]:
            powers.append(powers[-1] @ affinity)
        gaps = np.array(powers) - observed
        pulls = weights * gaps
        gradient, carried = 0, pulls[-1]
        for power, pull in zip(powers[-2::-1], pulls[-2::-1], strict=True):
            gradient += power @ carried
            carried = pull + carried @ affinity
        return np.vdot(pulls, gaps), center(2 * (gradient + carried)).ravel()

    # Even paths hide the sign of H, so the loss has several minima.
    noise = np.random.default_rng(0).normal(0, 0.5 / size, (RESTARTS - 2, size, size))
    starts = [observed[0], -observed[0], *noise]
    descend = partial(minimize, jac=True, method="L-BFGS-B", options={"maxiter": 100})
    fits = [descend(loss, start.ravel()) for start in starts]
    return center(min(fits, key=lambda fit: fit.fun).x.reshape(size, size))
