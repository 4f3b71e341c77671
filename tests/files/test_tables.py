"""Layouts beyond two plain files: one node table, two kinds of node, tasks, folders of parts."""

import gzip
import io
import json
import random
from pathlib import Path

import numpy as np
import pandas
import pytest

from pyg_relprop.cli import main

import command
from user_graph import (
    CLASSES,
    EDGE_FRAME,
    EDGES,
    LABELS,
    NODES,
    contents,
    edge_rows,
    expected,
    node_rows,
    saved,
    workbook,
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("edges.csv").write_text(EDGES)
    Path("labels.csv").write_text(LABELS)


def read(edges="edges.csv", labels="labels.csv", **options):
    return command.read(edges, labels, **options)


def predict(capsys, *flags):
    assert main(["predict", "--edges=edges.csv", "--labels=labels.csv", *flags]) == 0
    return pandas.read_csv(io.StringIO(capsys.readouterr().out), index_col="node")


@pytest.mark.parametrize("seed", range(30))
def test_the_ends_are_found_among_other_columns(read_contents, seed):
    rng = random.Random(seed)
    others = {
        "period": lambda i: 2015 + i % 7,
        "step": lambda i: 1 + i // 10,
        "stars": lambda i: rng.randint(1, 5),
        "sum": lambda i: rng.randint(100, 9999),
        "how": lambda i: rng.choice(["cash", "card"]),
        "fraud": lambda i: 0,
        "seq": lambda i: i + 1,
    }
    frame = EDGE_FRAME.set_axis(["payer", "payee"], axis=1)
    for name in rng.sample(list(others), rng.randint(1, 4)):
        frame.insert(
            rng.randint(0, frame.shape[1]), name, [others[name](i) for i in frame.index]
        )
    assert contents(read_contents(frame.to_csv(index=False), LABELS)) == expected()


def test_three_columns_of_nodes_are_listed(read_contents):
    edges = EDGE_FRAME.assign(via=EDGE_FRAME.target[::-1].values).set_axis(
        ["u", "v", "via"], axis=1
    )
    with pytest.raises(ValueError, match="'u', 'v', 'via' could be.*--source-column"):
        read_contents(edges.to_csv(index=False), LABELS)


@pytest.mark.parametrize("mark", ["-100", "unknown", "Unlabeled", "-999.0"])
def test_usual_stand_ins_are_no_classes(read_contents, mark):
    graph = read_contents(EDGES, node_rows("{n},{c}", "node,label", mark))
    assert contents(graph) == expected() and f"marked {mark!r}" in graph.notes[0]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_one_table_of_labels_and_features(suffix):
    table = pandas.DataFrame({"id": NODES, "age": np.arange(20.0) * 3})
    table["label"], table["split"] = (
        table.id.map(CLASSES).astype("Int64"),
        ["train", "test"] * 10,
    )
    getattr(table, f"to_{suffix}")(path := Path(f"nodes.{suffix}"), index=False)
    graph = read(labels=path, features=path.resolve())
    assert contents(graph) == expected()
    assert graph.features_of(NODES).tolist() == [[3 * (node - 1)] for node in NODES]


def test_a_header_above_mostly_unlabelled_rows_is_no_title(read_contents):
    labels = node_rows("{n},{c},0.{n}", "who,club,size", unknown="")
    assert contents(read_contents(EDGES, labels)) == expected()


def test_neo4js_headers(read_contents):
    labels = node_rows(
        "{n},Ann {n},{c},Person", "personId:ID(P),name,club:int,:LABEL", ""
    )
    for options in ({}, {"label_column": "club"}):
        assert contents(read_contents(EDGES, labels, **options)) == expected()


@pytest.mark.parametrize(
    "header", ["userId,movieId", "item,customer", ":START_ID(Cat),:END_ID(Toy)"]
)
def test_two_kinds_with_common_ids_are_refused(read_contents, header):
    with pytest.raises(ValueError, match="--bipartite.*--no-bipartite"):
        read_contents(edge_rows("{a},{b}", header), LABELS)
    assert (
        contents(read_contents(edge_rows("{a},{b}", header), LABELS, bipartite=False))
        == expected()
    )


@pytest.mark.parametrize(
    "header",
    [
        "user_id,friend_id",
        "paper_id,cited_paper_id",
        "user1,user2",
        "sender_id,receiver_id",
    ],
)
def test_roles_of_one_kind_are_not(read_contents, header):
    assert contents(read_contents(edge_rows("{a},{b}", header), LABELS)) == expected()


def test_bipartite_keeps_the_sides_apart(capsys):
    rng = np.random.default_rng(0)
    users, genres = rng.integers(2, size=(2, 100))
    pairs = rng.integers(100, size=(2, 3000))
    pairs = pairs[:, users[pairs[0]] == genres[pairs[1]]]
    pandas.DataFrame({"userId": pairs[0], "movieId": pairs[1]}).to_csv(
        "edges.csv", index=False
    )
    pandas.Series(genres[:30], name="genre").to_csv(
        "labels.csv", index_label="movie_id"
    )
    found = predict(capsys, "--bipartite")
    assert found["class"].sort_index().tolist() == genres.tolist()
    pandas.Series(users[:30], name="age").to_csv("labels.csv", index_label="id")
    with pytest.raises(ValueError, match="--labelled-side"):
        read(bipartite=True)
    found = predict(capsys, "--bipartite", "--labelled-side=source", "--undirected")
    assert found["class"].sort_index().tolist() == users.tolist()


TASKS = np.array([[node % 2, node % 3 == 0, node < 6] for node in range(1, 13)]).astype(
    int
)
ITEMS = [[name for name, flag in zip("abc", row, strict=True) if flag] for row in TASKS]
FLAGS = pandas.DataFrame(TASKS, pandas.RangeIndex(1, 13, name="node"), list("abc"))


def listed(spell):
    return FLAGS[[]].assign(tags=list(map(spell, ITEMS)))


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (FLAGS.to_csv(), {}),
        (FLAGS.astype(bool).assign(age=range(12)).to_csv(), {"label_column": "a,b,c"}),
        (listed(str).to_csv(), {}),
        (listed(lambda items: "|".join(items) or "[]").to_csv(), {}),
        (listed(lambda items: ", ".join(items) or "[]").to_csv(), {}),
        (saved(listed(list).to_parquet), {}),
        (listed(list).reset_index().to_json(orient="records", lines=True), {}),
        (
            listed(lambda items: items or ["[]"]).explode("tags").to_csv(),
            {"multilabel": True},
        ),
    ],
    ids=range(8),
)
def test_tasks(read_contents, labels, options):
    given = read_contents(EDGES, labels, **options).table.query("status == 'given'")
    found, rows = given.filter(like="p("), given.index.astype(int) - 1
    assert list(found) == ["p(a)", "p(b)", "p(c)"]
    assert len(rows) == 12 and found.to_numpy().tolist() == TASKS[rows].tolist()


