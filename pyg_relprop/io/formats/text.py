"""Text files: plain tables, and the dialects of R, KONECT, Cytoscape and networkx."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import pyarrow as pa

from pyg_relprop.inputs.columns.missing import BARE_NA
from pyg_relprop.inputs.columns.naming import NODE, SOURCE, is_called
from pyg_relprop.inputs.roles.column import loose
from pyg_relprop.io.formats.adjacency import is_matrix
from pyg_relprop.io.formats.delimited import TextFile, first_lines
from pyg_relprop.io.formats.dialect import ONE_COLUMN, SPACES, Dialect
from pyg_relprop.io.formats.matrices import TWO_SIDES
from pyg_relprop.io.formats.table import Row, Table, array_table, row_table, take_sample
from pyg_relprop.io.sources.decoding import text_head
from pyg_relprop.io.sources.source import Source

_ATTRIBUTES = re.compile(r"""^([^{\n]*)([ \t,;|])(\{(?:['"].*)?\})[ \t]*$""", re.M)
_VALUE = r"""(?:np\.\w+\()?(?:(['"])(.*?)\1|([^,)}]*))"""
_UNQUOTED_IN_R = re.compile(r"[-+.,;|\s\deE]|NA|NaN|Inf|TRUE|FALSE")


def read_text(source: Source) -> Table:
    if source.role == "edges":
        return _read_edges(source)
    file = TextFile.detect(source)
    head = text_head(source).rpartition("\n")[0]
    unquoted = re.sub(r'"[^"]*"', "", head)
    is_from_r = unquoted != head and not _UNQUOTED_IN_R.sub("", unquoted)
    if is_from_r and source.options.unknown is None:
        mark = re.escape(file.dialect.delimiter)
        bare = re.compile(rf'("[^"]*")|(?<![^{mark}\n])NA(?=[{mark}\n])')
        file.rewrite = partial(bare.sub, lambda match: match[1] or f'"{BARE_NA}"')
    return file.table()


def read_one_column(source: Source) -> Table:
    return TextFile(source, Dialect(ONE_COLUMN, 1, source.options.comment)).table()


def _read_edges(source: Source) -> Table:
    options = source.options
    has_columns = options.source_column or options.target_column
    stated = options.edges_format or ("table" if has_columns else source.suffix[1:])
    lines = [line for line in first_lines(source) if line[0] not in "#%"]
    if lines and all(map(_ATTRIBUTES.search, lines)):
        return _networkx_edges(source, lines)
    if any(re.fullmatch(r"\S+ \{(['\"].*)?\}", line) for line in lines[1:]):
        raise source.error(
            "is a multiline adjacency list. Save it with networkx's write_edgelist."
        )
    if stated == "sif":  # Tabs, where there are any, let names hold spaces.
        mark = "\t" if any("\t" in line for line in lines) else SPACES
        return _lists(TextFile.detect(source, delimiter=mark), first_target=2)
    has_command = re.match(r"#.*\n# GMT ", text_head(source))  # networkx writes it.
    file = TextFile.detect(source, partial(re.sub, "^#", "# ") if has_command else str)
    if stated == "adjlist":
        return _lists(file, first_target=1)
    if konect := re.match(r"% *(sym|asym|bip) +\w+ *\n", text_head(source)):
        if konect[1] == "bip" and not options.bipartite:
            raise source.error(f"is a bipartite KONECT network, {TWO_SIDES}")
        names = ["source", "target", "weight", "time"][: file.dialect.width]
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


def _networkx_edges(source: Source, lines: list[str]) -> Table:
    """Only the attributes that flags name are kept. An absent weight is 1."""
    keys, weight = source.options.edge_columns, source.options.weight_column
    patterns = {k: re.compile(rf"""['"]{re.escape(k)}['"]: {_VALUE}""") for k in keys}
    for key, flag in keys.items():
        if not any(map(patterns[key].search, lines)):
            raise source.error(f"has no edge attribute {key!r}. Check {flag}.")

    def cell(key: str, attributes: str) -> str:
        found = patterns[key].search(attributes)
        text = (found[2] or found[3] or "") if found else "1" * (key == weight)
        return '"{}"'.format(text.replace('"', '""'))

    def as_cells(match: re.Match[str]) -> str:
        return match[2].join([match[1], *(cell(key, match[3]) for key in keys)])

    table = TextFile.detect(source, partial(_ATTRIBUTES.sub, as_cells)).table()
    return replace(table, names=["source", "target", *keys])


def _lists(file: TextFile, first_target: int) -> Table:
    """Rows of a node and any number of its neighbours. In SIF, a type stands between."""
    source, lone_nodes = file.source, []
    kinds = ["type"] * (first_target == 2 and bool(source.options.type_column))

    def rows() -> Iterator[Row]:
        for line, cells in file.rows():
            if cells := [text for cell in cells if (text := cell.strip())]:
                yield Row(line, cells)

    if (has_header := source.options.edges_header) is None:
        has_header = _heads_lists(source, rows())

    def edges() -> Iterator[Row]:
        for line, cells in islice(rows(), bool(has_header), None):
            node = cells[0].removesuffix(":")
            if len(cells) == 1:
                lone_nodes.append(node)
            elif len(cells) == first_target:
                raise source.error("the target is missing. Fill it in.", line)
            start = [node, *cells[1 : 1 + len(kinds)]]
            yield from (Row(line, [*start, target]) for target in cells[first_target:])

    titles = ["source", *kinds, "target"]
    return replace(row_table(source, edges()), names=titles, lone_nodes=lone_nodes)


def _heads_lists(source: Source, rows: Iterator[Row]) -> bool:
    """A first row of words that occur nowhere else is a header, or a graph of its own."""
    line, names = next(rows, Row(0, []))
    others = (cell.removesuffix(":") for row in rows for cell in row.cells)
    is_worded = len(names) > 1 and not any(loose(name).isdecimal() for name in names)
    own = {name.removesuffix(":") for name in names}
    if not is_worded or not own.isdisjoint(others):
        return False
    source.note_header(line, is_header := is_called(names[0], f"{SOURCE}|{NODE}|name"))
    return is_header


def _is_adjacency_list(source: Source, rows: list[list[str]], is_whole: bool) -> bool:
    """Each node begins one row, and all that follows it is a node too."""
    nodes = {row[0].removesuffix(":") for row in rows}
    later = [cell for row in rows for cell in row[2:]]
    if len(nodes) < len(rows) or sum(len(row) > 2 for row in rows) < 2:
        return False
    fits_header = max(map(len, rows)) <= len(rows[0]) + 1  # R adds its row names.
    if fits_header and any(is_called(cell, SOURCE) for cell in rows[0]):
        return False
    widths = {len(row) for row in rows[1:]}
    if not is_whole:  # Most nodes lie beyond the sample.
        shapes = {re.sub(r"\w+", "", cell) for cell in (*later, *nodes)}
        return len(widths) > 3 and len(shapes) == 1
    seen = nodes | {row[1] for row in rows if len(row) > 1}
    if sum(cell in seen for cell in later) < 0.9 * len(later):
        return False
    if len(widths) > 1:
        # An edge list may give a weight for only some edges.
        return max(widths) > 3 or len(set(later)) > len(later) / 2
    columns = list(zip(*rows[1:], strict=True))
    if len(rows) >= 5 and all(len(set(c) & nodes) > 0.6 * len(rows) for c in columns):
        raise source.error(
            "could be an adjacency list, or a table with more than two columns of nodes. "
            "Pass --edges-format adjlist, or --source-column and --target-column."
        )
    return False
