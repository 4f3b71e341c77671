"""Two-step propagation: solving, and building the operator."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch_geometric.utils import to_undirected

from benchmarks import peers
from benchmarks.graphs import pokec_sized
from benchmarks.measure import Setup, Values, beside, require, timed
from pyg_relprop import TwoHopOperator, TwoStepPropagate


def solve(classes: int, alpha: float, setup: Setup) -> Values:
    data = TwoHopOperator()(setup.load(pokec_sized(classes)))
    step = peers.normalized(peers.undirected(data), both_sides=True)
    inputs = data.two_hop, data.train_mask
    ours, scores = timed(partial(TwoStepPropagate(alpha), data.y, *inputs))
    exact = TwoStepPropagate(alpha, tol=1e-8)(data.y.double(), *inputs).numpy()
    error = np.abs(scores.numpy() - exact).max()
    require(error < peers.TOLERANCE, f"our error is {error}")

    def seconds(product: Callable[[np.ndarray], np.ndarray], dtype: type) -> float:
        iterate = partial(
            peers.iterate_to_tolerance, product, data, alpha, exact, dtype
        )
        return min(iterate() for _ in range(3 if alpha < 0.5 else 1))

    return beside(
        ours,
        scipy=seconds(lambda x: step @ (step @ x), np.float64),
        graphblas=seconds(peers.graphblas_product(step), np.float32),
    )


def build(setup: Setup) -> Values:
    data = setup.load(pokec_sized(2))
    ours, out = timed(lambda: TwoHopOperator()(data))
    peer, edges = timed(
        lambda: to_undirected(data.edge_index, num_nodes=data.num_nodes)
    )
    require(
        torch.equal(out.two_hop.parts[0].adjacency.col.long(), edges[1]),
        "the edges differ",
    )
    return beside(ours, pyg=peer)
