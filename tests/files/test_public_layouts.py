"""Files as other programs write them."""

import json

import numpy as np
import pandas
import pytest

import command
from user_graph import (
    EDGES,
    LABELS,
    NODES,
    PAIRS,
    contents,
    edge_rows,
    expected,
    node_rows,
    saved,
)

MATRIX = pandas.DataFrame(
    [[int((a, b) in PAIRS) for b in NODES] for a in NODES], NODES, NODES
)
NAME = "n{}".format


def person(node):
    return f"{chr(64 + node)}o Smith"


def in_order(found):
    return sorted(found[0]), found[1]


def said(graph):
    return " ".join(graph.notes)


@pytest.mark.parametrize("words", [("0", "1"), ("no", "yes"), ("0.0", "2.5")])
def test_pairs_that_are_no_links(read_contents, words):
    rows = (f"{a},{b},{words[(a, b) in PAIRS]}\n" for a in NODES for b in NODES)
    text = "ego,alter,tie\n" + "".join(rows)
    assert "pass --weight-column tie" in said(read_contents(text, LABELS))
    found = contents(read_contents(text, LABELS, weight_column="tie"))
    assert in_order(found) == in_order(expected())


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("id,friend1,friend2,friend3", {}),
        ("node,neighbours", {"edges_format": "adjlist"}),
        ("who,whom", {"edges_format": "adjlist", "edges_header": True}),
    ],
)
def test_the_header_of_an_adjacency_list(read_contents, header, options):
    rows = (",".join(map(str, [n, *(b for a, b in PAIRS if a == n)])) for n in NODES)
    found = read_contents("\n".join([header, *rows]), LABELS, **options)
    assert contents(found) == expected()


@pytest.mark.parametrize("options", [{}, {"edges_format": "matrix"}])
@pytest.mark.parametrize("side", [False, True])
@pytest.mark.parametrize("top", [False, True])
def test_a_matrix_with_names_on_any_sides(read_contents, top, side, options):
    name = NAME if top or side else lambda node: str(node - 1)
    text = MATRIX.rename(index=name, columns=name).to_csv(header=top, index=side)
    labels = pandas.Series(expected(name)[1], name="label").to_csv(index_label="node")
    graph = read_contents(text, labels, **options)
    assert in_order(contents(graph)) == in_order(expected(name))
    assert "adjacency matrix" in said(graph)


@pytest.mark.parametrize(
    "top", ["20 3\n", "Person Measures\nid a b c\n", "x x y y\nname a b c\n"]
)
def test_what_stands_above_features_is_no_node(read_contents, top):
    x = np.random.default_rng(0).normal(size=(20, 3)).round(3)
    rows = (" ".join(map(str, [node, *x[node - 1]])) for node in reversed(NODES))
    graph = read_contents(EDGES, LABELS, top + "\n".join(rows))
    assert np.allclose(graph.features_of(NODES), x)


def test_gephis_types_of_edges(read_contents):
    text = edge_rows("{a},{b},Undirected,{i}", "Source,Target,Type,Id")
    found, told = (
        read_contents(text, LABELS),
        read_contents(text, LABELS, undirected=True),
    )
    plain = read_contents(EDGES, LABELS, undirected=True)
    for graph in (found, told):
        assert graph.pairs == plain.pairs
    mixed = read_contents(text.replace("Undirected", "Directed", 3), LABELS)
    assert contents(mixed) == expected() and "--undirected" in said(mixed)


