"""The links of a graph, and the products over them. All splits of a graph share it."""

from collections.abc import Callable

import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.linalg.memory import allocate
from pyg_relprop.linalg.product import block_width, pack
from pyg_relprop.operators.walk import WalkOperator
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.progress import stages
from pyg_relprop.utils.torch_state import CPU

DAMPING = 0.95
MOST_WEDGES = 2e7  # Past so many pairs of neighbours, counting triangles is expensive.


class Structure:
    """``sides`` are the undirected links, and if it ``is_directed`` the out- and in-links.

    The ``x`` of a product is ``[nodes, ...]``, with a row for each node of the graph or
    for each ``predicted`` one. In the second case, the other nodes count as 0.
    """

    def __init__(self, graph: Graph, is_directed: bool) -> None:
        sides = [graph.undirected]
        if is_directed:
            sides += [graph.outgoing, graph.incoming]
        self.sides = [side.with_unit_mean(torch.float32) for side in sides]
        self.links, self.device = self.sides[0], graph.device
        self.walk = WalkOperator(self.links)
        numbers = torch.arange(graph.num_nodes, device=graph.device)
        self.everyone = self.predicted = Nodes(numbers, numbers)
        if graph.labelled_type is not None:
            self.predicted = Nodes(
                graph.labelled_type, numbers[: len(graph.labelled_type)]
            )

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

    @property
    def block_width(self) -> int:
        return block_width(len(self.everyone), torch.float32)

    def scatter(self, x: Tensor, scale: Tensor) -> Tensor:
        """``scale * x`` with a row for each node, packed for a product."""
        holders = self._holders(x)
        own = pack([x], holders.of_graph(scale))
        if holders is self.everyone:
            return own
        out = allocate(len(self.everyone), own.size(1), dtype=x.dtype, device=x.device)
        out.zero_()[holders.numbers] = own
        return out

    def _holders(self, x: Tensor) -> Nodes:
        return self.everyone if len(x) == len(self.everyone) else self.predicted

    def by_columns(
        self, product: Callable[[Tensor], Tensor], x: Tensor, at: Nodes
    ) -> Tensor:
        """Applies a ``product`` to blocks of columns, which bounds its working memory."""
        flat, width = x.flatten(1), self.block_width
        if flat.size(1) <= width:
            return product(flat)[:, : flat.size(1)].unflatten(1, x.shape[1:])
        out = allocate(len(at), flat.size(1), dtype=x.dtype, device=x.device)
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
        return self.by_columns(lambda b: links.multiply(pack([b], first), last), x, at)

    def step(self, x: Tensor, at: Nodes) -> Tensor:
        """One step of the symmetric walk."""
        scale = self.walk.scales(torch.float32)[0]
        return self.sum(x, at, self.links, scale, scale)

    def mean(self, x: Tensor, at: Nodes, side: Csr | None = None) -> Tensor:
        """The mean over each node's neighbours, and 0 where it has none."""
        side = side or self.links
        return self.sum(x, at, side, after=inverse_degree(side))

    def mean_two_steps_away(self, x: Tensor, at: Nodes) -> Tensor:
        """Of ``[predicted, folds, columns]``, without what returns from the node itself."""
        means = self.by_columns(
            lambda block: self.mean(self.mean(block, self.everyone), at), x, at
        )
        return means.addcmul_(
            at.of_predicted(x), at.of_graph(self.echo)[..., None], value=-1
        )

    def smooth(self, x: Tensor, at: Nodes, restart: float, steps: int) -> Tensor:
        """A symmetric walk with self-loops and restarts, as in APPNP."""
        scale = (self.links.degree(x.dtype) + 1).rsqrt()
        onward = (1 - restart) * scale.square()

        def walk(block: Tensor) -> Tensor:
            current = start = self.scatter(block, scale)
            for nodes in [self.everyone] * (steps - 1) + [at]:
                own = nodes.of_graph(onward)
                following = nodes.rows(self.links).multiply(current, own)
                current = following.addcmul_(nodes.of_graph(current), own)
                current.add_(nodes.of_graph(start), alpha=restart)
            return current.div_(at.of_graph(scale))

        return self.by_columns(walk, x, at)


class Walker:
    """Adds the damped walks of 1, 2, ... steps from ``values`` to ``total``, which may be
    the same. Both are ``[predicted, ...]``. A walk can be looked at and then lengthened."""

    def __init__(self, graph: Structure, values: Tensor, total: Tensor) -> None:
        self.graph, self.total, self.length = graph, total, 0
        outer, inner = graph.walk.scales(torch.float32)
        self._onward = DAMPING * inner
        self._root = graph.predicted.of_graph(graph.links.degree(torch.float32)).sqrt()
        blocks = values.flatten(1).split(graph.block_width, 1)
        self._fronts = [graph.scatter(block, outer) for block in blocks]

    def walk_to(self, length: int) -> Tensor:
        graph = self.graph
        totals = self.total.view(len(self.total), -1).split(graph.block_width, 1)
        for _ in stages(range(self.length, length)):
            for i, total in enumerate(totals):
                self._fronts[i] = graph.links.multiply(self._fronts[i], self._onward)
                arrived = graph.predicted.of_graph(self._fronts[i])
                total.addcmul_(arrived[:, : total.size(1)], self._root)
        self.length = length
        return self.total


@kept
def inverse_degree(side: Csr) -> Tensor:
    degree = side.degree(torch.float32)
    return torch.where(degree > 0, 1 / degree, 0)


@kept
def structure_of(graph: Graph, is_directed: bool) -> Structure:
    return Structure(graph, is_directed)
