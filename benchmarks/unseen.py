"""Graphs that had no part in choosing the defaults. Keep it so."""

import warnings
import zlib
from functools import partial
from pathlib import Path
from typing import Any

import torch
from sklearn.datasets import load_digits
from sklearn.neighbors import kneighbors_graph
from torch_geometric.data import Data
from torch_geometric.utils import from_scipy_sparse_matrix, to_undirected


def _from_r(package: Path, name: str) -> Any:
    """An installed package keeps each object compressed, after four bytes of length."""
    import rdata

    start, size = rdata.read_rds(package / "data/Rdata.rdx")["variables"][name]
    packed = (package / "data/Rdata.rdb").read_bytes()[start + 4 : start + size]
    with warnings.catch_warnings(action="ignore"):  # About R's spatial classes.
        parsed = rdata.parser.parse_data(zlib.decompress(packed), extension=".rds")
        found = rdata.conversion.convert(parsed)
    return getattr(found, "data", found)


def _spatial(
    package: Path, table: str, links: str, label: str, unused: list[str]
) -> Data:
    frame = _from_r(package, table).rename(columns=str)
    # R counts from 1, and 0 stands for no neighbour.
    pairs = [
        (i, j - 1) for i, near in enumerate(_from_r(package, links)) for j in near if j
    ]
    y = frame.pop(label)
    y = torch.tensor(
        (y.cat.codes if y.dtype == "category" else y.astype(float)).to_numpy()
    )
    edges = to_undirected(torch.tensor(pairs).long().T)
    return Data(frame.drop(columns=unused), edges, y=y, num_nodes=len(y))


def houses(package: Path, label: str) -> Data:
    """The assessor's value would all but give the price away."""
    return _spatial(package, "house", "LO_nb", label, ["avalue"])


def turnout(package: Path) -> Data:
    return _spatial(package, "elect80", "e80_queen", "pc_turnout", ["FIPS"])


def digits() -> Data:
    x, y = load_digits(return_X_y=True)
    edges = to_undirected(from_scipy_sparse_matrix(kneighbors_graph(x, 10))[0])
    return Data(torch.tensor(x).float(), edges, y=torch.tensor(y))


# Each takes the folder of R's package.
GRAPHS = {
    "digits": lambda _: digits(),
    "house walls": partial(houses, label="wall"),
    "house prices": partial(houses, label="price"),
    "turnout": turnout,
}