def test_classes_that_only_look_like_tasks(read_contents):
    for names in (
        ("Salem, OR", "Salem, MA", "Bend, OR"),
        ("[0, 5]", "[5, 9]", "[9, 20]"),
    ):
        labels = node_rows('{n},"{c}"', "node,label", names=names)
        assert contents(read_contents(EDGES, labels)) == expected(classes=names)
    one_hot = (
        pandas.get_dummies(pandas.Series(CLASSES))
        .add_prefix("is ")
        .to_csv(index_label="node")
    )
    assert contents(read_contents(EDGES, one_hot)) == expected(
        classes=("is 0", "is 1", "is 2")
    )


def test_the_commands_take_tasks(capsys):
    rng = np.random.default_rng(0)
    group, ends = rng.integers(4, size=200), rng.integers(200, size=(2, 6000))
    ends = ends[:, group[ends[0]] == group[ends[1]]]
    pandas.DataFrame({"source": ends[0], "target": ends[1]}).to_csv(
        "edges.csv", index=False
    )
    truth = pandas.DataFrame({"odd": group % 2, "high": group // 2})
    truth[:100].to_csv("labels.csv", index_label="node")
    flags = "--label-column=odd", "--label-column=high"
    found = predict(capsys, *flags).sort_index()
    assert found[["p(odd)", "p(high)"]].round().values.tolist() == truth.values.tolist()
    assert found["class"].fillna("").tolist() == [
        ("", "odd", "high", "odd|high")[g] for g in group
    ]
    command = ["compare", "--edges=edges.csv", "--labels=labels.csv", "--format=json"]
    assert main([*command, *flags, "--labelled=.5", "--methods=auto", "--runs=1"]) == 0
    table = json.loads(capsys.readouterr().out)
    assert table["metric"] == "roc_auc" and table["rows"][0]["scores"][0] > 0.99


PARTS = {
    "part-{:05}-1f3a9c0e-77aa-c000.csv": lambda part: part.to_csv(index=False).encode(),
    "{}.part": lambda part: part.to_csv(index=False, header=False).strip().encode(),
    "part-{}.csv.gz": lambda part: gzip.compress(part.to_csv(index=False).encode()),
    "part.{}.parquet": lambda part: part.to_parquet(),
    "part-{}.json": lambda part: part.to_json(orient="records", lines=True).encode(),
}


@pytest.mark.parametrize("name", PARTS)
def test_a_folder_of_parts(name):
    (folder := Path("parts")).mkdir()
    for extra in ("_SUCCESS", "._SUCCESS.crc", "_metadata"):
        (folder / extra).write_bytes(b"\0")
    for number in range(14):
        part = EDGE_FRAME[4 * number : 4 * number + 4]
        (folder / name.format(number)).write_bytes(PARTS[name](part))
    assert contents(read(folder)) == expected()


def test_a_folder_of_too_many_parts():
    (folder := Path("parts")).mkdir()
    for number in range(10_001):
        (folder / f"part-{number}.csv").write_text("1,2\n")
    with pytest.raises(ValueError, match="10,001 files, and the limit is 10,000"):
        read(folder)


def test_other_folders():
    pandas.DataFrame({"node": CLASSES.keys(), "club": CLASSES.values()}).to_parquet(
        "by_club", partition_cols=["club"]
    )
    assert contents(read(labels="by_club")) == expected()
    (folder := Path("parts")).mkdir()
    (folder / "edges.csv").write_text(EDGES)
    (folder / "nodes.csv").write_text(LABELS)
    assert contents(read(folder, folder)) == expected()
    (folder / "nodes.csv").unlink()
    EDGE_FRAME[["target", "source"]].to_csv(folder / "edges2.csv", index=False)
    with pytest.raises(ValueError, match="different orders"):
        read(folder)


@pytest.mark.parametrize(
    "index",
    [
        pandas.RangeIndex(2, 21, 2),
        pandas.RangeIndex(20, 0, -2, name="who"),
        pandas.Index([*range(3, 12), 1]),
        pandas.Index(list("123456789") + ["15"], name="x"),
    ],
)
def test_parquet_with_any_index(read_contents, index):
    frame = pandas.DataFrame(
        {"label": list("ab") * 5, "size": np.arange(10) / 7}, index
    )
    graph = read_contents(
        EDGES, frame.to_parquet(), frame[["size"]].assign(z=0.5).to_parquet()
    )
    assert contents(graph)[1] == dict(zip(map(str, index), frame.label, strict=True))
    assert graph.features_of(index)[:, 0].tolist() == frame["size"].tolist()
    pairs = EDGE_FRAME.assign(weight=1.0).set_index(["source", "target"]).to_parquet()
    assert contents(read_contents(pairs, LABELS)) == expected()


def test_graphml_that_is_nested_mixed_and_has_a_default_for_all(read_contents):
    text = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
    <key id="c" attr.name="class" attr.type="string"><default>b</default></key>
    <graph edgedefault="directed"><node id="p"><data key="c">a</data></node>
    <node id="q"><graph edgedefault="undirected"><node id="u"/><node id="v"/>
    <edge source="u" target="v"/></graph></node>
    <edge source="p" target="q"/><edge source="p" target="u" directed="false"/>
    </graph></graphml>"""
    pairs, classes = contents(read_contents(text, text))
    assert sorted(map("".join, pairs)) == ["pq", "pu", "up", "uv", "vu"]
    assert classes == {"p": "a", "q": "b", "u": "b", "v": "b"}
    with pytest.raises(ValueError, match="hyperedges"):
        read_contents(
            text.replace("</graph></graphml>", "<hyperedge/></graph></graphml>"), LABELS
        )


def test_gexf_with_attributes_and_mixed_edges(read_contents):
    text = """<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph>
    <attributes class="node"><attribute id="0" title="club" type="string"><default>b</default>
    </attribute></attributes><nodes>
    <node id="1" label="Ann"><attvalues><attvalue for="0" value="a"/>
    </attvalues></node><node id="2" label="Bo"/><node id="3" label="Cy"/></nodes><edges>
    <edge id="0" source="1" target="2"/><edge id="1" source="2" target="3" type="directed"/>
    </edges></graph></gexf>"""
    pairs, classes = contents(read_contents(text, text, label_column="club"))
    assert sorted(map("".join, pairs)) == ["12", "21", "23"]
    assert classes == {"1": "a", "2": "b", "3": "b"}


def test_formulas_without_values_get_a_note(read_contents):
    book = workbook(
        Sheet1=pandas.DataFrame({"node": [1, 2, 3], "label": ["a", '="b"', "b"]})
    )
    assert "1 formulas, the first in B3" in read_contents(EDGES, book).notes[0]
