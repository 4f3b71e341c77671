"""Hands a file to the reader of its format."""

from collections.abc import Set

from pyg_relprop.tables.files import arrow, delimited, graphs, matrices, workbook
from pyg_relprop.tables.files.adjacency import as_edges
from pyg_relprop.tables.files.edge_lists import read_edge_text
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Table

MATRICES = {
    "npy": matrices.read_npy,
    "npz": matrices.read_npz,
    "mtx": matrices.read_mtx,
}
_TABLES = {
    "text": delimited.read_node_text,
    "parquet": arrow.read_arrow,
    "feather": arrow.read_arrow,
    "jsonl": arrow.read_json_lines,
    "xlsx": workbook.read_workbook,
}


def open_table(source: Source, known_ids: Set[str] = frozenset()) -> Table:
    """``known_ids`` are another file's; they settle which names a graph's nodes go by."""
    if source.kind in graphs.NAMING:
        return graphs.read_graph(source, known_ids)
    is_edges = source.role == "edges"
    if source.kind in MATRICES:
        to_table = matrices.edge_table if is_edges else matrices.label_table
        return to_table(source, MATRICES[source.kind](source))
    if not is_edges:
        return _TABLES[source.kind](source)
    return as_edges((_TABLES | {"text": read_edge_text})[source.kind](source))
