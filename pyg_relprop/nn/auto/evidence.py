"""The kinds of evidence. Each is a linear map from centred labels to all nodes."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from pyg_relprop.inputs.graph import Graph
from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.product import Spmm
from pyg_relprop.nn.auto.similarity import Roles, SharedNeighbours
from pyg_relprop.operators.walk import WalkOperator

WALK_LENGTH = 12
DAMPING = 0.9
RIDGE = 1.0
FLAT_RIDGE = 1.5
LEADING_RIDGE = 10.0
ROLE_RIDGE = 0.5
SELF_WEIGHT = 2.0
SELF_POWER = 0.3
MASS = 0.05
ITERATIONS = 30
LEADING_PATTERNS = 2

# The evidence that gets a weight of its own, and the weight that is expected of it
# before any label is seen. What holds with and without homophily starts ahead.
PRIOR_WEIGHTS = {
    "nearby labels": 1.0,  # Times the graph's tendency to form communities.
    "shared neighbours": 0.1,
    "shared neighbours, strong patterns": 0.1,
    "shared neighbours, weak patterns": 0.2,
    "shared neighbours and links": 0.0,
    "strong directed patterns": 0.1,
    "shared targets": 0.0,
    "shared sources": 0.0,
    "unlike the neighbours": 0.0,
    "like the neighbours' neighbours": 0.3,
    "role": 0.1,
}


class Evidence:
    """What depends on the graph alone is computed once, and serves all folds."""

    def __init__(
        self, graph: Graph, dtype: torch.dtype, product: Spmm, seed: int
    ) -> None:
        self.product = product
        self.links = graph.undirected.with_unit_mean(dtype)
        self.walk = WalkOperator(self.links)
        self.sides = [(self.links, self.links)]
        if graph.is_directed:
            outgoing, incoming = (
                graph.outgoing.with_unit_mean(dtype),
                graph.incoming.with_unit_mean(dtype),
            )
            self.sides += [(outgoing, incoming), (incoming, outgoing)]
        self.cosine = SharedNeighbours(self.sides, dtype, product)
        self.kernels = {
            "shared neighbours and links": SharedNeighbours(
                self.sides, dtype, product, SELF_POWER, SELF_WEIGHT
            )
        }
        for name, side in zip(
            ("shared targets", "shared sources"), self.sides[1:], strict=False
        ):
            self.kernels[name] = SharedNeighbours([side], dtype, product)

        self.leading = {"shared neighbours, strong patterns": self.cosine}
        if graph.is_directed:
            self.leading["strong directed patterns"] = SharedNeighbours(
                self.sides[1:], dtype, product
            )

        degrees = torch.cat([side.degree(dtype) for side, _ in self.sides], dim=1)
        own = degrees.log1p()
        around = [
            side.matmul(own) / side.degree(dtype).clamp(min=1e-9)
            for side, _ in self.sides
        ]
        self.degrees = _standardize(own)
        self.hubness = self.degrees[:, :1].tanh()  # From -1 for leaves to 1 for hubs.
        around_scaled = _standardize(torch.cat(around, dim=1)) / len(self.sides) ** 0.5
        role = torch.cat([self.degrees, around_scaled], dim=1)
        self.roles = Roles([role, self.cosine.position()], seed)

    def prior_weight(self, name: str) -> float:
        weight = PRIOR_WEIGHTS.get(name, 0.0)
        if name != "nearby labels":
            return weight
        # Linked nodes agree on the leading patterns if those are communities. The first
        # pattern only reflects degree.
        patterns = self.cosine.spectrum[1][:, 1 : 1 + LEADING_PATTERNS]
        agreement = (patterns * self._step(patterns, 1)).sum() / LEADING_PATTERNS
        return weight * max(float(agreement), 0.0)

    def __call__(self, labels: Tensor, known: Tensor) -> Iterator[tuple[str, Tensor]]:
        """Maps ``labels`` of shape ``[n, folds, columns]``, which are 0 where ``known`` is.

        Names that are not in ``PRIOR_WEIGHTS`` are profiles of the classes around a
        node. They count only through the learned link pattern.
        """
        yield from self._walks(labels, known)
        shared = _regress(self.cosine, labels, known, RIDGE)
        yield "shared neighbours", shared
        for name, similarity in self.leading.items():
            yield name, _regress(similarity.leading, labels, known, LEADING_RIDGE)
        flat = self.cosine.flattened
        yield (
            "shared neighbours, weak patterns",
            _regress(lambda x: flat(flat(x)), labels, known, FLAT_RIDGE),
        )
        for name, kernel in self.kernels.items():
            yield name, _regress(kernel, labels, known, RIDGE)
        degree = self.links.degree(labels.dtype)[:, None]
        yield "unlike the neighbours", self._sum(self.links, shared) / -(degree + 1)
        yield "like the neighbours' neighbours", self._step(shared, 2)
        yield "role", self.roles.regress(labels, known, ROLE_RIDGE)

    def _walks(self, labels: Tensor, known: Tensor) -> Iterator[tuple[str, Tensor]]:
        # The last column counts what arrives.
        start = torch.cat([labels, known], dim=2)
        for name, (side, _) in zip(
            ("neighbours", "targets", "sources"), self.sides, strict=False
        ):
            yield name, _average(self._sum(side, start), 0.5)
        yield (
            "two hops",
            _average(self._sum(self.links, self._sum(self.links, start)), 0.5),
        )
        even, odd, current = torch.zeros_like(start), torch.zeros_like(start), start
        for length in range(1, WALK_LENGTH + 1):
            current = self._step(current, 1)
            (odd if length % 2 else even).add_(current, alpha=DAMPING**length)
        yield "odd walks", _average(odd, MASS)
        yield "nearby labels", _average(even + odd, MASS)

    def _sum(self, side: Csr, x: Tensor) -> Tensor:
        return side.matmul(x.flatten(1), self.product).reshape(x.shape)

    def _step(self, x: Tensor, steps: int) -> Tensor:
        return self.walk.power([x.flatten(1)], steps, self.product)[0].reshape(x.shape)


def _standardize(columns: Tensor) -> Tensor:
    return (columns - columns.mean(0)) / (columns.std(0, correction=0) + 1e-3)


def _average(sums: Tensor, caution: float) -> Tensor:
    """Divides by the labelled mass that arrived, plus a share of the usual mass."""
    mass = sums[..., -1:]
    return sums[..., :-1] / (mass + caution * mass.mean() + 1e-20)


def _regress(
    kernel: Callable[[Tensor], Tensor], labels: Tensor, known: Tensor, ridge: float
) -> Tensor:
    """Kernel ridge regression on each fold's known nodes."""
    index = known.any(1).nonzero()[:, 0]
    inside = known[index].expand(-1, -1, labels.size(2)).flatten(1)

    def predict(coefficients: Tensor) -> Tensor:
        return kernel(
            coefficients.new_zeros(len(labels), inside.size(1)).index_copy_(
                0, index, coefficients
            )
        )

    solver = ConjugateGradients(
        lambda blocks: [predict(blocks[0])[index].mul_(inside)],
        0.02,
        ITERATIONS,
        is_rough=True,
    )
    system = System(labels.new_full((1, 1), ridge), -1.0, labels[index].flatten(1))
    return predict(solver.solve(system)).reshape(labels.shape)
