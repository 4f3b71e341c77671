"""Data sets by name, with the protocols that papers use on them."""

import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from torch_geometric import datasets as pyg
from torch_geometric.data import Data, Dataset

from pyg_relprop.datasets.block_pattern import PATTERNS, BlockPattern
from pyg_relprop.datasets.folders import find_folder
from pyg_relprop.datasets.ogb import load_ogb
from pyg_relprop.datasets.paper_network import PaperNetwork
from pyg_relprop.datasets.variants import FilteredWikipedia, arxiv_year
from pyg_relprop.utils.checks import check_choice

Loader = Callable[[str, str], Dataset | Data]


@dataclass(frozen=True)
class Protocol:
    """``shares`` are for training and validation. Without them, the own splits serve."""

    runs: int
    shares: tuple[float, float] | None = None

    def __str__(self) -> str:
        if self.shares is None:
            return f"own, {self.runs} runs"
        parts = *self.shares, 1 - sum(self.shares)
        return f"random {'/'.join(f'{100 * part:.0f}' for part in parts)}, {self.runs} runs"


@dataclass(frozen=True)
class Entry:
    name: str
    nodes: int
    load: Loader
    published: Protocol

    @property
    def metric(self) -> str:
        return "roc_auc" if self.name in _RANKED else "accuracy"


def _load_pyg(
    loader: type[Dataset],
    spell: Callable[[str], str],
    mark: Callable[[str], str],
    root: str,
    name: str,
) -> Dataset:
    """``spell`` gives PyG's folder, and ``mark`` a raw file in it that tells the data set."""
    raw_file = mark(_snake(name))
    folder = find_folder(Path(root, spell(name)), [name], [raw_file])
    raw = (folder / raw_file).parent
    places = {"raw_dir": str(raw), "processed_dir": str(raw.with_name("processed"))}
    placed = type(loader.__name__, (loader,), places)
    try:
        if loader is pyg.WikiCS:
            return placed(str(folder), is_undirected=True)
        return placed(str(folder)) if loader is pyg.Actor else placed(root, name)
    except Exception as error:  # PyG passes on whatever its transport raises.
        raise OSError(
            f"Cannot load {name} under {root} ({type(error).__name__}: {error}). Check "
            f"the connection, or put its raw files in {raw}."
        ) from error


def _pyg(loader: type[Dataset], spell: Callable[[str], str], mark: str) -> Loader:
    return partial(_load_pyg, loader, spell, mark.format)


def _snake(name: str) -> str:
    return name.lower().replace("-", "_")


def _entries() -> Iterator[Entry]:
    own, halves, fifths = (
        Protocol(10),
        Protocol(5, (0.5, 0.25)),
        Protocol(5, (0.6, 0.2)),
    )
    paper, edges = Protocol(5, (0.1, 0.1)), "raw/out1_graph_edges.txt"
    facebook = _pyg(pyg.LINKXDataset, _snake, "raw/data.mat")
    families: list[tuple[Loader, Protocol, dict[str, int]]] = [
        (
            _pyg(pyg.Planetoid, str, "raw/ind.{}.x"),
            own,
            {"Cora": 2708, "CiteSeer": 3327, "PubMed": 19_717},
        ),
        (
            _pyg(pyg.Amazon, str, "raw/amazon_electronics_{}.npz"),
            fifths,
            {"Photo": 7650, "Computers": 13_752},
        ),
        (
            _pyg(pyg.Coauthor, str, "raw/ms_academic_{:.3}.npz"),
            fifths,
            {"CS": 18_333, "Physics": 34_493},
        ),
        (_pyg(pyg.WikiCS, str, "raw/data.json"), Protocol(20), {"WikiCS": 11_701}),
        (
            _pyg(pyg.HeterophilousGraphDataset, _snake, "raw/{}.npz"),
            own,
            {
                "Roman-empire": 22_662,
                "Amazon-ratings": 24_492,
                "Minesweeper": 10_000,
                "Tolokers": 11_758,
                "Questions": 48_921,
            },
        ),
        (
            _pyg(FilteredWikipedia, _snake, "raw/{}.npz"),
            own,
            {"Chameleon-filtered": 890, "Squirrel-filtered": 2223},
        ),
        (facebook, Protocol(5), {"penn94": 41_554}),
        (
            facebook,
            halves,
            {
                "reed98": 962,
                "amherst41": 2235,
                "cornell5": 18_660,
                "johnshopkins55": 5180,
                "genius": 421_961,
            },
        ),
        (lambda root, name: arxiv_year(root), halves, {"arxiv-year": 169_343}),
        (
            _pyg(pyg.WebKB, _snake, edges),
            own,
            {"Cornell": 183, "Texas": 183, "Wisconsin": 251},
        ),
        (
            _pyg(pyg.WikipediaNetwork, _snake, f"geom_gcn/{edges}"),
            own,
            {"Chameleon": 2277, "Squirrel": 5201},
        ),
        (_pyg(pyg.Actor, str, edges), own, {"Actor": 7600}),
        (
            load_ogb,
            own,
            {
                "ogbn-arxiv": 169_343,
                "ogbn-mag": 1_939_743,
                "ogbn-papers100M": 111_059_956,
                "ogbn-products": 2_449_029,
                "ogbn-proteins": 132_534,
            },
        ),
        (
            PaperNetwork,
            paper,
            {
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
            },
        ),
        (lambda root, name: BlockPattern(name), paper, dict.fromkeys(PATTERNS, 1000)),
    ]
    for loader, protocol, sizes in families:
        for name, nodes in sizes.items():
            yield Entry(name, nodes, loader, protocol)


_RANKED = {"Minesweeper", "Tolokers", "Questions", "genius", "ogbn-proteins"}
CATALOG = {entry.name: entry for entry in _entries()}


def entry_named(name: str) -> Entry | None:
    """The entry of a data set's own ``name`` attribute, if it has one."""
    return next((e for e in CATALOG.values() if _snake(e.name) == _snake(name)), None)


def check_name(name: str) -> str:
    """The usual spelling."""
    entry = entry_named(name)
    return entry.name if entry else check_choice("data set", name, CATALOG)


def load_dataset(name: str, root: str | os.PathLike[str]) -> Dataset | Data:
    if f"{name}-filtered" in CATALOG:
        warnings.warn(
            f"{name} has duplicate nodes, which leak test labels into training (Platonov "
            f"et al. 2023). Use {name}-filtered.",
            stacklevel=2,
        )
    return CATALOG[name].load(os.fspath(root), name)
