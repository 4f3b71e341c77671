"""Sorts a graph's edges into relations, and lists the hops that they allow."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.core.features import EdgeBlock, Features
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.nodes import Nodes, mask_of
from pyg_relprop.linalg.assembly import Edges, checksum, directed
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import CPU

MOST_RELATIONS = 500  # Hops are listed for the largest.
FEW_SOURCES = 4  # Under one in so many of the nodes.


@record("relation")
class Relation:
    """The edges of one type between two types of node."""

    source: str
    name: str
    target: str


@record("range")
class Range:
    """The edges whose feature in one ``column`` is over ``low`` and at most ``high``."""

    column: int
    low: float
    high: float


@record("hop")
class Hop:
    """One step over a relation, by names alone, so that it applies to any graph.

    ``ways`` holds 1 to follow the edges, -1 to go against them, or both. ``name`` and
    ``back_name`` are empty if the two node types say it all.
    """

    relation: Relation
    ways: tuple[int, ...]
    name: str = ""
    back_name: str = ""
    within: Range | None = None

    @property
    def source(self) -> str:
        return self.relation.source if self.ways[0] > 0 else self.relation.target

    @property
    def target(self) -> str:
        return self.back.source

    @property
    def back(self) -> "Hop":
        ways = tuple(-way for way in self.ways)
        return replace(self, ways=ways, name=self.back_name, back_name=self.name)


@dataclass(frozen=True, eq=False)
class Arcs:
    """The edges of one relation in one direction, with their ``features`` on the CPU."""

    edges: Edges
    features: Tensor | None
    num_nodes: int

    @property
    @kept
    def back(self) -> "Arcs":
        source, target, weight = self.edges
        return replace(self, edges=Edges(target, source, weight))

    @property
    @kept
    def starts(self) -> Tensor:
        return mask_of(self.edges.source, self.num_nodes).nonzero()[:, 0]

    def within(self, span: Range | None) -> Edges:
        if span is None or self.features is None:
            return self.edges
        values = self.features[:, span.column]
        is_in = (values > span.low) & (values <= span.high)
        return self.edges.take(is_in.nonzero()[:, 0].to(self.edges.device))


@kept
def _arcs_from(nodes: Nodes, arcs: Arcs) -> Arcs:
    """All ranges share one search for a few nodes. For many, the copy would not pay."""
    if FEW_SOURCES * len(nodes) > len(arcs.starts):
        return arcs
    places = mask_of(nodes.numbers, arcs.num_nodes)[arcs.edges.source].nonzero()[:, 0]
    features = None if arcs.features is None else arcs.features[places.cpu()]
    return Arcs(arcs.edges.take(places), features, arcs.num_nodes)


class Relations:
    """The edges are sorted when first needed."""

    def __init__(self, graph: Graph, blocks: Sequence[EdgeBlock]) -> None:
        self.graph, self.blocks = graph, blocks

    def arcs(self, hop: Hop) -> list[Arcs]:
        """One for each of its ways. A relation that the graph lacks has no edges."""
        found = self._arcs.get(hop.relation)
        if found is None:
            nobody = torch.empty(0, dtype=torch.long, device=self.graph.device)
            found = Arcs(Edges(nobody, nobody, None), None, self.graph.num_nodes)
        return [found if way > 0 else found.back for way in hop.ways]

    def count_edges(self, hop: Hop) -> int:
        """Whatever its range."""
        return sum(len(arcs.edges.source) for arcs in self.arcs(hop))

    def starts(self, hop: Hop) -> Tensor:
        """The ascending nodes from which it may be taken."""
        parts = [arcs.starts for arcs in self.arcs(hop)]
        return parts[0] if len(parts) == 1 else torch.cat(parts).unique()

    def rows(self, hop: Hop, nodes: Nodes) -> Csr:
        """For each of the ``nodes``, those to which the hop leads."""
        if hop.within is None:
            matrix = self._matrix(hop)
        else:
            parts = (_arcs_from(nodes, arcs) for arcs in self.arcs(hop))
            matrix = self._joined([arcs.within(hop.within) for arcs in parts])
        is_all = len(nodes) == matrix.num_rows
        return matrix if is_all else matrix.take_rows(nodes.numbers)

    @kept
    def _matrix(self, hop: Hop) -> Csr:
        is_whole = len(self._arcs) == 1 and hop.relation in self._arcs
        if is_whole and len(hop.ways) == 1:
            return self.graph.outgoing if hop.ways[0] > 0 else self.graph.incoming
        return self._joined([arcs.edges for arcs in self.arcs(hop)])

    def _joined(self, parts: Sequence[Edges]) -> Csr:
        edges = parts[0] if len(parts) == 1 else Edges.join(parts)
        return directed(*edges, self.graph.num_nodes)

    @property
    @kept
    def hops(self) -> list[Hop]:
        """Each way to walk a relation. One that is listed in both directions counts
        once. A graph without types or edge features has none."""
        if not self.graph.is_typed and not self.blocks:
            return []
        by_size = sorted(self._arcs, key=lambda r: -len(self._arcs[r].edges.source))
        largest = set(by_size[:MOST_RELATIONS])
        prints = {r: _fingerprints(a) for r, a in self._arcs.items() if r in largest}
        names: dict[int, str] = {}
        for side, suffix in enumerate(("", " reversed")):
            for relation, pair in prints.items():
                names.setdefault(pair[side], relation.name + suffix)
        hops: dict[object, Hop] = {}
        for relation, (forth, back) in prints.items():
            hop = Hop(relation, (1,), names[forth], names[back])
            hops.setdefault(forth, hop)
            hops.setdefault(back, hop.back)
            if relation.source == relation.target and forth != back:
                name = f"{relation.name} either way"
                either = Hop(relation, (1, -1), name, name)
                hops.setdefault(frozenset((forth, back)), either)
        between = Counter((hop.source, hop.target) for hop in hops.values())
        return [
            hop if between[hop.source, hop.target] > 1 else Hop(hop.relation, hop.ways)
            for hop in hops.values()
        ]

    @property
    @kept
    def _arcs(self) -> dict[Relation, Arcs]:
        graph, found = self.graph, {}
        edges, kinds = graph.edges, graph.edge_types
        node_names = graph.node_types.names if graph.node_types else ["node"]
        count = len(node_names)
        for key, places in _groups(_keys(graph), len(edges.source)):
            kind, ends = divmod(key, count * count)
            source, target = (node_names[end] for end in divmod(ends, count))
            relation = Relation(source, kinds.names[kind] if kinds else "link", target)
            features = _features_at(places, self.blocks)
            found[relation] = Arcs(edges.take(places), features, graph.num_nodes)
        return found


@kept
def relations_of(features: Features, graph: Graph) -> Relations:
    """Kept on the graph, they would form a cycle with it, and outlive the call."""
    return Relations(graph, features.edge_blocks)


def _fingerprints(arcs: Arcs) -> tuple[int, int]:
    """For each direction. Equal for the same edges with the same features, in any order."""
    source, target, weight = arcs.edges
    forth, back = checksum(source, target, weight), checksum(target, source, weight)
    if arcs.features is not None:
        source, target, hashes = source.cpu(), target.cpu(), _row_hashes(arcs.features)
        forth += checksum(source, target, hashes)
        back += checksum(target, source, hashes)
    return forth, back


def _row_hashes(features: Tensor) -> Tensor:
    """Each column has its own factor, so that one-hot rows differ."""
    bits = features.contiguous().view(torch.int32).numpy()
    factors = 2 * random_stream("hash", 0).integers(2**62, size=bits.shape[1]) + 1
    hashes = torch.empty(len(bits), dtype=torch.long)
    for part in row_chunks(len(bits), CPU):
        hashes[part] = torch.from_numpy(bits[part] @ factors)
    return hashes.view(torch.float64)


def _keys(graph: Graph) -> Tensor | None:
    source, target, _ = graph.edges
    keys = graph.edge_types.numbers.long() if graph.edge_types else None
    if (nodes := graph.node_types) is not None:
        keys = torch.zeros_like(source, dtype=torch.long) if keys is None else keys
        for end in (source, target):
            keys.mul_(len(nodes.names)).add_(nodes.numbers[end])
    return keys


def _groups(keys: Tensor | None, count: int) -> Iterator[tuple[int, Tensor | slice]]:
    """Where the keys already stand together, slices spare a copy of the edges."""
    if keys is None:
        yield from [(0, slice(0, count))] * (count > 0)
        return
    order, (used, sizes) = None, keys.unique_consecutive(return_counts=True)
    if len(used.unique()) < len(used):
        keys, order = keys.sort(stable=True)
        used, sizes = keys.unique_consecutive(return_counts=True)
    stops = sizes.cumsum(0)
    largest = sizes.argsort(descending=True, stable=True)[:MOST_RELATIONS].sort().values
    for key, size, stop in torch.stack([used, sizes, stops], 1)[largest].tolist():
        part = slice(stop - size, stop)
        yield key, part if order is None else order[part]


def _features_at(places: Tensor | slice, blocks: Sequence[EdgeBlock]) -> Tensor | None:
    for block in blocks:
        if isinstance(places, slice):
            first = places.start - block.start
            rows: Tensor | slice = slice(first, places.stop - block.start)
        else:
            rows = places.cpu() - block.start
            first = int(rows[0])
        if 0 <= first < len(block.matrix) and block.matrix.size(1):
            return block.matrix[rows]
    return None
