"""The links of a graph, and the products over them. All splits of a graph share it."""

import copy
from collections.abc import Callable
from itertools import repeat

import scipy.sparse
import torch
from torch import Tensor
from torch.nn.functional import normalize

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.memory import allocate_like, converted
from pyg_relprop.linalg.product import block_width, pack
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.records import record
from pyg_relprop.utils.torch_state import CPU

MOST_WEDGES = 2e7  # Past so many pairs of neighbours, counting triangles is expensive.
# With so many links, a product waits for memory. Rows of half the size then take half
# the time or less, unless they already fit in a cache line.
MANY_ENTRIES, LINE_WIDTH = 1 << 23, 16


@record("link settings")
class LinkSettings:
    """What the products over the links depend on. A saved model holds them.

    Attributes:
        mean_weights: Of each side in the fit, or a node's scores would depend on its batch.
        rarity: A shared neighbour counts as ``degree ** -rarity``, since a hub says little.
        eigen_tolerance: Base learners are noisy, so rough eigenvectors classify as well.
        eigenvalue_cap: Stronger patterns would drown the others once they are squared.
    """

    is_directed: bool
    mean_weights: tuple[float, ...] | None = None
    damping: float = 0.95
    rarity: float = 0.25
    rank: int = 32
    eigen_tolerance: float = 0.05
    eigen_steps: int = 6
    eigenvalue_cap: float = 8.0

    @classmethod
    def fit(cls, graph: Graph) -> "LinkSettings":
        weights = (side.value for side in _sides(graph, graph.is_directed))
        means = tuple(float(w.mean()) for w in weights if w is not None and len(w))
        return cls(graph.is_directed, means or None)


def _sides(graph: Graph, is_directed: bool) -> list[Csr]:
    sides = [graph.undirected]
    return [*sides, graph.outgoing, graph.incoming] if is_directed else sides


def packed(x: Tensor, links: Csr, scale: Tensor | None = None) -> Tensor:
    """``scale * x``, ready for a product with ``links``. Its sums are taken in float32."""
    is_halved = _halves(links) and x.size(1) > LINE_WIDTH
    return pack([x], scale, torch.bfloat16 if is_halved else torch.float32)


def _halves(links: Csr) -> bool:
    return links.col.is_cpu and links.num_entries >= MANY_ENTRIES


