"""GraphML, GEXF and GML, through networkx. They hold edges, and a table of nodes."""

import copy
import io
import re
from collections.abc import Set
from dataclasses import replace
from itertools import filterfalse
from typing import Any
from xml.etree import ElementTree

from pyg_relprop.tables.columns.text import id_text
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Table, record_table
from pyg_relprop.utils.errors import without_warnings

NAMING = {
    "gml": ("label", "name", "id"),
    "graphml": ("id", "name", "label"),
    "gexf": ("id", "label", "name"),
}
# The name, the graph's attribute for the usual direction, and an edge's for its own.
_XML = {
    "graphml": ("GraphML", "edgedefault", "directed"),
    "gexf": ("GEXF", "defaultedgetype", "type"),
}
_NAMESPACES = {
    "graphml": "http://graphml.graphdrawing.org/xmlns",
    "gexf": "http://www.gexf.net/1.2draft",
}
# igraph writes NaN, Inf and 1e-05, which networkx cannot parse unless they are text.
_UNUSUAL_NUMBER = re.compile(r'(?i)("[^"]*")|(?<=\s)([-+]?(nan|inf|\d+e[-+]?\d+))\b')


def read_graph(source: Source, known_ids: Set[str]) -> Table:
    graph = _parse(source)
    naming, names = _node_names(graph, source.kind, known_ids)
    if naming != "id":
        source.note(f"took the attribute {naming!r} as the name of each node.")
    if source.role == "edges":
        defaults, naming = {"weight": 1} | graph.graph.get("edge_default", {}), "id"
        edges = graph.edges(data=True)
        rows = [({"source": names[a], "target": names[b]}, d) for a, b, d in edges]
    else:
        defaults = graph.graph.get("node_default", {})
        rows = [({"node": names[node]}, graph.nodes[node]) for node in graph]
    records = [ids | defaults | attributes | ids for ids, attributes in rows]
    for record in records:
        record.pop(naming, None)
    lone = [names[node] for node, degree in graph.degree if not degree]
    table = record_table(source, records)
    return replace(table, undirected=not graph.is_directed(), lone_nodes=lone)


def _parse(source: Source) -> Any:
    import networkx

    if source.kind == "gml":
        text = source.text()
        # Files often repeat an edge without saying that they may.
        if not re.search(r"^\s*multigraph\s+1", text, re.M):
            text = re.sub(r"(?m)^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
        text = _UNUSUAL_NUMBER.sub(lambda found: found[1] or f'"{found[2]}"', text)
        with source.parsing("GML file"):
            return networkx.parse_gml(text, label=None)
    name, usual, of_edge = _XML[source.kind]
    if "<!ENTITY" in source.opening:
        raise source.error(f"defines XML entities. Save it as plain {name}.")
    with source.parsing(f"{name} file"), without_warnings():
        root = ElementTree.parse(source.rewound()).getroot()
        if root.find(".//{*}hyperedge") is not None:
            raise source.error("has hyperedges. Save each as edges between two nodes.")
        _standardise(root, source.kind)
        _flatten(root, usual, of_edge)
        plain = io.BytesIO(ElementTree.tostring(root))
        return getattr(networkx, f"read_{source.kind}")(plain)


def _standardise(root: Any, kind: str) -> None:
    """networkx knows few namespaces and types, and needs what the standards leave optional."""
    namespace = root.tag.rpartition("}")[0]
    root.set("version", "1.2")
    for item in root.iter():
        space, _, tag = item.tag.rpartition("}")
        if space == namespace or kind == "gexf":
            item.tag = f"{{{_NAMESPACES[kind]}}}{tag}"
        if tag == "graph":
            item.set("timeformat", "string")
        elif tag in ("key", "attribute") and "yfiles.type" not in item.attrib:
            name = "attr.name" if tag == "key" else "title"
            form = "attr.type" if tag == "key" else "type"
            item.set(name, item.get(name, item.get("id")))
            if item.get(form) not in ("float", "double", "boolean"):
                item.set(form, "string")


def _flatten(root: Any, usual: str, of_edge: str) -> None:
    """networkx reads one graph, with one direction, and no default for all."""
    top, *nested = root.findall(".//{*}graph")
    holder, is_directed = next(top.iterfind("{*}edges"), top), {}
    for graph in (top, *nested):
        for edge in graph.findall("{*}edge") + graph.findall("{*}edges/{*}edge"):
            stated = edge.attrib.pop(of_edge, graph.get(usual))
            is_directed[edge] = stated in ("true", "1", "directed")
    for graph in nested:
        top.extend([*graph.findall("{*}node"), *graph.findall("{*}edge")])
        graph.clear()
    has_direction = any(is_directed.values())
    top.set(usual, "directed" if has_direction else "undirected")
    for edge in filterfalse(is_directed.get, is_directed) if has_direction else ():
        holder.append(back := copy.deepcopy(edge))
        back.attrib |= {"source": edge.get("target"), "target": edge.get("source")}
        back.set("id", f"{edge.get('id', id(edge))} back")
    for key in root.findall("{*}key"):
        if key.get("for", "all") == "all":
            key.set("for", "node")
            root.insert(0, twin := copy.deepcopy(key))
            twin.attrib |= {"for": "edge", "id": f"{key.get('id')} of edges"}


def _node_names(graph: Any, kind: str, known_ids: Set[str]) -> tuple[str, dict]:
    """By id or by name: whichever is distinct, and more like the other file's ids."""
    found = {}
    for naming in NAMING[kind]:
        names = {
            node: id_text(node if naming == "id" else data.get(naming))
            for node, data in graph.nodes(data=True)
        }
        if naming == "id" or len(set(names.values()) - {""}) == len(names):
            found[naming] = names
    best = max(found, key=lambda naming: len(known_ids & set(found[naming].values())))
    return best, found[best]
