"""Edges as text: a plain table, or in the dialects of KONECT, Cytoscape and networkx."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import pyarrow as pa

from pyg_relprop.tables.columns.naming import NODE, SOURCE, is_called
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.files.adjacency import is_matrix
from pyg_relprop.tables.files.delimited import SPACES, Text, first_lines
from pyg_relprop.tables.files.matrices import TWO_SIDES
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Row, Table, array_table, row_table, take_sample

_ATTRIBUTES = re.compile(r"""^([^{\n]*)([ \t,;|])(\{(?:['"].*)?\})[ \t]*$""", re.M)
_VALUE = r"""(?:np\.\w+\()?(?:(['"])(.*?)\1|([^,)}]*))"""


def read_edge_text(source: Source) -> Table:
    options, text = source.options, source.text()
    has_columns = options.source_column or options.target_column
    stated = options.edges_format or ("table" if has_columns else source.suffix[1:])
    if not (lines := first_lines(text)):
        names = ["source", "target", *options.edge_columns]
        return array_table(source, [pa.array([], pa.string())] * len(names), names)
    if all(map(_ATTRIBUTES.search, lines)):
        return _networkx_edges(source, text)
    if any(re.fullmatch(r"\S+ \{(['\"].*)?\}", line) for line in lines[1:]):
        raise source.error(
            "is a multiline adjacency list. Save it with networkx's write_edgelist."
        )
    if stated == "sif":  # Tabs, where there are any, let names hold spaces.
        mark = "\t" if any("\t" in line for line in lines) else SPACES
        return _lists(Text.of(source, text, mark), first_target=2)
    konect = re.match(r"% *(sym|asym|bip) +\w+ *\n", text)
    # networkx writes the command that made the file into its first line.
    file = Text.of(source, f"# {text}" if re.match(r"#.*\n# GMT ", text) else text)
    if stated == "adjlist":
        return _lists(file, first_target=1)
    if konect:
        if konect[1] == "bip" and not options.bipartite:
            raise source.error(f"is a bipartite KONECT network, {TWO_SIDES}")
        names = ["source", "target", "weight", "time"][: file.width]
        return replace(file.table(), names=names, undirected=konect[1] == "sym")
    sample = take_sample(rest := file.rows())
    rows = [[cell for cell in row.cells if cell] for row in sample]
    if stated == "table" or is_matrix(source, sample):
        return file.table()
    # As NumPy saves PyG's edges as text.
    is_pair = len(rows) == 2 and len(rows[0]) == len(rows[1]) > 6
    if is_pair and all(loose(cell).isdecimal() for cell in chain(*rows)):
        source.note("read its two rows as the sources and the targets.")
        return array_table(source, list(map(pa.array, rows)))
    if _is_adjacency_list(source, rows, is_whole=next(rest, None) is None):
        kinds = {cell for row in rows for cell in row[1:2]}
        ends = {cell for row in rows for cell in (row[0], *row[2:])}
        is_sif = kinds.isdisjoint(ends) and 3 * len(kinds) <= len(rows)
        name = "SIF" if is_sif else "an adjacency list"
        source.note(f"read it as {name}. If it is not, pass --edges-format.")
        return _lists(file, first_target=1 + is_sif)
    return file.table()


def _networkx_edges(source: Source, text: str) -> Table:
    """Only the attributes that flags name are kept. An absent weight is 1."""
    keys, weight = source.options.edge_columns, source.options.weight_column
    patterns = {k: re.compile(rf"""['"]{re.escape(k)}['"]: {_VALUE}""") for k in keys}
    for key, flag in keys.items():
        if not patterns[key].search(text):
            raise source.error(f"has no edge attribute {key!r}. Check {flag}.")

    def cell(key: str, attributes: str) -> str:
        found = patterns[key].search(attributes)
        value = (found[2] or found[3] or "") if found else "1" * (key == weight)
        return '"{}"'.format(value.replace('"', '""'))

    def as_cells(match: re.Match[str]) -> str:
        return match[2].join([match[1], *(cell(key, match[3]) for key in keys)])

    mark = next(_ATTRIBUTES.finditer(text))[2]
    table = Text.of(source, _ATTRIBUTES.sub(as_cells, text), mark).table()
    return replace(table, names=["source", "target", *keys])


def _lists(file: Text, first_target: int) -> Table:
    """Rows of a node and any number of its neighbours. In SIF, a type stands between."""
    source, lone_nodes = file.source, []
    kinds = ["type"] * (first_target == 2 and bool(source.options.type_column))

    def edges() -> Iterator[Row]:
        has_header = source.options.edges_header
        for line, given in file.rows():
            if not (cells := [text for cell in given if (text := cell.strip())]):
                continue
            node = cells[0].removesuffix(":")
            if has_header is None and is_called(node, f"{SOURCE}|{NODE}|name"):
                source.note_header(line, has_header := True)
            if has_header:
                cells = []
            elif len(cells) == 1:
                lone_nodes.append(node)
            elif len(cells) == first_target:
                raise source.error("the target is missing. Fill it in.", line)
            start, has_header = [node, *cells[1 : 1 + len(kinds)]], False
            yield from (Row(line, [*start, target]) for target in cells[first_target:])

    titles = ["source", *kinds, "target"]
    return replace(row_table(source, edges()), names=titles, lone_nodes=lone_nodes)


def _is_adjacency_list(source: Source, rows: list[list[str]], is_whole: bool) -> bool:
    """Each node begins one row, and all that follows it is a node too."""
    nodes = {row[0].removesuffix(":") for row in rows}
    later = [cell for row in rows for cell in row[2:]]
    if len(nodes) < len(rows) or sum(len(row) > 2 for row in rows) < 2:
        return False
    fits_header = max(map(len, rows)) <= len(rows[0]) + 1  # R adds its row names.
    if fits_header and any(is_called(cell, SOURCE) for cell in rows[0]):
        return False
    body = rows[3 if len(rows) > 10 else 1 :]  # Below any title and header.
    widths = set(map(len, body))
    if not is_whole:  # Most nodes lie beyond the sample.
        shapes = {re.sub(r"\w+", "", cell) for cell in (*later, *nodes)}
        return len(widths) > 3 and len(shapes) == 1
    seen = nodes | {row[1] for row in rows if len(row) > 1}
    if sum(cell in seen for cell in later) < 0.9 * len(later):
        return False
    if len(widths) > 1:
        # An edge list may give a weight for only some edges.
        return max(widths) > 3 or len(set(later)) > len(later) / 2
    columns = list(zip(*body, strict=True))
    if len(rows) >= 5 and all(len(set(c) & nodes) > 0.6 * len(rows) for c in columns):
        raise source.error(
            "could be an adjacency list, or a table with more than two columns of nodes. "
            "Pass --edges-format adjlist, or --source-column and --target-column."
        )
    return False
