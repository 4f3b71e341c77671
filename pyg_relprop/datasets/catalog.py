"""Data sets by name, with the protocols that papers use on them."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from torch_geometric import datasets as pyg
from torch_geometric.data import Data, Dataset

from pyg_relprop.datasets import protocols as by
from pyg_relprop.datasets.block_pattern import PATTERNS, BlockPattern
from pyg_relprop.datasets.ogb import load_ogb
from pyg_relprop.datasets.paper_network import PaperNetwork
from pyg_relprop.datasets.pyg_loaders import PygLoader, by_folder, snake
from pyg_relprop.datasets.variants import FilteredWikipedia, arxiv_year, lim_graph
from pyg_relprop.inputs.dataset import GraphParts
from pyg_relprop.utils.checks import check_choice


@dataclass(frozen=True)
class Entry:
    """``edges`` counts linked pairs of different nodes, where that could be confirmed.

    One that ``is_variant`` is another split of an entry before it.
    """

    load: Callable[..., Dataset | Data | GraphParts]
    name: str
    nodes: int
    edges: int | None
    published: by.Protocol
    metric: str = "accuracy"
    is_variant: bool = False


def _homophilous() -> Iterator[Entry]:
    entry = partial(Entry, PygLoader(pyg.Planetoid, str, "raw/ind.{}.x"))
    public = by.PLANETOID.sized
    yield entry("Cora", 2708, 5278, public((140, 500, 1000), 0x0DC48A77))
    yield entry("CiteSeer", 3327, 4552, public((120, 500, 1000), 0xFCA54B7C))
    yield entry("PubMed", 19_717, 44_324, public((60, 500, 1000), 0x98FCB893))
    nell = PygLoader(pyg.NELL, str, "raw/ind.nell.0.001.x", by_folder)
    yield Entry(nell, "NELL", 65_755, None, public((105, 500, 969)))

    entry = partial(Entry, PygLoader(pyg.Amazon, str, "raw/amazon_electronics_{}.npz"))
    digest = "0609f6ab15ddabfe33a34f10d960d09499e634472f72104abb1f3be858127432"
    yield entry("Photo", 7650, 119_081, by.luo("amazon-photo", digest))
    digest = "dff698aba1dd30b8bd7d1dca65c60b1f8d9027d950e07a23e86dcbf16c539f24"
    yield entry("Computers", 13_752, 245_861, by.luo("amazon-computer", digest))

    entry = partial(Entry, PygLoader(pyg.Coauthor, str, "raw/ms_academic_{:.3}.npz"))
    digest = "b8c46a38d93b1f9d6b8b8ab944d870e8d44ccdde0639188681e0d38212480ec5"
    yield entry("CS", 18_333, 81_894, by.luo("coauthor-cs", digest))
    digest = "2034eb90f5ff80eee0e371cc05b20690a16786fb085924b9166c83361fbbcb39"
    yield entry("Physics", 34_493, 247_962, by.luo("coauthor-physics", digest))

    build = partial(by_folder, is_undirected=True)
    wikics = PygLoader(pyg.WikiCS, str, "raw/data.json", build)
    yield Entry(wikics, "WikiCS", 11_701, None, by.WIKICS)


def _platonov() -> Iterator[Entry]:
    load = PygLoader(pyg.HeterophilousGraphDataset, snake, "raw/{}.npz")
    entry = partial(Entry, load)
    yield entry("Roman-empire", 22_662, 32_927, by.PLATONOV)
    yield entry("Amazon-ratings", 24_492, 93_050, by.PLATONOV)
    mines = by.PLATONOV.sized((5000, 2500, 2500), 0xAC043697)
    yield entry("Minesweeper", 10_000, 39_402, mines, "roc_auc")
    yield entry("Tolokers", 11_758, 519_000, by.PLATONOV, "roc_auc")
    yield entry("Questions", 48_921, 153_540, by.PLATONOV, "roc_auc")

    entry = partial(Entry, PygLoader(FilteredWikipedia, snake, "raw/{}.npz"))
    yield entry("Chameleon-filtered", 890, None, by.PLATONOV_FILTERED)
    yield entry("Squirrel-filtered", 2223, None, by.PLATONOV_FILTERED)


def _lim() -> Iterator[Entry]:
    entry = partial(Entry, PygLoader(pyg.LINKXDataset, snake, "raw/data.mat"))
    yield entry("penn94", 41_554, None, by.LIM)
    yield entry("reed98", 962, 18_812, by.LIM_UNPUBLISHED)
    yield entry("amherst41", 2235, 90_954, by.LIM_UNPUBLISHED)
    yield entry("cornell5", 18_660, None, by.LIM_UNPUBLISHED)
    yield entry("johnshopkins55", 5180, None, by.LIM_UNPUBLISHED)
    genius = by.lim("genius", None, undirected=True)
    yield entry("genius", 421_961, None, genius, "roc_auc")
    digest = "a2d4c8b2ed621270642dcf4886c3f6e425da664b2d31c7a28fb11a6da763077a"
    years = by.lim("arxiv-year", digest, undirected=False)
    yield Entry(arxiv_year, "arxiv-year", 169_343, 1_157_799, years)

    file_id = "1ZhpAiyTNc0cE_hhgyiqxnkKREHK7MK-_"
    splits = by.lim_on_drive("pokec", file_id, undirected=True)
    yield Entry(lim_graph, "pokec", 1_632_803, None, splits)
    file_id = "12xbBRqd8mtG_XkNLH8dRRNZJvVM4Pw-N"
    splits = by.lim_on_drive("snap-patents", file_id, undirected=False)
    yield Entry(lim_graph, "snap-patents", 2_923_922, None, splits)
    splits = by.lim("twitch-gamer", None, undirected=True)
    yield Entry(lim_graph, "twitch-gamers", 168_114, None, splits)


def _further() -> Iterator[Entry]:
    def ppi(loader: type[Dataset], folder: Path, *_: str) -> GraphParts:
        parts = {part: loader(str(folder), part) for part in ("train", "val", "test")}
        return GraphParts.of(parts, "PPI")

    load = PygLoader(pyg.PPI, str, "raw/train_graph_id.npy", ppi)
    yield Entry(load, "PPI", 56_944, None, by.GRAPHSAGE, "micro_f1")
    load = PygLoader(pyg.Reddit, str, "raw/reddit_data.npz", by_folder)
    yield Entry(load, "Reddit", 232_965, None, by.GRAPHSAGE, "micro_f1")
    load = PygLoader(pyg.Flickr, str, "raw/role.json", by_folder)
    yield Entry(load, "Flickr", 89_250, None, by.GRAPHSAINT, "micro_f1")
    load = replace(load, loader=pyg.Yelp)
    yield Entry(load, "Yelp", 716_847, None, by.GRAPHSAINT, "micro_f1")
    classes = "raw/elliptic_txs_classes.csv"
    load = PygLoader(pyg.EllipticBitcoinDataset, str, classes, by_folder)
    yield Entry(load, "Elliptic", 203_769, None, by.ELLIPTIC, "f1")
    load = PygLoader(pyg.Entities, snake, "raw/trainingSet.tsv")
    sizes = {"AIFB": 8285, "MUTAG": 23_644, "BGS": 333_845, "AM": 1_666_764}
    for name, nodes in sizes.items():
        yield Entry(load, name, nodes, None, by.ENTITIES)


def _graphland() -> Iterator[Entry]:
    """A plain name has the split RL. The others add theirs, as in tolokers-2-THI."""
    families = {
        "accuracy": {
            "hm-categories": 46_563,
            "pokec-regions": 1_632_803,
            "web-topics": 2_890_331,
        },
        "average_precision": {
            "tolokers-2": 11_758,
            "city-reviews": 148_801,
            "artnet-exp": 50_405,
            "web-fraud": 2_890_331,
        },
        "r2": {
            "hm-prices": 46_563,
            "avazu-ctr": 76_269,
            "city-roads-M": 57_073,
            "city-roads-L": 142_257,
            "twitch-views": 168_114,
            "artnet-views": 50_405,
            "web-traffic": 2_890_331,
        },
    }
    for metric, sizes in families.items():
        for name, nodes in sizes.items():
            has_time = not name.startswith(("city-", "web-traffic"))
            usual = replace(by.GRAPHLAND, runs=5 if nodes > 1_000_000 else 10)
            for split in ("RL", "RH", "TH", "THI")[: 4 if has_time else 2]:
                title = f"{name}-{split}".removesuffix("-RL")
                protocol = replace(usual, inductive=split == "THI")
                load = partial(_load_graphland, name, split)
                yield Entry(load, title, nodes, None, protocol, metric, title != name)


def _load_graphland(
    name: str, split: str, root: str, _: str, *, offline: bool
) -> Dataset:
    def build(loader: type[Dataset], *_: object) -> Dataset:
        return loader(root, name, split)

    load = PygLoader("GraphLandDataset", str, f"raw/{name}/info.yaml", build, split)
    return load(root, name, offline=offline)


def _pei() -> Iterator[Entry]:
    edges = "raw/out1_graph_edges.txt"
    entry = partial(Entry, PygLoader(pyg.WebKB, snake, edges))
    yield entry("Cornell", 183, None, by.PEI)
    yield entry("Texas", 183, 279, by.PEI.sized((87, 59, 37), 0xFF4EA05D))
    yield entry("Wisconsin", 251, None, by.PEI)

    entry = partial(Entry, PygLoader(pyg.WikipediaNetwork, snake, f"geom_gcn/{edges}"))
    yield entry("Chameleon", 2277, None, by.PEI.sized((1092, 729, 456)))
    yield entry("Squirrel", 5201, None, by.PEI.sized((2496, 1664, 1041)))

    actor = PygLoader(pyg.Actor, str, edges, by_folder)
    yield Entry(actor, "Actor", 7600, None, by.PEI.sized((3648, 2432, 1520)))


def _ogb() -> Iterator[Entry]:
    entry, split = partial(Entry, load_ogb), by.OGB.sized
    arxiv = split((90_941, 29_799, 48_603), 0xACAFD4B3)
    yield entry("ogbn-arxiv", 169_343, 1_157_799, arxiv)
    yield entry("ogbn-mag", 1_939_743, None, split((629_571, 64_879, 41_939)))
    papers = replace(split((1_207_179, 125_265, 214_338)), runs=3)
    yield entry("ogbn-papers100M", 111_059_956, None, papers)
    yield entry("ogbn-products", 2_449_029, None, split((196_615, 39_323, 2_213_091)))
    proteins = split((86_619, 21_236, 24_679))
    yield entry("ogbn-proteins", 132_534, None, proteins, "roc_auc")


def _peel() -> Iterator[Entry]:
    sizes = {
        "word": 112,
        "foodweb_habitat": 492,
        "foodweb_feeding": 492,
        "cora_directed": 2708,
        "yeast": 2361,
        "agblog": 1222,
        "hep_th": 27_770,
        "facebook": 4039,
        "pokec_gender": 1_632_803,
        "pokec_region": 1_632_803,
    }
    for name, nodes in sizes.items():
        yield Entry(PaperNetwork, name, nodes, None, by.PEEL)
    for name in PATTERNS:
        yield Entry(
            lambda _, name, offline: BlockPattern(name), name, 1000, None, by.PEEL
        )


_FAMILIES = _homophilous, _platonov, _lim, _pei, _further, _graphland, _ogb, _peel
CATALOG = {entry.name: entry for family in _FAMILIES for entry in family()}


def title_of(source: object) -> str:
    """A name stays as it is. A data set gets the one that its entry would have."""
    if isinstance(source, str):
        return source
    kind = type(source).__name__
    name = str(getattr(source, "name", kind.removesuffix("BitcoinDataset")))
    split = getattr(source, "split", "") if kind == "GraphLandDataset" else "RL"
    return name if split == "RL" else f"{name}-{split}"


def entry_named(name: str) -> Entry | None:
    """The entry of a data set's own ``name`` attribute, if it has one."""
    return next((e for e in CATALOG.values() if snake(e.name) == snake(name)), None)


def ogb_entry(name: str) -> Entry | None:
    entry = entry_named(name)
    return entry if entry and entry.load is load_ogb else None


def check_name(name: str) -> str:
    """The usual spelling."""
    entry = entry_named(name)
    if entry:
        return entry.name
    titles = [title for title in CATALOG if not CATALOG[title].is_variant]
    return check_choice("data set", name, titles)


def load_dataset(
    name: str, root: str | os.PathLike[str], offline: bool = False
) -> Dataset | Data | GraphParts:
    if f"{name}-filtered" in CATALOG:
        warnings.warn(
            f"{name} has duplicate nodes, which leak test labels into training (Platonov "
            f"et al. 2023). Use {name}-filtered.",
            stacklevel=2,
        )
    return CATALOG[name].load(os.fspath(root), name, offline=offline)
