"""Applies a data set's published protocol, and checks that the data is the published one."""

import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import torch

from pyg_relprop.core.graph import Graph
from pyg_relprop.datasets.catalog import Entry
from pyg_relprop.datasets.protocols import Protocol
from pyg_relprop.datasets.split_files import load_splits
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.dataset.splits import Split, make_split

# Splits that are drawn class by class miss their shares a little.
SHARE_TOLERANCE = 0.04


def has_own_splits(protocol: Protocol) -> bool:
    return protocol.splits > 0 and protocol.file is None


def differences(entry: Entry, data: LabelledGraph) -> list[str]:
    """How the data differs from the published, in words."""
    found = list(_graph_differences(entry, data.graph))
    if has_own_splits(entry.published):
        found += _split_differences(entry.published, data.splits)
    return found


def _graph_differences(entry: Entry, graph: Graph) -> Iterator[str]:
    if graph.num_nodes != entry.nodes:
        yield f"it has {graph.num_nodes:,} nodes, not {entry.nodes:,}"
    elif entry.edges is not None:
        matrix = graph.undirected
        if (pairs := int((matrix.rows() < matrix.col).sum())) != entry.edges:
            yield f"it links {pairs:,} pairs of nodes, not {entry.edges:,}"


def _split_differences(protocol: Protocol, splits: list[Split]) -> list[str]:
    if not splits:
        return ["it lacks the published splits"]
    if len(splits) != protocol.splits:
        return [f"it has {len(splits)} splits, not {protocol.splits}"]
    parts = [part for split in splits for part in (split.train, split.val, split.test)]
    sizes = tuple(map(len, parts[:3]))
    said = f"its training, validation and test nodes number {sizes}"
    if protocol.sizes not in (None, sizes):
        return [f"{said}, not {protocol.sizes}"]
    for size, share in zip(sizes, protocol.shares or (), strict=False):
        if abs(size / sum(sizes) - share) > SHARE_TOLERANCE:
            return [f"{said}, which are not the published shares"]
    nodes = torch.cat([part.index for part in parts]).cpu().numpy().astype("<i8")
    if protocol.checksum not in (None, zlib.crc32(nodes.tobytes())):
        return ["its splits have the published sizes, but other nodes"]
    return []


def as_published(
    entry: Entry, data: LabelledGraph, roots: list[Path], offline: bool
) -> LabelledGraph:
    """With the splits of the protocol's file, if that can be had."""
    protocol, graph = entry.published, data.graph
    if protocol.undirected and graph.is_directed:
        data = replace(data, graph=Graph(graph.walk, graph.num_nodes))
    if protocol.file is None:
        return data
    try:
        found = load_splits(protocol.file, roots[0], roots[1:], offline)
    except FileNotFoundError as error:
        warnings.warn(f"The splits of {entry.name} are random. {error}", stacklevel=2)
        return data
    splits = [
        make_split(data.labels, tuple(part.to(graph.device) for part in parts))
        for parts in found
    ]
    return replace(data, splits=splits)
