"""Rows of `compare` on generated graphs of OGB's sizes, beside PyG's label propagation.

The graphs are block models. They show cost, and say little of accuracy on real data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import psutil
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.nn import LabelPropagation
from torch_geometric.utils import to_torch_csr_tensor, to_undirected

from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.graphs import PARETO_SHAPE
from benchmarks.measure import Setup, Values, in_new_process, peak_gigabytes, timed
from benchmarks.real import MASKS
from pyg_relprop import compare

CHUNK_EDGES = 1 << 22
PEER_LAYERS, TIMED_LAYERS = 50, 5


class Population:
    """Nodes in groups whose sizes fall as a power, with heavy-tailed expected degrees."""

    def __init__(self, rng: np.random.Generator, count: float, groups: int) -> None:
        self.rng, self.groups = rng, groups
        self.group = (groups * rng.random(round(count)) ** 2).astype(np.int64)
        # A node has as many tickets as its weight, and each group's lie together.
        order = np.argsort(self.group)
        weights = np.ceil(4 + 4 * rng.pareto(PARETO_SHAPE, len(order))).astype(np.int64)
        self.tickets = np.repeat(order, weights)
        self.starts = np.searchsorted(self.group[self.tickets], np.arange(groups + 1))

    def links_to(
        self, other: "Population", count: float, inside: float
    ) -> torch.Tensor:
        """A share ``inside`` of the links stays in a group."""
        edges = np.empty((2, round(count)), np.int64)
        for start in range(0, edges.shape[1], CHUNK_EDGES):
            source, target = edges[:, start : start + CHUNK_EDGES]
            source[:] = self.rng.choice(self.tickets, len(source))
            low, high = (other.starts[self.group[source] + end] for end in (0, 1))
            is_free = (self.rng.random(len(source)) >= inside) | (low == high)
            low[is_free], high[is_free] = 0, len(other.tickets)
            target[:] = other.tickets[self.rng.integers(low, high)]
        return torch.from_numpy(edges)

    def attributes(self, columns: int, train: float, val: float) -> dict:
        """Features whose groups lie about two standard deviations apart, and a split."""
        count = len(self.group)
        centres = self.rng.normal(0, (2 / columns) ** 0.5, (self.groups, columns))
        x = centres.astype(np.float32)[self.group]
        x += self.rng.standard_normal(x.shape, np.float32)
        part = torch.from_numpy(
            np.digitize(self.rng.random(count), [train, train + val])
        )
        masks = {f"{k}_mask": part == i for i, k in enumerate(("train", "val", "test"))}
        return {"x": torch.from_numpy(x), "y": torch.from_numpy(self.group)} | masks


def both_ways(edges: torch.Tensor) -> torch.Tensor:
    return torch.cat([edges, edges.flip(0)], dim=1)


def products(rng: np.random.Generator, scale: float) -> Data:
    nodes = Population(rng, scale * 2_449_029, 47)
    edges = both_ways(nodes.links_to(nodes, scale * 61_859_140, 0.15))
    return Data(edge_index=edges, **nodes.attributes(100, 0.08, 0.02))


def proteins(rng: np.random.Generator, scale: float) -> Data:
    nodes = Population(rng, scale * 132_534, 150)
    edges = both_ways(nodes.links_to(nodes, scale * 39_561_252, 0.06))
    data = Data(edge_index=edges, **nodes.attributes(8, 0.65, 0.16))
    chances = 0.5 * rng.random((nodes.groups, 112)) ** 3
    data.y = torch.from_numpy(rng.binomial(1, chances[nodes.group])).float()
    return data


def proteins_with_edges(rng: np.random.Generator, scale: float) -> Data:
    """As the real one, it has its eight features on the edges."""
    data = proteins(rng, scale)
    data.edge_attr = torch.empty(data.num_edges, data.num_node_features)
    parts = data.edge_index.split(CHUNK_EDGES, 1), data.edge_attr.split(CHUNK_EDGES)
    for (source, target), values in zip(*parts, strict=True):
        torch.mul(data.x[source], data.x[target], out=values)
        values += data.x[source] + data.x[target]
    del data.x
    data.num_nodes = len(data.y)
    return data


def mag(rng: np.random.Generator, scale: float) -> HeteroData:
    counts = {"paper": 736_389, "author": 1_134_649, "place": 8_740, "field": 59_965}
    types = {name: Population(rng, scale * n, 349) for name, n in counts.items()}
    data = HeteroData({name: {"num_nodes": len(p.group)} for name, p in types.items()})
    data["paper"].update(types["paper"].attributes(128, 0.85, 0.09))
    relations = {
        ("paper", "cites", "paper"): (5_416_271, 0.2),
        ("author", "writes", "paper"): (7_145_660, 0.2),
        ("paper", "covers", "field"): (7_505_078, 0.1),
        ("author", "works_at", "place"): (1_043_998, 0.1),
    }
    for key, (count, inside) in relations.items():
        data[key].edge_index = types[key[0]].links_to(
            types[key[2]], scale * count, inside
        )
    return data


def papers(rng: np.random.Generator, scale: float) -> Data:
    """Only 1.4% of its nodes have a label."""
    nodes = Population(rng, scale * 111_059_956, 172)
    edges = nodes.links_to(nodes, scale * 1_615_685_872, 0.2)
    data = Data(edge_index=edges, **nodes.attributes(128, 0.78, 0.08))
    has_label = torch.from_numpy(rng.random(len(data.y)) < 0.014)
    data.y[~has_label] = -1
    return data.update({name: data[name] & has_label for name in MASKS})


@dataclass(frozen=True)
class Case:
    generate: Callable[[np.random.Generator, float], Data | HeteroData]
    scale: float = 1
    peer_scale: float = 1


CASES = {
    "ogbn-products": Case(products),
    "ogbn-proteins": Case(proteins),
    "ogbn-proteins, with edge features": Case(proteins_with_edges),
    "ogbn-mag": Case(mag, peer_scale=0.5),  # The whole would not fit.
    "a hundredth of ogbn-papers100M": Case(papers, 0.01),
    "a twentieth of ogbn-papers100M": Case(papers, 0.05, peer_scale=0.2),
}


def generate(name: str, scale: float) -> Data | HeteroData:
    case = CASES[name]
    return case.generate(np.random.default_rng(2020), scale * case.scale)


def run_row(name: str, scale: float) -> tuple[float, float, float]:
    """The seconds, the peak gigabytes of the whole process, and the test score."""
    data = generate(name, scale)
    held = psutil.Process().memory_info().rss / 1e9
    peak, seconds, table = peak_gigabytes(
        lambda: compare(data, ["auto-features"], runs=1, progress=False)
    )
    if not table.rows[0].scores:
        raise SystemExit(table.rows[0].note)
    return seconds, held + peak, 100 * table.rows[0].mean


def run_peer(name: str, scale: float) -> float:
    """The seconds of all layers on a prepared matrix, reckoned from a few."""
    data = generate(name, scale)
    if isinstance(data, HeteroData):
        data = data.to_homogeneous(node_attrs=["y", "train_mask"])
    if data.y.min() < 0:  # The edges of mag and papers100M are listed one way.
        data.edge_index, data.y = to_undirected(data.edge_index), data.y.clamp(min=0)
    inputs = data.y, to_torch_csr_tensor(data.edge_index, size=data.num_nodes)
    one, more = (
        timed(lambda n=layers: LabelPropagation(n, 0.9)(*inputs, data.train_mask), 1)[0]
        for layers in (1, 1 + TIMED_LAYERS)
    )
    return one + (PEER_LAYERS - 1) * (more - one) / TIMED_LAYERS


def _measure(name: str, setup: Setup) -> Values:
    share = CASES[name].peer_scale
    peer = in_new_process(run_peer, name, setup.scale * share) / share
    seconds, gigabytes, score = in_new_process(run_row, name, setup.scale)
    times = {"seconds": seconds, "peer": peer, "share": seconds / peer}
    return times | {"gigabytes": gigabytes, "score": score}


def _rows(stored: Stored) -> Rows:
    cells = {
        "`auto-features`": "{seconds:.0f} s",
        "baseline": "{peer:.0f} s",
        "share of its time": "{share:.2f}",
        "peak memory": "{gigabytes:.1f} GB",
        "score": "{score:.1f}",
    }
    yield ["size of", *cells]
    for (name, _), values in stored.items():
        yield [name, *(cell.format(**values) for cell in cells.values())]


TABLE = Table(
    "ogb",
    [
        Figure(name, "auto-features", partial(_measure, name), only_on_request=True)
        for name in CASES
    ],
    _rows,
)
