"""What AutoPropagate takes from the links alone. All splits of a graph share it."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.inputs.graph import Graph
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.product import pack
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.similarity import CappedCosine, Cosine
from pyg_relprop.nn.auto.views import GaussianView, side_by_side, standardize
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.keeping import kept


class Structure:
    """``sides`` are the undirected links, then the out- and in-links if they differ."""

    def __init__(self, graph: Graph) -> None:
        sides = [graph.undirected]
        if graph.is_directed:
            sides += [graph.outgoing, graph.incoming]
        self.sides = [side.with_unit_mean(torch.float32) for side in sides]
        self.links = self.sides[0]
        self.walk = WalkOperator(self.links)
        self.cosine = Cosine.of(
            self.links, self.links, settings.SELF_WEIGHT, settings.SELF_POWER
        )
        self.directed = [
            Cosine.of(side, back)
            for side, back in zip(self.sides[1:], self.sides[:0:-1], strict=True)
        ]

        plain = Cosine.of(self.links, self.links)
        values, vectors = top_eigenpairs(
            lambda x: plain.to(plain, x),
            torch.ones_like(plain.scale),
            settings.RANK,
            tol=settings.EIGEN_TOLERANCE,
            max_iter=settings.EIGEN_STEPS,
            warn=False,
        )
        cap = values[-1:].clamp(min=settings.EIGENVALUE_CAP)
        count = int((values > cap).sum())
        self.capped = CappedCosine(
            plain, vectors[:, :count].contiguous(), values[:count] - cap
        )
        # How much of itself a node would hear back through this, and in two steps.
        self.self_similarity = self.capped.diagonal()
        inverse = self.walk.scales(torch.float32)[1]
        self.echo = inverse * self.links.squared().matmul(inverse)
        # From -1 to 1: linked nodes agree on the leading patterns if those are
        # communities, and differ if they are sides. The first only reflects degree.
        patterns = vectors[:, 1:3]
        self.agreement = float((patterns * self.step(patterns)).sum()) / 2

        own = torch.cat([side.degree(torch.float32) for side in self.sides], 1).log1p()
        around = torch.cat([self.mean(own, side) for side in self.sides], 1)
        self.degrees = standardize(own)
        self.hubness = self.degrees[:, :1].tanh()  # From -1 for leaves to 1 for hubs.
        role = [self.degrees, standardize(around) / len(self.sides) ** 0.5]
        position = normalize(vectors.mul_(values.sqrt()))
        self.roles = GaussianView(
            side_by_side(torch.cat(role, 1), position),
            torch.arange(len(own), device=own.device),
            settings.LANDMARKS,
            settings.ROLE_SHARPNESS,
        )

    def step(self, x: Tensor) -> Tensor:
        """One step of the symmetric walk."""
        return self.walk.power([x.flatten(1)], 1)[0].unflatten(1, x.shape[1:])

    def mean(self, x: Tensor, side: Csr | None = None) -> Tensor:
        """The mean over each node's neighbours, and 0 where it has none."""
        side = side or self.links
        degree = side.degree(x.dtype)
        flat = x.flatten(1)
        sums = side.multiply(pack([flat]), torch.where(degree > 0, 1 / degree, 0))
        return sums[:, : flat.size(1)].unflatten(1, x.shape[1:])

    def smooth(self, x: Tensor, restart: float, steps: int) -> Tensor:
        """A symmetric walk with self-loops and restarts, as in APPNP."""
        scale = (self.links.degree(x.dtype) + 1).rsqrt()
        flat, onward = x.flatten(1), (1 - restart) * scale.square()
        current = start = pack([flat], scale)
        for _ in range(steps):
            following = self.links.multiply(current, onward)
            current = following.addcmul_(current, onward).add_(start, alpha=restart)
        return (current[:, : flat.size(1)] / scale).view(x.shape)

    def walks(self, x: Tensor, lengths: Sequence[int]) -> Iterator[Tensor]:
        """For each of ascending ``lengths``, the sum of damped walks up to that length."""
        outer, inner = self.walk.scales(x.dtype)
        flat, damped = x.flatten(1), settings.DAMPING * inner
        current = pack([flat], outer)
        total, root = torch.zeros_like(current), self.links.degree(x.dtype).sqrt()
        for length in range(1, lengths[-1] + 1):
            current = self.links.multiply(current, damped)
            total += current
            if length in lengths:
                yield (total[:, : flat.size(1)] * root).view(x.shape)


@kept
def structure_of(graph: Graph) -> Structure:
    return Structure(graph)
