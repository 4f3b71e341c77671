import gzip

import pytest

import command
from user_graph import contents

EDGES = "source,target\n007,NA\nNA,7\n7,José\nJosé,007\n"
LABELS = "node,label\n007,NA\n7,0.10\nJosé,NA\n"
PAIRS = [("007", "NA"), ("NA", "7"), ("7", "José"), ("José", "007")]
CLASSES = {"007": "NA", "7": "0.10", "José": "NA"}


@pytest.fixture
def read(read_contents):
    def read(edges=EDGES, labels=LABELS, **options):
        return read_contents(edges, labels, **options)

    return read


FORMS = {
    "clean": str,
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", "   "),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "no header": lambda text: text.partition("\n")[2],
    "comments": lambda text: f"# made, today\n%% more\n#note\n{text}# end\n",
    "title": lambda text: f"My network\n\n{text}",
    "title with a comma": lambda text: f"My network, second try\n{text}",
    "padded title, no header": lambda text: "My network,\n" + text.partition("\n")[2],
    "empty rows": lambda text: text.replace("\n", "\n\n,\n"),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "joined files": lambda text: text + text.partition("\n")[0],
    "row numbers": lambda text: "".join(
        f"{i or ''},{line}\n" for i, line in enumerate(text.splitlines())
    ),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "split accents": lambda text: text.replace("é", "e\u0301", 1),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_files(read, form):
    assert contents(read(FORMS[form](EDGES), FORMS[form](LABELS))) == (PAIRS, CLASSES)


def test_guesses_and_lookalikes_are_reported(read):
    graph = read(EDGES + "7.0,NA\n", LABELS.replace("node,label", "who,what"))
    assert contents(graph)[1] == CLASSES
    for note in ("line 1 as the header", "'007' and '7'", "'NA' is taken as a node"):
        assert note in " ".join(graph.notes)


def test_a_western_code_page_is_read_with_a_note(read):
    graph = read(EDGES.encode("cp1252"), LABELS.encode("cp1252"))
    assert contents(graph) == (PAIRS, CLASSES)
    assert "read it as cp1252" in graph.notes[0] and "--encoding" in graph.notes[0]


@pytest.mark.parametrize(("page", "name"), [("cp1251", "Пётр"), ("shift_jis", "東京")])
def test_another_code_page_goes_by_its_flag_beside_unicode(read, page, name):
    edges, labels = (text.replace("José", name) for text in (EDGES, LABELS))
    assert name in read(edges.encode(page), labels, encoding=page).classes


def test_columns_by_name_and_number(read):
    edges = 'w,b,a,note\n1.5,NA,007,"two\nlines"\n2,7,José,\n'
    graph = read(edges, source_column="a", target_column="2", weight_column="w")
    assert contents(graph)[0] == [("007", "NA"), ("José", "7")]
    assert graph.weights == [1.5, 2]
    with pytest.raises(ValueError, match="line 4: 'x' is no weight"):
        read(
            edges.replace("\n2,", "\nx,"),
            source_column="a",
            target_column="b",
            weight_column="w",
        )


def test_options_settle_doubts(read):
    assert contents(read(EDGES + "#a,#b\n", comment=""))[0] == [*PAIRS, ("#a", "#b")]
    assert contents(read(EDGES + "#a,#b\n7,NA # why\n", comment="#"))[0] == [
        *PAIRS,
        ("7", "NA"),
    ]
    assert contents(read(labels=LABELS + "8,0.10\n", keep_unmatched=True))[
        1
    ] == CLASSES | {"8": "0.10"}
    assert contents(read(EDGES.replace("source,target", "x,z"), edges_header=False))[0][
        0
    ] == ("x", "z")
    assert set(contents(read(undirected=True))[0]) == {
        *PAIRS,
        *(pair[::-1] for pair in PAIRS),
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"labels": LABELS + "\n007,0.10\n"},
            "line 6: node '007' is labelled '0.10' here, but 'NA' on line 2",
        ),
        ({"labels": LABELS + "07,x\n"}, "line 5: node '07' is in no edge"),
        ({"labels": "node,age,kind\n7,1,a\n"}, "--label-column"),
        ({"labels": "node,label\n"}, "no rows"),
        ({"edges": EDGES + "7\n"}, "line 6: the target is missing"),
        ({"edges": EDGES + "Doe, J,7\n"}, "line 6: this row has more cells"),
        ({"edges": EDGES + '"7,NA\n'}, "line 6: a quote is never closed"),
        ({"edges": EDGES + "#a,#b\n"}, "line 6: .*--comment"),
        ({"edges": EDGES.replace("source,target", "x,z")}, "could be a header or data"),
        ({"edges": "7,\n" + EDGES.partition("\n")[2]}, "line 1: the target is missing"),
        ({"edges": ""}, "no rows"),
        ({"edges": "a\nb\n"}, "one column"),
        ({"edges": gzip.compress(EDGES.encode())[:-9]}, "damaged gzip"),
        ({"source_column": "sorce"}, "no column 'sorce'"),
    ],
)
def test_messages_name_the_cause(read, change, message):
    with pytest.raises(ValueError, match=message):
        read(**change)


def test_published_files(real_data, network):
    folder = real_data / "sources/twitch"
    files = folder / "musae_DE_edges.csv", folder / "musae_DE_target.csv"
    graph = command.read(
        *files, node_column="new_id", label_column="mature", undirected=True
    )
    expected = network("twitch_de")
    assert len(graph.pairs) == expected.edge_index.size(1)
    assert graph.classes == {
        str(node): str(bool(label)) for node, label in enumerate(expected.y)
    }
