"""Cosine propagation: the basis against ``svds``."""

import numpy as np
import torch
from scipy.sparse.linalg import svds

from benchmarks import peers
from benchmarks.graphs import pokec_sized
from benchmarks.measure import Setup, Values, accuracy, beside, require, timed
from pyg_relprop import CosineOperator, CosinePropagate
from pyg_relprop.operators import LowRankOperator

K, ALPHA = 15, 0.1
# svds squares its tolerance, so this asks for our residual and not for all digits.
SVDS_TOL = 1e-4**0.5


def cosine(setup: Setup) -> Values:
    data = setup.load(pokec_sized(2))
    ours, operator = timed(lambda: CosineOperator(K, "both")(data).cosine, 1)

    directed = peers.adjacency(data)
    sides = (peers.undirected(data), directed, directed.T.tocsr())
    matrices = [peers.normalized(side, both_sides=False) for side in sides]

    peer, bases = timed(
        lambda: [svds(m, K, tol=SVDS_TOL, random_state=0)[0] for m in matrices], 1
    )
    basis = np.ascontiguousarray(np.hstack(bases))
    peer_operator = LowRankOperator(torch.from_numpy(basis), [K] * 3, K, "both", True)

    model = CosinePropagate(ALPHA)
    ours_right = accuracy(model(data.y, operator, data.train_mask), data)
    peer_right = accuracy(model(data.y, peer_operator, data.train_mask), data)
    require(
        abs(ours_right - peer_right) <= 0.5, f"accuracy {ours_right} and {peer_right}"
    )
    return beside(ours, svds=peer)
