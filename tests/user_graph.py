"""One small graph, the means to write it as other tools do, and to read the result."""

import io
import zipfile

import pandas

NODES = range(1, 21)
PAIRS = [(a, (a + step - 1) % 20 + 1) for a in NODES for step in (2, 6, 9)[: 2 + a % 2]]
CLASSES = {node: node % 3 for node in range(1, 11)}
EDGE_FRAME = pandas.DataFrame(PAIRS, columns=["source", "target"])
LABEL_FRAME = pandas.DataFrame(CLASSES.items(), columns=["node", "label"])


def edge_rows(row, header=""):
    """``row`` is a format of the ends ``a`` and ``b``, and the row's number ``i``."""
    lines = [row.format(a=a, b=b, i=i, k=i % 3) for i, (a, b) in enumerate(PAIRS, 1)]
    return "\n".join([header] * bool(header) + lines) + "\n"


def node_rows(row, header="", unknown=None, names=(0, 1, 2)):
    """``row`` is a format of the node ``n``, its class ``c`` and the row's number ``i``."""
    classes = {node: names[number] for node, number in CLASSES.items()}
    nodes = classes if unknown is None else NODES
    lines = [
        row.format(n=n, c=classes.get(n, unknown), i=i, k=n * 7 % 4)
        for i, n in enumerate(nodes)
    ]
    return "\n".join([header] * bool(header) + lines) + "\n"


EDGES = edge_rows("{a},{b}", "source,target")
LABELS = node_rows("{n},{c}", "node,label")


def expected(name=str, classes=("0", "1", "2")):
    pairs = [(name(a), name(b)) for a, b in PAIRS]
    return pairs, {name(node): classes[number] for node, number in CLASSES.items()}


def contents(graph):
    return graph.pairs, graph.classes


def saved(write):
    """The bytes that ``write(file)`` writes."""
    write(file := io.BytesIO())
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**frames):
    with pandas.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in frames.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()
