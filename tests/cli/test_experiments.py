"""The protocols and the analyses of relprop compare."""

import io
import json

import pandas
import pytest

from pyg_relprop.cli import main

from small_graphs import featured

FILES = "--edges edges.csv --labels labels.csv --quiet"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = featured(90)
    pandas.DataFrame(data.edge_index.T.numpy(), columns=["source", "target"]).map(
        "n{}".format
    ).to_csv("edges.csv", index=False)
    nodes = pandas.DataFrame({"node": [f"n{i}" for i in range(90)]})
    masks = {
        name: data[name].numpy() for name in ("train_mask", "val_mask", "test_mask")
    }
    nodes.assign(label=["abc"[k] for k in data.y], **masks).to_csv(
        "labels.csv", index=False
    )
    nodes.join(pandas.DataFrame(data.x.numpy(), columns=[*"uvw"])).to_csv(
        "nodes.csv", index=False
    )

    def call(flags, code=0):
        assert main(["compare", *flags.split()]) == code
        return capsys.readouterr()

    return call


def test_analyses_of_a_run_and_of_its_file(command, tmp_path):
    flags = "--methods two-step,majority --output table.json --predictions said.csv"
    out, _ = command(
        f"{FILES} {flags} --against majority --by degree --chart degree.png"
    )
    assert "own splits" in out and "p_value" in out and "go by degree" in out
    said, labels = (
        pandas.read_csv("said.csv"),
        pandas.read_csv("labels.csv", index_col=0),
    )
    assert list(said["label"]) == list(labels["label"][said["node"]])
    assert labels["test_mask"][said.query("part == 'test'")["node"]].all()
    assert (tmp_path / "degree.png").read_bytes().startswith(b"\x89PNG")
    stored = "--load table.json --against majority"
    assert json.loads(command(f"{stored} --format json").out)[0]["p_value"] < 0.01
    assert (
        "uparrow"
        in command(f"{stored} --format latex --digits 2 --columns accuracy").out
    )
    assert "#Params" in command("--load table.json --format ogb").out
    out, err = command("--load table.json --against two-stop", 1)
    assert "two-step" in out and "Nearest: two-step" in err


def test_protocols(command):
    out, err = command(
        f"{FILES} --methods two-step --per-class 2,5 --shift locality --format csv"
    )
    assert list(pandas.read_csv(io.StringIO(out)))[2:6:2] == [
        "2",
        "2 accuracy in distribution",
    ]
    assert "does not use the data's split in the label file" in err
    out, _ = command(f"{FILES} --methods two-step --inductive --edge-noise 0.5")
    assert "own splits, 50% more edges at random, inductive" in out


def test_an_own_network(command, tmp_path):
    (tmp_path / "my_models.py").write_text(
        "from functools import partial\nfrom torch_geometric.nn import GCN\n"
        "Mine = partial(GCN, hidden_channels=4, num_layers=1)\n"
    )
    out, _ = command(
        f"{FILES} --features nodes.csv --methods my_models:Mine --epochs 3 --runs 1"
    )
    assert "Mine" in out and "epochs=3" in out
    assert "Cannot import" in command(f"{FILES} --methods my_models:Yours", 1).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{FILES} --predictions labels.csv", "would overwrite the input"),
        (f"{FILES} --digits 2", "go with --format latex"),
        (f"{FILES} --per-class 2 --labelled 0.1", "--labelled and --per-class"),
        ("--load table.json --shift time", "--shift goes with a new run"),
        ("--load labels.csv", "not a saved comparison"),
    ],
)
def test_refusals(command, flags, message):
    assert message in command(flags, 1).err
