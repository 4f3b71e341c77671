"""Each format is written by its own library, where there is one."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile
from collections import Counter

import networkx
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse
import torch

from user_graph import (
    CLASSES,
    EDGE_FRAME,
    EDGES,
    LABEL_FRAME,
    LABELS,
    NODES,
    PAIRS,
    contents,
    edge_rows,
    expected,
    node_rows,
    saved,
    workbook,
    zipped,
)

GRAPH = networkx.DiGraph()
GRAPH.add_nodes_from((n, {"club": CLASSES[n]} if n in CLASSES else {}) for n in NODES)
GRAPH.add_edges_from(PAIRS, weight=1.5, kind="by mail, twice")
INDEX = np.array(PAIRS).T - 1
MATRIX = scipy.sparse.coo_array((np.full(len(PAIRS), 1.5), INDEX), (20, 20))
NAMED = pandas.DataFrame(MATRIX.toarray(), NODES, NODES)
Y = np.array([CLASSES.get(node, -1) for node in NODES])
FROM_ZERO = expected(lambda node: str(node - 1))


def npy(array):
    return saved(lambda file: np.save(file, array))


def written(write, graph=GRAPH, **options):
    return saved(lambda file: write(graph, file, **options))


def unordered(found):
    return sorted(found[0]), found[1]


MTX = saved(lambda file: scipy.io.mmwrite(file, MATRIX))
WEIGHTED = {
    "networkx": written(networkx.write_edgelist),
    "networkx with commas": written(networkx.write_edgelist, delimiter=","),
    "numpy scalars": edge_rows("{a} {b} {{'weight': np.float64(1.5)}}"),
    "graphml": written(networkx.write_graphml),
    "gml": written(networkx.write_gml),
    "mtx": MTX,
    "network repository": MTX[1:],
    "dense mtx": saved(lambda file: scipy.io.mmwrite(file, MATRIX.toarray())),
    "konect": edge_rows("{a} {b} 1.5 {i}", "% asym positive\n% 50 20 20"),
    "parquet": saved(EDGE_FRAME.assign(weight=1.5).to_parquet),
    "xlsx": workbook(Sheet1=EDGE_FRAME.assign(weight=1.5)),
    "feather": saved(EDGE_FRAME.assign(weight=1.5).to_feather),
    "gexf": written(networkx.write_gexf),
    "json lines": EDGE_FRAME.assign(weight=1.5).to_json(orient="records", lines=True),
    "named matrix": NAMED.to_csv(),
    "named matrix from R": NAMED.to_csv(sep=" ", index_label=False, quoting=2),
    "named matrix with gaps": workbook(Sheet1=NAMED.mask(NAMED == 0).reset_index()),
    "neo4j": edge_rows(
        "{a},1.5,{b},KNOWS", ":START_ID(P),weight:float,:END_ID(P),:TYPE"
    ),
}
PLAIN = {
    "bzip2": bz2.compress(EDGES.encode()),
    "xz": lzma.compress(EDGES.encode()),
    "zip": zipped({"data/e.csv": EDGES, "__MACOSX/data/._e.csv": "\0"}),
    "gzip in zip": zipped({"e.csv.gz": gzip.compress(EDGES.encode())}),
    "packed graphml": gzip.compress(WEIGHTED["graphml"]),
    "adjlist": (".adjlist", written(networkx.write_adjlist)),
    "unnamed adjlist": written(networkx.write_adjlist),
    "packed adjlist": (".adjlist.gz", gzip.compress(written(networkx.write_adjlist))),
    "sif": (".sif", "".join(f"{n} pp {' '.join(map(str, GRAPH[n]))}\n" for n in GRAPH)),
    "unnamed sif": "".join(f"{n} pp {' '.join(map(str, GRAPH[n]))}\n" for n in GRAPH),
    "edge index as text": saved(lambda file: np.savetxt(file, INDEX + 1)),
    "sif with tabs": (".sif", edge_rows("{a}\tinteracts with\t{b}")),
    "float parquet": saved(EDGE_FRAME.astype(float).to_parquet),
    "categorical parquet": saved(EDGE_FRAME.astype(str).astype("category").to_parquet),
    "parquet with an index": saved(pandas.DataFrame(PAIRS, [7] * 50).to_parquet),
    "text npy": npy(np.array(PAIRS).astype(str)),
    "psql": edge_rows(" {a:3} | {b:3}", " src | dst\n-----+-----") + "(50 rows)\n",
    "mysql": edge_rows("| {a} | {b} |", "+---+---+\n| src | dst |\n+---+---+"),
    "cross table": pandas.crosstab(EDGE_FRAME.source, EDGE_FRAME.target).to_csv(),
    "json of two types": edge_rows('{{"source": {a}, "target": "{b}"}}').replace(
        ": 1,", ': "1",'
    ),
    "csv called xls": (".xls", EDGES),
}


@pytest.mark.parametrize("name", WEIGHTED | PLAIN)
def test_edges(read_contents, name):
    options = {"weight_column": "weight"} if name in WEIGHTED else {}
    for stated in ({}, options):
        graph = read_contents((WEIGHTED | PLAIN)[name], LABELS, **stated)
        assert unordered(contents(graph)) == unordered(expected())
    if options:
        assert set(graph.weights) == {1.5}


@pytest.mark.parametrize(
    "edges",
    [
        npy(INDEX),
        npy(INDEX.T.astype(">f8")),
        npy(MATRIX.toarray()),
        saved(lambda file: scipy.sparse.save_npz(file, MATRIX.tocsr())),
        saved(lambda file: np.savez(file, x=np.eye(20), y=Y, edge_index=INDEX)),
    ],
    ids=["edge index", "floats", "matrix", "sparse", "archive"],
)
def test_arrays_count_from_zero(read_contents, edges):
    assert unordered(contents(read_contents(edges, npy(Y)))) == unordered(FROM_ZERO)


ROWS = {
    "npy": npy(Y[:, None]),
    "npy with nan": npy(np.where(Y < 0, np.nan, Y)),
    "one-hot": npy(np.eye(4)[Y][:, :3]),
    "ogb": gzip.compress(node_rows("{c}", unknown="nan").encode()),
    "header": node_rows("{c}", "faction", unknown="#N/A"),
    "empty lines": node_rows("{c}", "label", unknown=""),
    "trailing lines": node_rows("{c}", unknown="?") + "\n\n",
    "parquet": saved(pandas.DataFrame({"y": Y}).to_parquet),
}


@pytest.mark.parametrize("name", ROWS)
def test_one_column_of_labels(read_contents, name):
    assert contents(read_contents(npy(INDEX), ROWS[name])) == FROM_ZERO
    assert contents(read_contents(EDGES, ROWS[name])) == expected()


def test_one_column_of_phrases_and_leading_gaps(read_contents):
    names = "graph theory", "machine learning", "law"
    labels = node_rows("{c}", unknown="machine learning", names=names)
    assert list(read_contents(EDGES, labels).class_names) == sorted(names)
    assert contents(read_contents("0,2\n1,2\n2,3\n", "\n\na\nb\n"))[1] == {
        "2": "a",
        "3": "b",
    }


@pytest.mark.parametrize(
    ("edges", "labels", "message"),
    [
        (npy(INDEX), npy(Y[:10]), "10 rows .* reach 19"),
        (npy(INDEX), pandas.Series(Y).to_csv(index=False), "--labels-header"),
        (edge_rows("n{a},n{b}"), npy(Y), "not 0, 1, 2"),
        (npy(np.ones((5, 9))), LABELS, r"shape \[5, 9\]"),
        (npy(np.array([{}, {}])), LABELS, "array of object"),
        (npy(INDEX)[:-8], LABELS, "damaged NumPy"),
        (MTX.replace(b"20 20", b"20 30"), LABELS, "bipartite"),
        (MTX[:-50].rpartition(b"\n")[0], LABELS, "damaged Matrix Market"),
        (edge_rows("{a} {b}", "% bip unweighted"), LABELS, "bipartite"),
        (written(networkx.write_multiline_adjlist), LABELS, "multiline adjacency"),
        (
            "".join(f"{n} {(n + 1) % 9} {(n + 4) % 9}\n" for n in range(9)),
            LABELS,
            "adjlist",
        ),
        (zipped({"a.csv": EDGES, "b.csv": EDGES}), LABELS, "'a.csv', 'b.csv'.*-part"),
        ((".sif", "1 pp 2\n3 pp\n"), LABELS, "line 2: the target is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(read_contents, edges, labels, message):
    with pytest.raises(ValueError, match=message):
        read_contents(edges, labels)


@pytest.mark.parametrize(
    "both",
    [
        zipped({"x_edges.csv": EDGES, "x_target.csv": LABELS, "README.txt": "Hello"}),
        workbook(Nodes=LABEL_FRAME, Edges=EDGE_FRAME, Empty=pandas.DataFrame()),
        WEIGHTED["graphml"],
        WEIGHTED["gml"],
    ],
    ids=["zip", "xlsx", "graphml", "gml"],
)
def test_one_file_for_edges_and_labels(read_contents, both):
    assert unordered(contents(read_contents(both, both))) == unordered(expected())


def test_a_part_by_name(read_contents):
    book = workbook(one=LABEL_FRAME, two=EDGE_FRAME)
    graph = read_contents(book, book, edges_part="two", labels_part="one")
    assert contents(graph) == expected()


def test_an_index_that_parquet_keeps_in_its_metadata(read_contents):
    frame = pandas.DataFrame({"club": CLASSES.values()}, pandas.RangeIndex(1, 11))
    assert contents(read_contents(EDGES, saved(frame.to_parquet))) == expected()


@pytest.mark.parametrize(
    "edges",
    [
        written(networkx.write_graphml, GRAPH.to_undirected()),
        saved(
            lambda file: scipy.io.mmwrite(file, MATRIX + MATRIX.T, symmetry="symmetric")
        ),
        edge_rows("{a} {b}", "% sym unweighted"),
    ],
    ids=["graphml", "mtx", "konect"],
)
def test_undirected_formats(read_contents, edges):
    pairs = expected()[0]
    both_ways = {*pairs, *(pair[::-1] for pair in pairs)}
    assert set(contents(read_contents(edges, LABELS))[0]) == both_ways


def test_listed_nodes_need_no_edge(read_contents):
    graph = GRAPH.copy()
    graph.add_node(21)
    for edges in (
        written(networkx.write_gml, graph),
        (".adjlist", written(networkx.write_adjlist, graph)),
        MTX.replace(b"20 20", b"30 30"),
    ):
        found = read_contents(edges, LABELS + "21,0\n")
        assert len(found.nodes) == 21 and contents(found)[1]["21"] == "0"


def test_graph_nodes_go_by_the_names_that_the_labels_use(read_contents):
    graph = networkx.relabel_nodes(GRAPH, "n{}".format)
    networkx.set_node_attributes(graph, {f"n{n}": f"Ann {n}" for n in NODES}, "name")
    for name in ("n{n}", "Ann {n}"):
        found = read_contents(
            written(networkx.write_graphml, graph), node_rows(name + ",{c}")
        )
        assert contents(found)[1] == {
            name.format(n=n): str(c) for n, c in CLASSES.items()
        }


def test_a_published_gml_file_with_repeated_edges(real_data, read_contents):
    content = (real_data / "sources/polblogs.gml").read_bytes()
    graph = read_contents(content, content, label_column="value")
    assert len(graph.nodes) == 1490
    assert len(graph.pairs) == content.count(b"edge [")
    assert Counter(graph.classes.values()) == {"0": 758, "1": 732}


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("edges.csv"))


FOREIGN = {
    "pickle": pickle.dumps(PAIRS),
    "PyTorch": saved(lambda file: torch.save(torch.ones(2), file)),
    "MATLAB": saved(lambda file: scipy.io.savemat(file, {"A": MATRIX})),
    "tar archive": saved(tar),
    "JSON": EDGE_FRAME.to_json(orient="records"),
    "JSON file": EDGE_FRAME.to_json(),
    "HTML": "<!DOCTYPE html>\n<html>Not found, sorry</html>",
    "Pajek": written(networkx.write_pajek, networkx.path_graph(3)),
    "DOT": "digraph G {\n1 -> 2\n}",
    "Stata": saved(EDGE_FRAME.to_stata),
    "SQL dump": "BEGIN;\nCREATE TABLE e (a, b);\n",
    r"\.xls": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "not a text file": np.random.default_rng(0).bytes(2000),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_refused_by_name(read_contents, name):
    with pytest.raises(ValueError, match=f"edges is .*{name}"):
        read_contents(FOREIGN[name], LABELS)


def many_classes():
    rows = range(20_002)
    edges = "".join(f"n{k},n{k // 2}\n" for k in rows)
    return edges, "node,label\n" + "".join(f"n{k},c{k // 2}\n" for k in rows)


def gzip_of_over_a_gigabyte():
    return gzip.compress(b"1,2\n" * (1 << 22)) * 65, LABELS


def zip_of_over_a_gigabyte():
    with (
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("e", "w") as member,
    ):
        for _ in range(65):
            member.write(b"1,2\n" * (1 << 22))
    return file.getvalue(), LABELS


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (many_classes, "10,001 different labels.*limit is 10,000"),
        (
            lambda: (",".join(map(str, range(100_001))), LABELS),
            "100,001 columns, and the limit is 100,000",
        ),
        (lambda: (EDGES + "x" * (48 << 20), LABELS), "line 52: .*longer than"),
        (lambda: (EDGES + '"' + "1,2\n" * (8 << 20), LABELS), "line 52: "),
        pytest.param(
            gzip_of_over_a_gigabyte, "unpacks to more", marks=pytest.mark.slow
        ),
        pytest.param(zip_of_over_a_gigabyte, "unpacks to more", marks=pytest.mark.slow),
    ],
    ids=["classes", "columns", "line", "quote", "gzip", "zip"],
)
def test_the_documented_limits(read_contents, files, message):
    with pytest.raises(ValueError, match=message):
        read_contents(*files())
