"""Data sets by name."""

import os
from collections.abc import Callable

from torch_geometric import datasets as pyg
from torch_geometric.data import Dataset

from pyg_relprop.checks import check_choice
from pyg_relprop.datasets.block_pattern import PATTERNS, BlockPattern
from pyg_relprop.datasets.ogb import OGB_NAMES, load_ogb
from pyg_relprop.datasets.paper_network import NETWORKS, PaperNetwork

_FAMILIES: list[tuple[Callable[[str, str], Dataset], tuple[str, ...]]] = [
    (pyg.Planetoid, ("Cora", "CiteSeer", "PubMed")),
    (
        pyg.HeterophilousGraphDataset,
        ("Roman-empire", "Amazon-ratings", "Minesweeper", "Tolokers", "Questions"),
    ),
    (
        pyg.LINKXDataset,
        ("penn94", "reed98", "amherst41", "cornell5", "johnshopkins55", "genius"),
    ),
    (pyg.WebKB, ("Cornell", "Texas", "Wisconsin")),
    (pyg.WikipediaNetwork, ("Chameleon", "Squirrel")),
    (lambda root, name: pyg.Actor(os.path.join(root, name)), ("Actor",)),
    (load_ogb, OGB_NAMES),
    (PaperNetwork, tuple(NETWORKS)),
    (lambda root, name: BlockPattern(name), tuple(PATTERNS)),
]
LOADERS = {name: loader for loader, names in _FAMILIES for name in names}


def load_dataset(name: str, root: str | os.PathLike[str]) -> tuple[str, Dataset]:
    """The name in its usual spelling, and the data set."""
    name = check_choice("data set", name, LOADERS)
    try:
        return name, LOADERS[name](os.fspath(root), name)
    except Exception as error:  # PyG passes on whatever its transport raises.
        if LOADERS[name] in (load_ogb, PaperNetwork):
            raise  # These say which file to put where.
        raise OSError(
            f"Cannot load {name} under {root} ({type(error).__name__}: {error}). Check "
            "the connection, or give a writable root that holds its raw files."
        ) from error
