"""Parsers of the publishers' formats. Each returns edges ``[2, m]`` and classes ``[n]``."""

import csv
import io
import re
import tarfile
from pathlib import Path

import numpy as np

from pyg_relprop.datasets.sources import Source

Network = tuple[np.ndarray, np.ndarray]


def _both_ways(edges: np.ndarray) -> np.ndarray:
    return np.unique(np.hstack([edges, edges[::-1]]), axis=1)


def _snap_edges(path: Path) -> np.ndarray:
    import pandas

    table = pandas.read_csv(path, sep=r"\s+", comment="#", header=None, dtype=np.int64)
    return table.to_numpy().T


def peel(folder: Path, source: Source, *, first_id: int) -> Network:
    links, classes = (source.read(folder, member) for member in source.members)
    edges = np.loadtxt(io.StringIO(links), dtype=np.int64, usecols=(0, 1), ndmin=2).T
    # Classes count from 1, and 0 is unknown.
    return np.unique(edges - first_id, axis=1), np.array(classes.split(), np.int64) - 1


def yeast(folder: Path, source: Source) -> Network:
    def section(member: str, title: str) -> np.ndarray:
        text = re.split(rf"(?im)^\*{title}.*$", source.read(folder, member))[1]
        return np.loadtxt(io.StringIO(text), dtype=np.int64, comments=("%", "*")) - 1

    edges = section("YeastS.net", "edges").T
    return _both_ways(edges), section("Yeast.clu", "vertices")


def agblog(folder: Path, source: Source) -> Network:
    """The largest component of the political blogs, undirected and without loops."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    # Not networkx's reader, which rejects this file for its repeated edges.
    text = source.read(folder, "polblogs.gml")
    found = re.findall(r'id (\d+)\s+label "[^"]*"\s+value (\d+)', text)
    nodes = np.array(found, np.int64)
    edges = np.array(re.findall(r"source (\d+)\s+target (\d+)", text), np.int64).T
    nodes = nodes[nodes[:, 0].argsort()]
    edges = np.searchsorted(nodes[:, 0], edges)
    matrix = coo_array((np.ones(edges.shape[1]), tuple(edges)), (len(nodes),) * 2)
    _, component = connected_components(matrix, directed=False)
    kept = component == np.bincount(component).argmax()
    edges = edges[:, kept[edges[0]] & (edges[0] != edges[1])]
    return _both_ways((kept.cumsum() - 1)[edges]), nodes[kept, 1]


def facebook(folder: Path, links: Source, egos: Source) -> Network:
    edges = _both_ways(_snap_edges(links.path(folder)))
    with tarfile.open(egos.path(folder)) as bundle:
        files = {
            Path(entry.name).name: file.read().decode()
            for entry in bundle
            if "feat" in entry.name and (file := bundle.extractfile(entry))
        }
    y = np.full(edges.max() + 1, -1)
    for ego in sorted(Path(name).stem for name in files if name.endswith(".featnames")):
        text = f"{files[f'{ego}.feat']}\n{ego} {files[f'{ego}.egofeat']}"
        table = np.loadtxt(io.StringIO(text), np.int64)
        # Each ego network numbers its features anew.
        gender = r"(?m)^(\d+) gender;anonymized feature (7[78])\b"
        found = re.findall(gender, files[f"{ego}.featnames"])
        for column, feature in found:
            y[table[table[:, 1 + int(column)] == 1, 0]] = int(feature) - 77
    return edges, y


def hep_th(folder: Path, source: Source) -> Network:
    """The class is the year in a paper's arXiv id, counted from 1992.

    Ids read YYMMNNN, and SNAP drops the leading zeros of 2000 to 2003. Its file of
    dates covers only some of the papers, so it is not used.
    """
    edges = _snap_edges(source.path(folder))
    ids, edges = np.unique(edges, return_inverse=True)
    y, month = (ids // 100_000 - 92) % 100, ids // 1000 % 100
    invalid = (ids < 0) | (ids >= 10**7) | (y > 11) | (month < 1) | (month > 12)
    if invalid.any():
        raise ValueError(f"{ids[invalid][0]} is not a hep-th id of 1992 to 2003")
    return edges.reshape(2, -1), y


def pokec(folder: Path, links: Source, profiles: Source, *, column: int) -> Network:
    """A region reads "province, district"; its province or country is the class."""
    import pandas

    table = pandas.read_csv(
        profiles.path(folder),
        sep="\t",
        header=None,
        usecols=[0, column],
        dtype={0: np.int64, column: str},
        na_values=["null"],
        quoting=csv.QUOTE_NONE,  # Free-text fields hold unmatched quotes.
        encoding_errors="replace",
    )
    names = table[column].str.split(",").str[0].str.strip()
    classes, _ = pandas.factorize(names, sort=True)
    edges = _snap_edges(links.path(folder)) - 1
    y = np.full(max(table[0].max(), edges.max() + 1), -1)
    y[table[0].to_numpy() - 1] = classes
    return edges, y
