"""Which columns are taken, and what their cells mean."""

import pandas
import pytest

from user_graph import (
    CLASSES,
    EDGES,
    LABELS,
    PAIRS,
    contents,
    edge_rows,
    expected,
    node_rows,
)


@pytest.mark.parametrize(
    ("row", "header"),
    [
        ("{i},{a},{b}", "id,follower,followed"),
        ("{i},{a},{b}", "Unnamed: 0,u,v"),
        ("{i},{a},{b}", ",0,1"),
        ("{i},{a},{b}", ""),
        ("e{i},{a},{b}", ""),
        ("{i}0{i},{a},{b},0.{i}", "edge,u,v,w"),
        ('"{i}" {a} {b}', '"from" "to"'),
        ("2021-03-0{k},{a},{b}", "day,caller,callee"),
        ("2021-03-0{k} 10:{k}0,{a},{b}", ""),
        ("0{k}.03.2021;{a};{b}", "Tag;Von;Nach"),
        ("161500000{k},{a},{b}", ""),
        ("{a},{b},1/{k}/2021,2/{k}/2021", "caller,callee,start,end"),
        ("{a},{b},1/{k}/2021,2/{k}/2021", "from,to,start,end"),
        ("{a},{b},screen{k}", "gene_a,gene_b,source"),
        ("{a}\tpp\t{b}", ""),
        ("{a} kind{k} {b}", ""),
        ("{a},{k},{b}", ""),
        ("mail,{a},{b}", "channel,who,whom"),
        ("0.{i},{a},{b}", ""),
        ("{a} {b} {k}", ""),
        ("{a} {b} {i}", ""),
        ("{a} {b} 0,{i}", ""),
        ("{b},{a},KNOWS", ":END_ID,:START_ID,:TYPE"),
        ("{a},{b},Directed,{i},,1", "Source,Target,Type,Id,Label,Weight"),
    ],
)
def test_only_nodes_become_nodes(read_contents, row, header):
    graph = read_contents(edge_rows(row, header), LABELS)
    assert contents(graph) == expected()
    assert any("as the source" in note for note in graph.notes)


@pytest.mark.parametrize(
    "edges",
    [
        "a,x,5\na,y,1\nb,x,2\nc,y,5\nd,x,1\ne,x,1\nf,y,2\n",  # Users, two tags, a rating.
        "1,2,7\n2,3,9\n3,4,7\n4,5,8\n5,1,9\n",  # A ring, whose ends count up.
        "id,parent,level\n2,1,1\n3,1,1\n4,2,2\n5,3,2\n6,4,2\n7,5,1\n8,6,1\n",
        "704.01,704.02,0.5\n704.02,704.03,0.25\n704.03,704.01,1\n",
    ],
)
def test_first_two_columns_that_only_look_odd_stay_the_ends(read_contents, edges):
    rows = [tuple(line.split(",")[:2]) for line in edges.split() if "id" not in line]
    assert contents(read_contents(edges, f"node,label\n{rows[0][0]},x\n"))[0] == rows


@pytest.mark.parametrize(
    ("row", "header"),
    [
        ("{n},site {n},{c}", "Id,Label,faction"),
        ("{n},,{c}", "Id,Label,faction"),
        ("{n},{n},{c}", "Id,Label,class"),
        ("{n},Ann {n},{c}", "person,name,club"),
        ("{n},Ann {n},{c}", ""),
        ("{i},{n},{c}", ",who,what"),
        ("{i},{n},{c}", ",0,1"),
        ("{i},{n},{c}", "id,node,label"),
        ("{i},{n},{c}", "id,person,label"),
        ("{n},Ann {n},{c}", ",name,label"),
        ("9{n}99,{c},{n}", "id,label,new_id"),
        ("{n},0.{n},1.{i},{c}", "id,x,y,community"),
    ],
)
def test_names_and_row_numbers_are_no_classes(read_contents, row, header):
    graph = read_contents(EDGES, node_rows(row, header, unknown=""))
    assert contents(graph) == expected()
    assert any("as the label" in note for note in graph.notes)


@pytest.mark.parametrize(
    "labels",
    [
        node_rows("{c},{n}"),
        node_rows("{n},{c}", "node,0"),
        node_rows("{n},{c}", "0,1"),
        pandas.Series(CLASSES).to_csv(),
        node_rows('"{n}" {c}', '"x"'),
    ],
)
def test_two_columns_under_odd_headers(read_contents, labels):
    assert contents(read_contents(EDGES, labels)) == expected()


@pytest.mark.parametrize(
    ("edges", "labels", "message"),
    [
        (EDGES, node_rows("{n},site {n}", "Id,Label", ""), "names.*--label-column"),
        (EDGES, node_rows("{n},{k},{c}", "node,floor,club"), "--label-column"),
        (EDGES, "id,person,label\n1,5,a\n2,9,b\n3,4,a\n", "--node-column"),
        (pandas.DataFrame(PAIRS).to_csv(index=False), LABELS, "--edges-header"),
        (edge_rows("{a} {b}", "20 50"), LABELS, "--edges-header"),
        (edge_rows("2021-03-0{k},{a},0.{i}"), LABELS, "--source-column"),
    ],
)
def test_doubts_name_their_flag(read_contents, edges, labels, message):
    with pytest.raises(ValueError, match=message):
        read_contents(edges, labels)


