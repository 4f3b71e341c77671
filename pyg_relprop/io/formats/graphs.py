"""GraphML and GML, through networkx. They hold edges, and a table of nodes."""

import re
import warnings
from collections.abc import Set
from typing import Any

import pyarrow as pa

from pyg_relprop.io.decoding import text_blocks, text_head
from pyg_relprop.io.source import Source
from pyg_relprop.io.table import TEXT, Table, array_table, cell_text

_NAMING = {"gml": ("label", "name", "id"), "graphml": ("id", "name", "label")}


def read_graph(source: Source, kind: str, known_ids: Set[str]) -> Table:
    graph = _parse(source, kind)
    naming, names = _node_names(graph, kind, known_ids)
    if naming != "id":
        source.note(f"took the attribute {naming!r} as the name of each node.")
    if source.role != "edges":
        defaults = graph.graph.get("node_default", {})
        records = [defaults | data for _, data in graph.nodes(data=True)]
        return _table(source, {"node": list(names.values())}, records, naming)
    edges = list(graph.edges(data=True))
    ends = {
        "source": [names[edge[0]] for edge in edges],
        "target": [names[edge[1]] for edge in edges],
    }
    defaults = {"weight": 1} | graph.graph.get("edge_default", {})
    table = _table(source, ends, [defaults | edge[2] for edge in edges], "id")
    table.undirected = not graph.is_directed()
    table.lone_nodes = [names[node] for node, degree in graph.degree if not degree]
    return table


def _parse(source: Source, kind: str) -> Any:
    import networkx

    if kind == "gml":
        text = "".join(block for _, block in text_blocks(source))
        # Files often repeat an edge without saying that they may.
        if not re.search(r"^\s*multigraph\s+1", text, re.M):
            text = re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
        with source.parsing("GML file"):
            return networkx.parse_gml(text, label=None)
    if "<!ENTITY" in text_head(source):
        raise source.error("defines XML entities. Save it as plain GraphML.")
    with source.parsing("GraphML file"), warnings.catch_warnings(action="ignore"):
        return networkx.read_graphml(source.rewound())


def _node_names(graph: Any, kind: str, known_ids: Set[str]) -> tuple[str, dict]:
    """By id or by name: whichever is distinct, and more like the other file's ids."""
    found = {}
    for naming in _NAMING[kind]:
        names = {
            node: cell_text(node if naming == "id" else data.get(naming)).strip()
            for node, data in graph.nodes(data=True)
        }
        if naming == "id" or len(set(names.values()) - {""}) == len(names):
            found[naming] = names
    best = max(found, key=lambda naming: len(known_ids & set(found[naming].values())))
    return best, found[best]


def _table(
    source: Source, ids: dict[str, list[str]], records: list[dict], skipped: str
) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    keys = {key: None for key in keys if key != skipped and key not in ids}
    source.check_unpacked(16 * len(keys) * len(records))
    columns = ids | {
        str(key): [cell_text(record.get(key)) for record in records] for key in keys
    }
    arrays = [pa.array(cells, TEXT) for cells in columns.values()]
    return array_table(source, arrays).with_header(list(columns))
