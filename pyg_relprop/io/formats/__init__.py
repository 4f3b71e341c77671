"""One reader a format. Each gives a ``Table``, or a matrix."""

from collections.abc import Set

from pyg_relprop.io.formats import graphs, matrices, parquet, text, workbook
from pyg_relprop.io.formats.matrices import Matrix
from pyg_relprop.io.source import Source
from pyg_relprop.io.table import Table

MATRIX_KINDS = ("npy", "npz", "mtx")


def open_matrix(source: Source, kind: str) -> Matrix:
    return getattr(matrices, f"read_{kind}")(source)


def open_table(source: Source, kind: str, known_ids: Set[str] = frozenset()) -> Table:
    """``known_ids`` are another file's; they settle which names a graph's nodes go by."""
    if kind in MATRIX_KINDS:
        matrix = open_matrix(source, kind)
        if source.role == "edges":
            return matrices.edge_table(source, matrix, first_id=int(kind == "mtx"))
        return matrices.label_table(source, matrix)
    if kind in ("graphml", "gml"):
        return graphs.read_graph(source, kind, known_ids)
    if kind == "parquet":
        return parquet.read_parquet(source)
    if kind == "xlsx":
        return workbook.read_workbook(source)
    return (
        text.read_edges(source) if source.role == "edges" else text.read_nodes(source)
    )
