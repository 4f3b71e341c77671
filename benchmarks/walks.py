"""Two-step propagation: solving, single products and building the operator."""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.datasets import Planetoid
from torch_geometric.nn import LabelPropagation
from torch_geometric.typing import WITH_TORCH_SPARSE, SparseTensor
from torch_geometric.utils import to_undirected

from benchmarks import peers
from benchmarks.graphs import pokec_sized
from benchmarks.measure import Row, Setup, require, speedup, timed
from pyg_relprop import OneStepPropagate, TwoHopOperator, TwoStepPropagate

GRAPHBLAS_TARGETS = {2: 1.5, 10: 3}
PEER_LAYERS = 6


def solve(setup: Setup) -> Iterator[Row]:
    for classes, target in GRAPHBLAS_TARGETS.items():
        data = TwoHopOperator()(setup.load(pokec_sized(classes)))
        step = peers.normalized(peers.undirected(data), both_sides=True)
        others = [
            ("SciPy", lambda x, L=step: L @ (L @ x), np.float64, None),
            (
                "GraphBLAS",
                peers.graphblas_product(step),
                np.float32,
                target,
            ),
        ]
        for alpha in (0.1, 0.9):
            inputs = data.two_hop, data.train_mask
            ours, scores = timed(partial(TwoStepPropagate(alpha), data.y, *inputs))
            exact = TwoStepPropagate(alpha, tol=1e-8)(data.y.double(), *inputs).numpy()
            error = np.abs(scores.numpy() - exact).max()
            require(error < peers.TOLERANCE, f"our error is {error}")
            for name, product, dtype, least in others:
                iterate = partial(
                    peers.iterate_to_tolerance, product, data, alpha, exact, dtype
                )
                peer, updates = min(iterate() for _ in range(3 if alpha < 0.5 else 1))
                work = f"two-step, {classes} classes, alpha {alpha}, against {name}"
                yield speedup(work, ours, peer, least, updates)


def time_products(data: Data) -> tuple[float, list[float]]:
    """The seconds of a solve, and of each sparse product in it."""
    model, marks = TwoStepPropagate(0.1), []
    model.register_message_and_aggregate_forward_pre_hook(
        lambda *_: marks.append(time.perf_counter())
    )
    model.register_message_and_aggregate_forward_hook(
        lambda *_: marks.append(time.perf_counter())
    )
    runs = []
    for _ in range(5):
        marks.clear()
        seconds, _ = timed(partial(model, data.y, data.two_hop, data.train_mask), 1)
        runs.append((seconds, np.diff(marks)[::2].tolist()))
    return min(runs)


def products(setup: Setup) -> Iterator[Row]:
    for classes in (2, 10):
        data = TwoHopOperator()(setup.load(pokec_sized(classes)))
        seconds, parts = time_products(data)
        work = f"share of a solve in sparse products, {classes} classes"
        yield Row(
            work, f"{len(parts)} products", 100 * sum(parts) / seconds, "%", at_least=70
        )
        for name, peer, target in _peer_products(data):
            yield speedup(
                f"one product, {classes} classes, against {name}",
                seconds / len(parts),
                peer,
                target,
            )


def _peer_products(data: Data) -> Iterator[tuple[str, float, float]]:
    """Seconds a product. PyG gets its weights normalised beforehand."""
    from sknetwork.classification import DiffusionClassifier

    matrix = peers.undirected(data)
    step = peers.normalized(matrix, both_sides=True)
    ptr, col = torch.from_numpy(step.indptr), torch.from_numpy(step.indices)
    weight = torch.from_numpy(step.data).float()
    edges = torch.stack([col, torch.repeat_interleave(ptr.diff())]).long()

    # At this alpha a few layers are at the fixed point, so the answers are comparable.
    ours = OneStepPropagate(0.1, row_normalize=False)(
        data.y, data.two_hop, data.train_mask
    )
    model = LabelPropagation(PEER_LAYERS, 0.1)

    def run(graph: object, weight: torch.Tensor) -> float:
        seconds, scores = timed(
            lambda: model(data.y, graph, data.train_mask, weight, lambda x: x)
        )
        offset = ours - scores  # The same for each class: B's uniform rows.
        require((offset.amax(1) - offset.amin(1)).max() < 1e-3, "PyG's scores differ")
        return seconds / PEER_LAYERS

    yield "PyG on edge_index", run(edges, weight), 12
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inputs = [
            torch.sparse_csr_tensor(ptr.to(t), col.to(t), weight, step.shape)
            for t in (torch.int32, torch.int64)
        ]
    if WITH_TORCH_SPARSE:
        inputs.append(
            SparseTensor(
                rowptr=ptr.long(), col=col.long(), value=weight, sparse_sizes=step.shape
            )
        )
    yield "PyG's fastest input", min(run(adj_t, weight) for adj_t in inputs), 1

    labels = torch.where(data.train_mask, data.y, -1).numpy()
    diffusion = DiffusionClassifier()
    yield (
        "scikit-network",
        timed(lambda: diffusion.fit(matrix, labels))[0] / diffusion.n_iter,
        1,
    )


def build(setup: Setup) -> Iterator[Row]:
    data = setup.load(pokec_sized(2))
    ours, out = timed(lambda: TwoHopOperator()(data))
    peer, edges = timed(
        lambda: to_undirected(data.edge_index, num_nodes=data.num_nodes)
    )
    require(torch.equal(out.two_hop.adjacency.col.long(), edges[1]), "the edges differ")
    yield speedup("TwoHopOperator against to_undirected", ours, peer, 2.5)
    data.edge_index = edges
    shortcut, _ = timed(lambda: TwoHopOperator()(data))
    detail = f"{shortcut:.3g} s for twice the entries"
    yield Row(
        "TwoHopOperator on sorted symmetric input against raw",
        detail,
        ours / shortcut,
        "×",
    )


def cora(setup: Setup) -> Iterator[Row]:
    if setup.planetoid_root is None:
        return
    data = Planetoid(setup.planetoid_root, "Cora")[0]
    inputs = data.y, data.edge_index, data.train_mask
    ours, _ = timed(partial(TwoStepPropagate(0.9), *inputs), 50)
    peer, _ = timed(partial(LabelPropagation(50, 0.9), *inputs), 50)
    yield speedup(
        "Cora from edge_index against LabelPropagation(50, 0.9)", ours, peer, 1
    )