def test_one_label_for_each_of_a_few_classes_is_no_list_of_names(read_contents):
    assert len(read_contents(EDGES, "1,a\n2,b\n3,c\n4,d\n").class_names) == 4


MARKS = (
    "NA N/A n/a NaN nan <NA> NULL null None \\N ? . - -1 -1.0 #N/A #NV #DIV/0! #REF!"
)


@pytest.mark.parametrize("mark", MARKS.split())
@pytest.mark.parametrize("names", [("0", "1", "2"), ("red", "green", "blue")])
def test_unknown_labels_are_counted(read_contents, mark, names):
    graph = read_contents(EDGES, node_rows("{n},{c}", "node,label", mark, names))
    assert contents(graph) == expected(classes=names)
    assert f"10 marked {mark!r}" in graph.notes[0]


@pytest.mark.parametrize(
    ("names", "unknown"),
    [
        (("NA", "EU", "AS"), ""),
        (("NA", "EMEA", "APAC"), None),
        (("NA", "US", "DE"), "?"),
        (("-1", "1", "1"), "NA"),
        (("-1.0", "1.0", "1.0"), None),
        (("-1", "0", "1"), ""),
        (("-1", "-2", "2"), None),
        (("None", "Mild", "Severe"), ""),
        (("None", "Basic", "Premium"), ""),
        (("-", "+", "+"), None),
    ],
)
def test_a_mark_stays_a_class_among_its_like(read_contents, names, unknown):
    graph = read_contents(EDGES, node_rows("{n},{c}", "node,label", unknown, names))
    assert contents(graph) == expected(classes=names)
    assert f"kept {names[0]!r} as a class" in graph.notes[0]


@pytest.mark.parametrize("first", ["NA", "US"])
def test_rs_quotes_tell_a_class_from_a_gap(read_contents, first):
    names = (f'"{first}"', '"EU"', '"AS"')
    labels = node_rows("{n},{c}", '"node","label"', "NA", names)
    assert contents(read_contents(EDGES, labels)) == expected(
        classes=(first, "EU", "AS")
    )


def test_na_on_half_the_nodes_is_no_country(read_contents):
    labels = node_rows("{n},{c}", "node,label", "NA", ("DE", "FR", "US"))
    assert contents(read_contents(EDGES, labels)) == expected(
        classes=("DE", "FR", "US")
    )


def test_stated_marks_replace_the_usual_ones(read_contents):
    labels = node_rows("{n},{c}", "node,label", "999.0", ("NA", "-1", "?"))
    graph = read_contents(EDGES, labels, unknown=["999"])
    assert contents(graph) == expected(classes=("NA", "-1", "?"))


@pytest.mark.parametrize(
    ("edge", "label"),
    [
        ("{a:.1f};{b}", "{n}"),
        ("{a:.18e} {b:.18e}", "{n}"),
        ("{a};{b}", "{n:.2f}"),
        ("{a},00;{b},00", "{n:.1f}"),
    ],
)
def test_whole_floats_match_integers(read_contents, edge, label):
    graph = read_contents(edge_rows(edge), node_rows(label + ",{c}"))
    assert contents(graph) == expected()


def test_ids_stay_as_typed_where_they_match_already(read_contents):
    graph = read_contents(edge_rows("{a}.0,{b}.0"), node_rows("{n}.0,{c}"))
    assert contents(graph) == expected("{}.0".format)
    versions = read_contents("from,to\n1.0,1.1\n2.0,1.10\n1.1,2.0\n", "1.0,a\n2.0,b\n")
    assert list(versions.nodes) == ["1.0", "1.1", "2.0", "1.10"]


def test_rs_exponent_among_integers(read_contents):
    graph = read_contents("from,to\n99999,1e+05\n1e+05,7\n", "node,label\n100000,a\n")
    assert contents(graph) == ([("99999", "100000"), ("100000", "7")], {"100000": "a"})


def test_padding_and_lost_digits_do_not_match(read_contents):
    with pytest.raises(ValueError, match="'001' is in no edge"):
        read_contents(edge_rows("{a}.0,{b}.0"), node_rows("{n:03},{c}", "node,label"))
    with pytest.raises(ValueError, match="lost digits"):
        read_contents("from,to\n1234567890123456789,1.2345678901234568e+18\n", LABELS)


@pytest.mark.parametrize(
    ("cells", "options", "weights"),
    [
        ("0,5 2 1,25e1", {}, [0.5, 2, 12.5]),
        ("1.234,5 0,5 1.000", {}, [1234.5, 0.5, 1000]),
        ("1,234.5 1,000 .5", {}, [1234.5, 1000, 0.5]),
        ("1,234 2 +3", {"decimal": "."}, [1234, 2, 3]),
        ("1,234 2 3", {"decimal": ","}, [1.234, 2, 3]),
        ("1,234 2 3", {}, "line 2: .*--decimal"),
        ("0,5 NA 3", {}, "line 3: 'NA' is no weight"),
        ("1 2 -3", {}, "line 4: '-3' is no weight"),
    ],
)
def test_weights(read_contents, cells, options, weights):
    edges = "from\tto\tw\n" + "".join(
        f"{i}\t9\t{cell}\n" for i, cell in enumerate(cells.split())
    )
    arguments = edges, "node,label\n9,a\n"
    if isinstance(weights, str):
        with pytest.raises(ValueError, match=weights):
            read_contents(*arguments, weight_column="w", **options)
    else:
        graph = read_contents(*arguments, weight_column="w", **options)
        assert graph.weights == weights
