"""--type-column and --edge-features, in each kind of file that can hold them."""

import io

import networkx
import numpy as np
import pandas
import pytest

from pyg_relprop.cli import main

import command
from user_graph import EDGE_FRAME, LABELS, PAIRS, contents, expected

KINDS = [("is paid by", "it's, like", "x")[i % 3] for i in range(len(PAIRS))]
FRAME = EDGE_FRAME.assign(kind=KINDS, amount=np.arange(len(PAIRS)) + 0.5)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "labels.csv").write_text(LABELS)
    return tmp_path


def read(path, **options):
    return command.read(path, path.with_name("labels.csv"), **options)


def records(named):
    """Each edge's ends, type and features."""
    rows = zip(named.pairs, named.edge_types, named.edge_features.tolist(), strict=True)
    return sorted((*pair, kind, *values) for pair, kind, values in rows)


def graph():
    return networkx.from_pandas_edgelist(
        FRAME, edge_attr=True, create_using=networkx.DiGraph
    )


WRITERS = {
    "e.csv": lambda path: FRAME.to_csv(path, index=False),
    "shuffled.csv": lambda path: FRAME.iloc[:, [3, 2, 0, 1]].to_csv(
        path, sep=";", decimal=","
    ),
    "e.parquet": FRAME.to_parquet,
    "e.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "e.graphml": lambda path: networkx.write_graphml(graph(), path),
    "e.edgelist": lambda path: networkx.write_edgelist(graph(), path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_types_and_features_stay_with_their_edges(folder, name):
    WRITERS[name](folder / name)
    found = records(read(folder / name, type_column="kind", edge_features=["amount"]))
    wanted = FRAME.astype({"source": str, "target": str}).sort_values(
        ["source", "target"]
    )
    assert [(a, b, amount) for a, b, _, amount in found] == list(
        zip(wanted.source, wanted.target, wanted.amount, strict=True)
    )
    assert (
        len({(row[2], kind) for row, kind in zip(found, wanted.kind, strict=True)}) == 3
    )
    assert len({row[2] for row in found}) == 3


def test_sif_has_its_types_in_the_second_column(folder):
    lines = [f"{a} {'pp' if a < b else 'pd'} {b}\n" for a, b in PAIRS]
    (path := folder / "e.sif").write_text("".join(lines))
    named = read(path, type_column="2")
    assert contents(named) == expected()
    assert named.edge_types == [int(a > b) for a, b in PAIRS]


def test_categories_gaps_and_a_weight_that_is_a_feature_too(folder):
    frame = FRAME.assign(code=[7, 9] * (len(PAIRS) // 2), size=FRAME.amount)
    frame.loc[0, "size"] = np.nan
    frame.to_csv(path := folder / "e.csv", index=False)
    names = ["amount", "size", "kind", "code"]
    found = read(
        path, weight_column="amount", edge_features=names, categorical=["code"]
    )
    flags = [pandas.get_dummies(pandas.factorize(frame[name])[0]) for name in names[2:]]
    wanted = np.hstack([frame[names[:2]], *flags]).astype(float)
    np.testing.assert_array_equal(found.edge_features, wanted)
    assert found.weights == frame.amount.tolist()


def test_undirected_mirrors_each_edge_once(folder):
    back = FRAME.rename(columns={"source": "target", "target": "source"})
    options = {"type_column": "kind", "edge_features": ["amount"]}
    pandas.concat([FRAME, back]).to_csv(whole := folder / "whole.csv", index=False)
    pandas.concat([FRAME, back[:9]]).to_csv(part := folder / "part.csv", index=False)
    named = read(part, undirected=True, **options)
    assert records(named) == records(read(whole, **options))
    assert set(named.pairs) == {pair[::-1] for pair in named.pairs}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("e.csv", {"type_column": "sort"}, "no column 'sort'. Choose from"),
        ("e.csv", {"edge_features": ["amount", "fee"]}, "no column 'fee'"),
        ("e.csv", {"source_column": "1", "edge_features": ["source"]}, "a node in"),
        ("e.edgelist", {"type_column": "sort"}, "Check --type-column"),
        ("e.edgelist", {"edge_features": ["fee"]}, "Check --edge-features"),
    ],
)
def test_wrong_names(folder, name, options, message):
    WRITERS[name](folder / name)
    with pytest.raises(ValueError, match=message):
        read(folder / name, **options)


@pytest.mark.parametrize("flag", ["--type-column=sign", "--edge-features=rating"])
def test_the_command_learns_from_them(capsys, flag):
    rng = np.random.default_rng(0)
    y, (source, target) = rng.integers(2, size=300), rng.integers(300, size=(2, 2000))
    is_alike = y[source] == y[target]
    frame = pandas.DataFrame({"source": source, "target": target})
    frame["sign"] = np.where(is_alike, "trusts", "blocks")
    frame["rating"] = is_alike + rng.random(2000) / 2
    frame.to_csv("e.csv", index=False)
    pandas.Series(y[:100], name="label").to_csv("labels.csv", index_label="node")
    files = ["--edges=e.csv", "--labels=labels.csv", flag]

    assert main(["predict", *files]) == 0
    found = pandas.read_csv(io.StringIO(capsys.readouterr().out), index_col="node")
    assert (found["class"] == y[found.index]).mean() > 0.97
    assert main(["predict", *files, "--method=one-step"]) == 0
    assert "one-step does not use the" in capsys.readouterr().err
    assert main(["compare", *files, "--runs=1", "--labelled=.5"]) == 0
    assert "of e.csv went to auto" in capsys.readouterr().out
    assert main(["compare", "--dataset=cyclic", flag]) == 1
    assert "goes with --edges" in capsys.readouterr().err
