import gc
import io
import json
import subprocess
import sys

import pandas
import pytest

from pyg_relprop import cli
from pyg_relprop.cli import arguments, main
from pyg_relprop.datasets.block_pattern import PATTERNS
from pyg_relprop.evaluation.methods import METHODS
from pyg_relprop.paper import experiments


@pytest.fixture
def files(tmp_path):
    left, right = ["007", "=cmd()", "-5", "d"], ["NA", "@x", "g", "h"]
    edges = [f"{a},{b}" for a in left for b in right] + ["far,away"]
    (tmp_path / "edges.csv").write_text("\n".join(["source,target", *edges]))
    (tmp_path / "labels.csv").write_text(
        "node,class\n007,+left\nd,+left\nNA,right\ng,right\n"
    )
    return [
        "--edges",
        str(tmp_path / "edges.csv"),
        "--labels",
        str(tmp_path / "labels.csv"),
    ]


def test_demo(capsys):
    assert main(["demo"]) == 0
    header, *rows = (
        line.split() for line in capsys.readouterr().out.split("\n\n")[1].splitlines()
    )
    table = {
        row[0]: dict(zip(header[1:], map(float, row[1:]), strict=True)) for row in rows
    }
    assert table["mixed"]["cosine"] > 95 and table["mixed"]["label-propagation"] < 60
    assert all(table[name]["auto"] > 95 for name in PATTERNS)
    assert table["faint"]["auto-features"] > table["faint"]["auto"] + 15
    assert table["KarateClub"]["two-step"] > 60


def test_predict(files, tmp_path):
    assert main(["predict", *files, "--output", str(tmp_path / "out.csv")]) == 0
    table = pandas.read_csv(
        tmp_path / "out.csv", dtype=str, keep_default_na=False, index_col="node"
    )
    assert table.loc["007"].tolist() == ["'+left", "1.0", "given"]
    assert table.loc["'=cmd()", "class"] == table.loc["-5", "class"] == "'+left"
    assert (
        table.loc["'@x", "class"] == "right"
        and 0.5 < float(table.loc["h", "confidence"]) < 1
    )
    assert table.loc["far"].tolist() == ["", "", "unreached"]


def test_a_failed_write_keeps_the_old_file(files, tmp_path, monkeypatch):
    (tmp_path / "out.csv").write_text("old")
    before = set(tmp_path.iterdir())

    def fill_disk(path, *_, **__):
        path.write_bytes(b"half")
        raise OSError("No space left")

    monkeypatch.setattr("pathlib.Path.write_text", fill_disk)
    assert main(["predict", *files, "--output", str(tmp_path / "out.csv")]) == 1
    assert (tmp_path / "out.csv").read_text() == "old" and set(
        tmp_path.iterdir()
    ) == before


def test_predict_on_a_snap_file(real_data, tmp_path, capsys):
    (tmp_path / "labels").write_text("0 first\n3980 last\n")
    edges = real_data / "sources/facebook_combined.txt.gz"
    assert (
        main(
            [
                "predict",
                "--edges",
                str(edges),
                "--labels",
                str(tmp_path / "labels"),
                "--method",
                "one-step",
            ]
        )
        == 0
    )
    table = pandas.read_csv(io.StringIO(capsys.readouterr().out), index_col="node")
    assert len(table) == 4039 and table.loc[[1, 4038], "class"].tolist() == [
        "first",
        "last",
    ]


def test_compare_on_files(files, capsys):
    assert (
        main(
            [
                "compare",
                *files,
                "--labelled",
                "0.75",
                "--methods",
                "majority,gcn",
                "--format",
                "json",
            ]
        )
        == 0
    )
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert len(rows[0]["scores"]) == 5 and "features" in rows[1]["note"]


def test_compare_prints_only_the_table(pyg_root, capsys):
    flags = [
        "--dataset",
        "CiteSeer",
        "--root",
        str(pyg_root),
        "--methods",
        "two-step",
        "--format",
        "latex",
    ]
    assert main(["compare", *flags]) == 0
    out = capsys.readouterr().out
    assert out.startswith("% CiteSeer") and out.endswith("\\end{tabular}\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("compare --dataset Corra", "Nearest: Cora"),
        ("compare", "either --dataset"),
        ("compare --dataset cyclic --labelled 10", "'--labelled'"),
        ("compare --dataset cyclic --output nowhere/x.json", "does not exist"),
        ("predict --edges absent --labels absent", "absent: No such file"),
        ("predict --edges e --labels l --output e", "overwrite the input"),
        ("predict --edges e --labels l --method twostep", "Nearest: two-step"),
    ],
)
def test_user_errors_take_one_line(capsys, flags, message):
    assert main(flags.split()) == 1
    out, err = capsys.readouterr()
    assert not out and message in err and err.count("\n") == 1


def test_help_does_not_import_torch():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "pyg_relprop",
        "compare",
        "--help",
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--dataset" in result.stdout and "torch" not in result.stderr


@pytest.mark.parametrize("enabled", [True, False])
def test_the_collector_is_left_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        cli._import_commands.__wrapped__()
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
        gc.unfreeze()


def test_help_lists_every_method():
    assert arguments._METHODS.split(", ") == list(METHODS)


def test_paper(paper_root, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(experiments, "QUICK", experiments.Plan((0.1,), (0.1,), 1))
    flags = [
        "--root",
        str(paper_root),
        "--output",
        str(tmp_path),
        "--networks",
        "foodweb_feeding,hep_th",
    ]
    assert main(["paper", "--quick", "--offline", *flags]) == 0
    assert "Skipped networks: hep_th" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == len(list(tmp_path.glob("*.csv"))) == 6
    real = pandas.read_csv(tmp_path / "real.csv", index_col="method")["accuracy"]
    precision = pandas.read_csv(tmp_path / "precision.csv", index_col="method").query(
        "p == 1"
    )
    assert real["2-step LP"] > real["1-step LP"] + 0.15
    assert precision["precision"].tolist() == pytest.approx(real.tolist())