class Structure:
    """``sides`` are the undirected links, and on a directed graph the out- and in-links.

    The ``x`` of a product is ``[nodes, ...]``, with a row for each node of the graph or
    for each ``predicted`` one. In the second case, the other nodes count as 0.
    """

    def __init__(self, graph: Graph, settings: LinkSettings) -> None:
        self.settings, sides = settings, _sides(graph, settings.is_directed)
        pairs = zip(sides, settings.mean_weights or repeat(None), strict=False)
        self.sides = [side.with_unit_mean(torch.float32, mean) for side, mean in pairs]
        self.links, self.device = self.sides[0], graph.device
        self.walk = WalkOperator(self.links)
        numbers = torch.arange(graph.num_nodes, device=graph.device)
        self.everyone = self.predicted = Nodes(numbers, numbers)
        if graph.labelled_type is not None:
            places = numbers[: len(graph.labelled_type)]
            self.predicted = Nodes(graph.labelled_type, places)

    @property
    @kept
    def log_degrees(self) -> Tensor:
        """``[nodes, sides]``."""
        return torch.cat([side.degree(torch.float32) for side in self.sides], 1).log1p()

    @property
    @kept
    def echo(self) -> Tensor:
        """How much of itself a node hears back in the mean of its neighbours' means."""
        inverse = self.walk.scales(torch.float32)[1]
        return inverse * self.links.squared().matmul(inverse)

    @property
    def has_few_wedges(self) -> bool:
        return bool(self.links.ptr.diff().float().square().sum() <= MOST_WEDGES)

    @property
    @kept
    def triangles(self) -> Csr:
        """The links, weighted by the triangles that they close."""
        links = (self.links.to_scipy() > 0).astype("float32")
        blocks = [  # The product of a block of rows stays small, also beside hubs.
            (links[part] @ links).multiply(links[part])
            for part in row_chunks(len(self.everyone), CPU)
        ]
        return Csr.from_scipy(scipy.sparse.vstack(blocks, format="csr"), self.device)

    @kept
    def cosine(self, side: int, self_weight: float, power: float) -> "Cosine":
        links, back = self.sides[side], self.sides[-side]
        return Cosine(links, back, self.settings.rarity, self_weight, power)

    @property
    @kept
    def spectrum(self) -> "CappedCosine":
        return CappedCosine(self)

    @property
    def block_width(self) -> int:
        width = block_width(len(self.everyone), torch.float32)
        return max(width, 3 * LINE_WIDTH) if _halves(self.links) else width

    def scatter(self, x: Tensor, scale: Tensor) -> Tensor:
        """``scale * x`` with a row for each node, packed for a product."""
        holders = self._holders(x)
        rows = packed(x, self.links, holders.of_graph(scale))
        if holders is self.everyone:
            return rows
        out = allocate_like(rows, len(self.everyone), rows.size(1))
        out.zero_()[holders.numbers] = rows
        return out

    def _holders(self, x: Tensor) -> Nodes:
        return self.everyone if len(x) == len(self.everyone) else self.predicted

    def by_columns(
        self, product: Callable[[Tensor], Tensor], x: Tensor, at: Nodes, width: int = 0
    ) -> Tensor:
        """Applies a ``product`` to blocks of columns, which bounds its working memory."""
        flat, width = x.flatten(1), width or self.block_width
        if flat.size(1) <= width:
            found = converted(product(flat)[:, : flat.size(1)], x.dtype)
            return found.unflatten(1, x.shape[1:])
        out = allocate_like(x, len(at), flat.size(1))
        for block, place in zip(flat.split(width, 1), out.split(width, 1), strict=True):
            place.copy_(product(block)[:, : block.size(1)])
        return out.unflatten(1, x.shape[1:])

    def sum(
        self,
        x: Tensor,
        at: Nodes,
        side: Csr,
        before: Tensor | None = None,
        after: Tensor | None = None,
    ) -> Tensor:
        """The sum over neighbours, between two scalings of the nodes."""
        holders = self._holders(x)
        links = at.rows(holders.columns(side))
        first = None if before is None else holders.of_graph(before)
        last = None if after is None else at.of_graph(after)

        def product(block: Tensor) -> Tensor:
            return links.multiply(packed(block, side, first), last)

        return self.by_columns(product, x, at)

    def step(self, x: Tensor, at: Nodes) -> Tensor:
        """One step of the symmetric walk."""
        scale = self.walk.scales(torch.float32)[0]
        return self.sum(x, at, self.links, scale, scale)

    def mean(self, x: Tensor, at: Nodes, side: Csr | None = None) -> Tensor:
        """The mean over each node's neighbours, and 0 where it has none."""
        side = side or self.links
        return self.sum(x, at, side, after=inverse_degree(side))

    def gather(self, x: Tensor | TopEntries, at: Nodes, side: Csr) -> Tensor:
        """The same for a chunk of nodes. It reads a matrix ``x`` without packing a copy."""
        holders = self._holders(x if isinstance(x, Tensor) else x.values)
        links = holders.columns(side)
        links = links if len(at) == links.num_rows else links.take_rows(at.numbers)
        sums = links.multiply(x).float() if isinstance(x, Tensor) else x.after(links)
        return sums.mul_(at.of_graph(inverse_degree(side)))

    def mean_two_steps_away(self, x: Tensor, at: Nodes) -> Tensor:
        """Of ``[predicted, folds, columns]``, without what returns from the node itself."""
        at_node, echo = at.of_predicted(x), at.of_graph(self.echo)[..., None]
        means = self.by_columns(
            lambda block: self.mean(self.mean(block, self.everyone), at), x, at
        )
        return means.addcmul_(at_node, echo, value=-1)

    def smooth(self, x: Tensor, at: Nodes, restart: float, steps: int) -> Tensor:
        """A symmetric walk with self-loops and restarts, as in APPNP."""
        scale = (self.links.degree(torch.float32) + 1).rsqrt()
        onward = (1 - restart) * scale.square()

        def walk(block: Tensor) -> Tensor:
            current = start = self.scatter(block, scale)
            for nodes in [self.everyone] * (steps - 1) + [at]:
                factor = nodes.of_graph(onward)
                following = nodes.rows(self.links).multiply(current, factor)
                current = following.addcmul_(nodes.of_graph(current), factor.to(start))
                current.add_(nodes.of_graph(start), alpha=restart)
            return current.div_(at.of_graph(scale).to(start))

        # It holds three blocks at once.
        width = max(self.block_width // (2 * LINE_WIDTH), 2) * LINE_WIDTH
        return self.by_columns(walk, x, at, width if _halves(self.links) else 0)


class Walker:
    """Adds to ``values`` of ``[predicted, ...]``, in place, the damped walks of 1, 2, ...
    steps from them. A walk can be looked at and then lengthened."""

    def __init__(self, graph: Structure, values: Tensor) -> None:
        self.graph, self.total, self.length = graph, values, 0
        outer, inner = graph.walk.scales(torch.float32)
        self._onward = graph.settings.damping * inner
        self._root = graph.predicted.of_graph(graph.links.degree(torch.float32)).sqrt()
        blocks = values.flatten(1).split(graph.block_width, 1)
        self._fronts = [graph.scatter(block, outer) for block in blocks]

    def walk_to(self, length: int, stride: int = 1) -> Tensor:
        """Only walks of a multiple of ``stride`` steps count."""
        graph = self.graph
        totals = self.total.view(len(self.total), -1).split(graph.block_width, 1)
        for step in stages(range(self.length + 1, length + 1)):
            for i, total in enumerate(totals):
                self._fronts[i] = graph.links.multiply(self._fronts[i], self._onward)
                if step % stride:
                    continue
                arrived = graph.predicted.of_graph(self._fronts[i])[:, : total.size(1)]
                for part in row_chunks(len(total), total.device):
                    total[part].addcmul_(arrived[part], self._root[part])
        self.length = length
        return self.total


class Cosine:
    """``back`` is the transpose of ``links``.

    Each node is its own neighbour with ``self_weight``, and rows are divided by their
    squared length to ``power``.
    """

    def __init__(
        self, links: Csr, back: Csr, rarity: float, self_weight: float, power: float
    ) -> None:
        self.links, self.back, self.self_weight = links, back, self_weight
        degree = back.degree(torch.float32) + self_weight
        self.rarity = inverse_sqrt(degree) ** (2 * rarity)
        length = links.squared().matmul(self.rarity) + self_weight**2 * self.rarity
        # The mean similarity of a node to itself is 1, also where rows are empty.
        self.scale = inverse_sqrt(length) ** (2 * power)
        self.scale *= inverse_sqrt((self.scale.square() * length).mean())
        self.diagonal = self.scale.square() * length

    def with_hubs_capped(self, sources: Nodes) -> "Cosine":
        """No one neighbour gives the similarity of ``sources`` an eigenvalue over 1."""
        squares = sources.columns(self.back).squared()
        load = squares.matmul(sources.of_graph(self.scale) ** 2)
        capped = copy.copy(self)
        capped.rarity = torch.minimum(self.rarity, 1 / load)
        return capped

    def between(self, sources: Nodes, x: Tensor, targets: Nodes) -> Tensor:
        """For each of ``targets``, the sum of the rows of ``x`` by similarity."""
        scaled = packed(x, self.links, sources.of_graph(self.scale))
        pooled = sources.columns(self.back).multiply(scaled, self.rarity)
        if self.self_weight:
            scaled.mul_(self.self_weight * sources.of_graph(self.rarity).to(scaled))
            pooled.index_add_(0, sources.numbers, scaled)
        scale = targets.of_graph(self.scale)
        out = targets.rows(self.links).multiply(pooled, scale)
        if self.self_weight:
            at_node = targets.of_graph(pooled)
            out.addcmul_(at_node, scale.to(out), value=self.self_weight)
        return converted(out[:, : x.size(1)], x.dtype)


class CappedCosine:
    """The cosine of the undirected links, with its largest eigenvalues capped.

    Attributes:
        position: ``[predicted, rank]``, each node's direction in the leading eigenvectors.
        agreement: From -1 to 1. Linked nodes agree on the leading eigenvectors if those
            are communities, and differ if they are sides.
    """

    def __init__(self, graph: Structure) -> None:
        everyone, settings = graph.everyone, graph.settings
        self.cosine = graph.cosine(0, 0.0, 0.5)
        values, vectors = top_eigenpairs(
            lambda x: self.cosine.between(everyone, x, everyone),
            torch.ones_like(self.cosine.scale),
            settings.rank,
            tol=settings.eigen_tolerance,
            max_iter=settings.eigen_steps,
            warn=False,
        )
        cap = values[-1:].clamp(min=settings.eigenvalue_cap)
        count = int((values > cap).sum())
        self.vectors = vectors[:, :count].clone()
        self.cut = (values[:count] - cap)[:, None]
        self.diagonal = self.cosine.diagonal - self.vectors.square() @ self.cut
        patterns = vectors[:, 1:3]  # The first only reflects degree.
        self.agreement = float((patterns * graph.step(patterns, everyone)).sum()) / 2
        self.position = normalize(graph.predicted.of_graph(vectors).mul_(values.sqrt()))

    def between(self, sources: Nodes, x: Tensor, targets: Nodes) -> Tensor:
        along = self.cut * (sources.of_graph(self.vectors).T @ x)
        plain = self.cosine.between(sources, x, targets)
        return plain.addmm_(targets.of_graph(self.vectors), along, alpha=-1)


@kept
def inverse_degree(side: Csr) -> Tensor:
    degree = side.degree(torch.float32)
    return torch.where(degree > 0, 1 / degree, 0)


@kept
def structure_of(graph: Graph, settings: LinkSettings) -> Structure:
    return Structure(graph, settings)
