"""`relprop predict` and `compare` on users' files: streams, features and output."""

import gzip
import io
import json
import os
import sys

import numpy as np
import pandas
import pytest

from pyg_relprop.cli import main

from user_graph import EDGES, LABELS, edge_rows, node_rows

PREDICT = ["predict", "--edges", "edges.csv", "--labels", "labels.csv"]
FORMULAS = "=1+1", "@b", "c"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text(EDGES)
    (tmp_path / "labels.csv").write_text(LABELS)
    return tmp_path


def test_standard_input(capsys, monkeypatch):
    assert main(PREDICT) == 0
    from_file = capsys.readouterr().out
    packed = io.BytesIO(gzip.compress(EDGES.encode()))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(packed))
    assert main([*PREDICT, "--edges", "-", "--output", "-"]) == 0
    assert capsys.readouterr().out == from_file
    assert main([*PREDICT, "--edges", "-", "--labels", "-"]) == 1
    assert "Only one file" in capsys.readouterr().err


def test_features_decide_where_links_say_nothing(folder, capsys):
    rng = np.random.default_rng(0)
    y, ends = rng.integers(2, size=300), rng.integers(299, size=(2, 1500))
    table = pandas.DataFrame({"size": y + rng.normal(0, 0.2, 300)})
    table["town"] = rng.choice(["Ulm", "Bonn", ""], 300)
    table.to_csv("x.csv", index_label="node")
    pandas.DataFrame({"source": ends[0], "target": ends[1]}).to_csv("edges.csv")
    pandas.Series(y[:100], name="label").to_csv("labels.csv", index_label="node")
    flags = ["--features", "x.csv", "--keep-unmatched"]

    assert main(PREDICT + flags) == 0
    found = pandas.read_csv(io.StringIO(capsys.readouterr().out), index_col="node")
    assert (found["class"] == y[found.index]).mean() > 0.95
    assert found.loc[299, "status"] == "no label near"  # It has features, but no edge.

    assert (
        main(["compare", *PREDICT[1:], *flags, "--labelled=.5", "--format=json"]) == 0
    )
    rows = json.loads(capsys.readouterr().out)["rows"]
    means = {row["method"]: np.mean(row["scores"]) for row in rows}
    assert means["auto-features"] > 0.9 > 0.7 > means["auto"]


@pytest.mark.parametrize(
    ("name", "flags", "read", "guard"),
    [
        ("out.csv", [], pandas.read_csv, "'"),
        ("out", ["--no-guard"], pandas.read_csv, ""),
        ("out.TSV", [], pandas.read_table, "'"),
        ("out.xlsx", [], pandas.read_excel, ""),
        ("out.parquet", [], pandas.read_parquet, ""),
        ("out.json", [], pandas.read_json, ""),
    ],
)
def test_the_suffix_decides_the_format(folder, name, flags, read, guard):
    (folder / "edges.csv").write_text(edge_rows("n{a},n{b}", "from,to") + "far,away")
    (folder / "labels.csv").write_text(node_rows("n{n},{c}", names=FORMULAS))
    assert main([*PREDICT, "--output", name, *flags]) == 0
    table = read(name).set_index("node")
    assert table.loc["n3"].tolist() == [f"{guard}=1+1", 1, "given"]
    assert table.loc["far"].isna().tolist() == [True, True, False]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Unix modes and /proc")
def test_permissions(folder, capsys):
    for mode in (0o600, 0o664):
        (folder / "out.csv").touch()
        (folder / "out.csv").chmod(mode)
        assert main([*PREDICT, "--output", "out.csv"]) == 0
        assert (folder / "out.csv").stat().st_mode & 0o777 == mode
    assert main([*PREDICT, "--output", "new.csv"]) == 0
    assert os.stat("new.csv").st_mode == os.stat("edges.csv").st_mode
    # Not even root can write here, and the absent input shows that nothing was read.
    for command in ("predict", "compare"):
        assert main([command, "--edges=no", "--labels=no", "--output=/proc/x.csv"]) == 1
        assert "Cannot write /proc/x.csv" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--edges absent --output out.xls", "End it in one of"),
        ("--method gcn", "Pass --features"),
        ("--features x.csv --output x.csv", "overwrite the input"),
        ("--unknown 0,1 --unknown 2", "holds no label"),
    ],
)
def test_refusals(capsys, flags, message):
    assert main(PREDICT + flags.split()) == 1
    assert message in capsys.readouterr().err