@pytest.mark.parametrize(
    "name", ["2024-01-{:02}".format, "2024-01-01T10:{:02}".format, lambda n: 2**63 + n]
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_json_lines_keep_their_ids(read_contents, name, is_nested):
    rows = [{"source": name(a), "target": name(b)} for a, b in PAIRS]
    rows = [row | {"meta": {"on": "2024-01-01"}} for row in rows] if is_nested else rows
    truth = expected(lambda node: str(name(node)))
    labels = "node,label\n" + "".join(f"{k},{v}\n" for k, v in truth[1].items())
    assert contents(read_contents("\n".join(map(json.dumps, rows)), labels)) == truth


def test_json_keeps_every_digit(tmp_path):
    values = {"a": 3.25e-11, "b": 1.2345678901234567e20, "c": None, "d": None}
    files = {name: tmp_path / name for name in ("edges", "labels")}
    files["output"] = tmp_path / "result.json"
    files["edges"].write_text("source,target\na,b\nc,d\n")
    files["labels"].write_text(f"node,value\na,{values['a']}\nb,{values['b']}\n")
    command.run("predict", regression=True, **files)
    rows = json.loads(files["output"].read_text())
    assert {row["node"]: row["value"] for row in rows} == values


def xml_items(inner=""):
    nodes = "".join(f'<node id="{node}">{inner}</node>' for node in NODES)
    return nodes, "".join(f'<edge source="{a}" target="{b}"/>' for a, b in PAIRS)


@pytest.mark.parametrize(
    "space",
    ["http://www.gexf.net/1.3", "http://gexf.net/1.2", "http://gexf.net/1.3", ""],
)
def test_gexf_of_any_version(read_contents, space):
    values = (
        '<attvalues><attvalue for="0" value="7"/></attvalues><viz:color hex="#ff0000"/>'
    )
    nodes, edges = xml_items(
        values + '<spells><spell start="2020-01-01T10:00"/></spells>'
    )
    text = (
        f'<gexf xmlns="{space}" xmlns:viz="{space}/viz" version="1.3"><graph '
        'defaultedgetype="directed" mode="dynamic" timeformat="dateTime"><attributes '
        'class="node"><attribute id="0" title="age" type="short"/></attributes>'
        f"<nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
    )
    assert in_order(contents(read_contents(text, LABELS))) == in_order(expected())


@pytest.mark.parametrize(
    "space", ["", ' xmlns="http://graphml.graphdrawing.org/xmlns"']
)
@pytest.mark.parametrize(
    "key", ["", 'attr.name="v" attr.type="vector_float"', 'attr.type="int"']
)
def test_graphml_with_any_keys(read_contents, space, key):
    items = "".join(xml_items('<data key="k">NaN</data>'))
    graph = f'<graph edgedefault="directed">{items}</graph>'
    text = f'<graphml{space}><key id="k" for="node" {key}/>{graph}</graphml>'
    assert in_order(contents(read_contents(text, LABELS))) == in_order(expected())


@pytest.mark.parametrize("number", ["NaN", "-Inf", "1e-05", "1.5e-05"])
def test_gml_with_igraphs_numbers(read_contents, number):
    nodes = "".join(f'node [ id {n} size {number} info "a NaN b" ]\n' for n in NODES)
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in PAIRS)
    found = read_contents(f"Version 1\ngraph\n[\ndirected 1\n{nodes}{edges}]\n", LABELS)
    assert in_order(contents(found)) == in_order(expected())


def test_the_row_names_of_r(read_contents):
    labels = '"","id","label"\n"1",2,"a"\n"2",5,"b"\n"3",9,"a"\n"4",11,"b"\n'
    assert contents(read_contents(EDGES, labels))[1] == {
        "2": "a",
        "5": "b",
        "9": "a",
        "11": "b",
    }
    assert (
        contents(read_contents(EDGES, node_rows("{i},{n},{c}", ",id,label")))
        == expected()
    )


@pytest.mark.parametrize("ends", ["payer_id,payee_id", "senderName,receiverName"])
@pytest.mark.parametrize("titles", ["class,name", "club,member"])
def test_unusual_headers_above_names(read_contents, ends, titles):
    pairs, classes = truth = expected(person, ("chess", "rowing", "drama"))
    edges = "\n".join([ends, *map(",".join, pairs)])
    labels = "\n".join([titles, *(f"{own},{node}" for node, own in classes.items())])
    assert contents(read_contents(edges, labels)) == truth


def test_a_matrix_as_numpy_saves_it(read_contents):
    labels = "a\nb\n" * 10
    graph = read_contents(saved(lambda file: np.savetxt(file, MATRIX)), labels)
    assert sorted(contents(graph)[0]) == sorted(expected(lambda n: str(n - 1))[0])
    with pytest.raises(
        ValueError, match="matrix, but is not square|could be the source"
    ):
        read_contents(MATRIX[:15].to_csv(header=False, index=False), labels)


@pytest.mark.parametrize("words", range(1, 6))
def test_the_command_line_above_an_adjacency_list_is_a_comment(read_contents, words):
    head = f"#{' '.join(['run.py'] * words)}\n# GMT Mon Jan  5 10:00:00 2026\n# \n"
    graph = read_contents(head + "a b c\nb c d\nc d a\nd a b c\ne\n", "a,x\nb,y\nc,x\n")
    assert sorted(graph.nodes) == [*"abcde"]


def test_a_path_that_begins_with_0_and_1_is_no_header(read_contents):
    graph = read_contents("".join(f"{k},{k + 1}\n" for k in range(9)), "3,a\n7,b\n")
    assert len(graph.nodes) == 10


@pytest.mark.parametrize("header", ["Source Targets", "from to"])
def test_an_adjacency_list_under_the_names_of_two_ends(read_contents, header):
    graph = read_contents(f"{header}\na b c\nb c d\nc d a\nd a b c\ne\n", "a,x\nb,y\n")
    assert sorted(graph.nodes) == [*"abcde"]
    assert len(graph.pairs) == 9
