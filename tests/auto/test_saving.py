"""Saved models, in Python and in the command."""

import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch

import pyg_relprop
from pyg_relprop import AutoPropagate
from pyg_relprop.auto import saving
from pyg_relprop.cli import main

from reference import assert_close, random_graph


def problem(seed, count=400):
    """A threshold, a category and the signs of the links all tell, so trees and metapaths join."""
    rng = np.random.default_rng(seed)
    x = pandas.DataFrame(rng.normal(size=(count, 6)), columns=list("abcdef"))
    x["town"] = rng.choice(["Oslo", "Rome", "Bern"], count)
    y = ((x["a"].abs() < 0.7) & (x["town"] != "Bern")).to_numpy() ^ (
        rng.random(count) < 0.1
    )
    edges = rng.integers(count, size=(2, 3 * count))
    signs = (y[edges[0]] == y[edges[1]]) ^ (rng.random(3 * count) < 0.3)
    return y.astype(int), edges, {"x": x, "edge_attr": signs.astype(float)}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    y, edges, options = problem(0)
    fitted, path = (
        AutoPropagate().fit(y, edges, **options),
        tmp_path_factory.mktemp("m") / "m.relprop",
    )
    fitted.save(path)
    return fitted, path


def test_a_new_process_gives_the_same_scores(saved, tmp_path):
    (fitted, path), (y, edges, options) = saved, problem(1)
    weights = fitted.explain().evidence["weight"]
    assert (
        weights["trees"] > 0
        and weights[weights.index.str.contains("column 0")].sum() > 0
    )
    (tmp_path / "input").write_bytes(pickle.dumps((y, edges, options)))
    program = (
        "import pickle, sys, torch, pyg_relprop\n"
        "y, edges, options = pickle.load(open('input', 'rb'))\n"
        "pickle.load = pickle.loads = torch.load = None\n"
        "model = pyg_relprop.load(sys.argv[1])\n"
        "scores = [model.predict(edges, **options, **k) for k in ({}, dict(y=y, mask=range(99)))]\n"
        "torch.save(scores, 'scores')"
    )
    subprocess.run([sys.executable, "-c", program, path], cwd=tmp_path, check=True)
    alone, helped = torch.load(tmp_path / "scores")
    assert_close(alone, fitted.predict(edges, **options), 1e-6)
    assert_close(helped, fitted.predict(edges, y=y, mask=range(99), **options), 1e-6)


@pytest.mark.parametrize("options", [{"multilabel": True}, {"regression": True}])
def test_tasks_and_values_with_words(tmp_path, options):
    edges, x = random_graph(0, n=200, m=600)[1], torch.rand(200, 500) < 0.03
    y = torch.stack([x[:, :20].any(1), torch.ones(200)], dim=1).float()
    fitted = AutoPropagate(**options).fit(y, edges, range(100), x=x)
    fitted.save(tmp_path / "m")
    scores = pyg_relprop.load(str(tmp_path / "m")).predict(
        edges, x=x, y=y, mask=range(100)
    )
    assert_close(scores, fitted.scores)


def test_the_file_does_not_grow_with_the_graph(tmp_path):
    sizes = []
    for count in (1000, 20_000):
        y, edges, _, _ = random_graph(0, n=count, m=3 * count)
        x = (
            torch.randn(count, 10, generator=torch.manual_seed(0))
            + 2 * torch.eye(10)[y]
        )
        AutoPropagate().fit(y, edges, range(100), x=x).save(tmp_path / "m")
        sizes.append((tmp_path / "m").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0] < 200_000


def test_a_loaded_model_says_what_it_lacks(saved):
    model = pyg_relprop.load(saved[1])
    assert repr(model) == "FittedAutoPropagate(classes=2, features=9)"
    with pytest.raises(AttributeError, match="Call predict"):
        _ = model.scores
    with pytest.raises(ValueError, match="Call predict"):
        model.explain()


def test_a_model_of_version_1_gives_the_scores_that_it_gave(project):
    """It was fitted on ``problem(0, 150)``."""
    model, (y, edges, options) = (
        pyg_relprop.load(project / "tests/stored/model_v1.relprop"),
        problem(1, 150),
    )
    alone, helped = (
        model.predict(edges, **options, **labels)[:6, 1].tolist()
        for labels in ({}, {"y": y, "mask": range(50, 150)})
    )
    assert alone == pytest.approx([0.535, 0.332, 0.454, 0.251, 0.177, 0.438], abs=0.01)
    assert helped == pytest.approx([0.969, 0.893, 0.211, 0.001, 0.065, 0.193], abs=0.01)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_a_newer_file_asks_for_an_upgrade(saved, tmp_path):
    def newer(name, content):
        return (
            json.dumps(json.loads(content) | {"version": 3})
            if name == "model.json"
            else content
        )

    with pytest.raises(ValueError, match="has version 3.*upgrade pyg_relprop"):
        pyg_relprop.load(rewritten(saved[1], tmp_path / "m", newer))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        (b'"record": "model"', b'"record": "os.system"', "os.system"),
        (b'"record": "trees"', b'"record": "Shrubs"', "Shrubs"),
        (b'"smoothing":', b'"polish":', "stack.polish"),
    ],
)
def test_an_unknown_record_is_named(saved, tmp_path, old, new, named):
    path = rewritten(saved[1], tmp_path / "m", lambda _, text: text.replace(old, new))
    with pytest.raises(ValueError, match=f"holds the record '{named}'.*upgrade"):
        pyg_relprop.load(path)


def test_an_older_file_passes_through_each_later_migration(saved, monkeypatch):
    def naming_a_class(name):
        def migrate(content, arrays):
            content[0]["items"]["class_names"].append(name)
            return content

        return migrate

    written = saving.VERSION
    migrations = {written + step: naming_a_class(f"step {step}") for step in (-1, 0, 1)}
    monkeypatch.setattr(saving, "VERSION", written + 2)
    monkeypatch.setattr(saving, "MIGRATIONS", migrations)
    assert pyg_relprop.load(saved[1]).class_names == ["step 0", "step 1"]


def test_a_cut_off_or_damaged_file_is_refused_or_whole(saved, tmp_path):
    content, path = saved[1].read_bytes(), tmp_path / "m"
    for length in np.linspace(50, len(content) - 1, 8).astype(int):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match="cut off or damaged"):
            pyg_relprop.load(path)
    for place in np.random.default_rng(0).integers(len(content), size=25):
        path.write_bytes(
            content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :]
        )
        try:
            pyg_relprop.load(path).save(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:  # The archive has fields that mean nothing here.
            assert path.read_bytes() == content


def test_foreign_files(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("node,class\n")
    torch.save({"weights": torch.ones(3)}, tmp_path / "torch")
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    with zipfile.ZipFile(tmp_path / "other", "w") as archive:
        archive.writestr("model.json", '{"layers": []}')
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a saved model of pyg_relprop"):
            pyg_relprop.load(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_a_file_runs_no_code(saved, tmp_path):
    np.save(
        pickled := io.BytesIO(), np.array([Trap(tmp_path / "ran")]), allow_pickle=True
    )

    def trapped(name, content):
        return pickled.getvalue() if name == "0.npy" else content

    with pytest.raises(ValueError, match="damaged"):
        pyg_relprop.load(rewritten(saved[1], tmp_path / "m", trapped))
    assert not (tmp_path / "ran").exists()


@pytest.fixture
def files(tmp_path, monkeypatch):
    """An old and a new graph, whose files differ in the order of their columns."""
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("old", "new")):
        y, edges, options = problem(seed, 300)
        ids, x = np.array([f"{name}{node}" for node in range(300)]), options["x"]
        links = {
            "from": ids[edges[0]],
            "to": ids[edges[1]],
            "kind": np.where(options["edge_attr"], "friend", "foe"),
        }
        pandas.DataFrame(links).sort_values("kind", ascending=bool(seed)).to_csv(
            f"{name}.csv", index=False
        )
        x.assign(node=ids).iloc[:, :: 1 - 2 * seed].to_csv(
            f"{name}_nodes.csv", index=False
        )
        labels = pandas.DataFrame(
            {
                "node": ids,
                "label": np.where(y, "yes", "no"),
                "worth": 100 * x["b"] + 10 * x["c"],
            }
        )
        labels[np.isin(np.arange(300), edges)].to_csv(f"{name}_labels.csv", index=False)
    return labels.set_index("node")


FIT = (
    "predict --edges old.csv --labels old_labels.csv --features old_nodes.csv "
    "--save-model m.relprop"
)
PREDICT = "predict --model m.relprop --edges new.csv --features new_nodes.csv --output out.csv"


def run(command):
    assert main(command.split()) == 0
    return pandas.read_csv("out.csv", index_col=0)


def test_the_command_saves_and_predicts(files, capsys):
    run(f"{FIT} --label-column label --type-column kind --output out.csv")
    assert pyg_relprop.load("m.relprop").class_names == ["no", "yes"]
    alone = run(PREDICT)
    assert set(alone["status"]) == {"predicted"}
    assert (alone["class"] == files["label"][alone.index]).mean() > 0.8
    some = files[:150].query("label == 'yes'")  # The model's first class is absent.
    some.to_csv("some.csv")
    helped = run(f"{PREDICT} --labels some.csv --label-column label --keep-unmatched")
    assert set(helped["class"][some.index]) == {"yes"}
    assert (helped["status"] == "given").sum() == len(some)
    some.assign(label="maybe").to_csv("some.csv")
    assert main(f"{PREDICT} --labels some.csv --label-column label".split()) == 1
    assert "'maybe', but the model knows only 'no', 'yes'" in capsys.readouterr().err


def test_the_command_saves_a_regression(files):
    run(f"{FIT} --label-column worth --regression --skip-features a --output out.csv")
    found = run(PREDICT)
    assert np.corrcoef(found["value"], files["worth"][found.index])[0, 1] > 0.9
    assert found.eval("lower < value < upper").all()


def test_the_command_gives_the_sets_of_a_saved_model(files):
    run(f"{FIT} --label-column label --output out.csv")
    found = run(f"{PREDICT} --sets --coverage 0.95")
    sets = found["set"].str.split("|")
    holds = [files["label"][node] in names for node, names in sets.items()]
    assert np.mean(holds) > 0.9 and sets.str.len().mean() < 1.9


def test_the_file_does_not_grow_with_ever_new_categories(tmp_path):
    sizes = []
    for count in (2000, 20_000):
        nodes = np.arange(count)
        x = pandas.DataFrame({"visit": [f"v{k if k % 4 else k % 40}" for k in nodes]})
        fitted = AutoPropagate().fit(nodes % 8 // 4, [[0], [1]], range(200), x=x)
        fitted.save(tmp_path / "m")
        sizes.append((tmp_path / "m").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("predict --edges new.csv", "Pass --labels to learn from, or --model"),
        (f"{FIT} --method two-step", "Only auto and auto-features can be saved"),
        (f"{FIT} --output m.relprop", "m.relprop"),
        (FIT.replace("m.relprop", "old.csv"), "--save-model would overwrite the input"),
        (FIT.replace("m.relprop", "absent/m"), "does not exist"),
        (f"{FIT} --sets --regression", "Leave --sets out"),
        (f"{PREDICT} --method auto", "--model predicts without fitting"),
        (f"{PREDICT} --regression", "--regression contradicts the model"),
        ("predict --model m.relprop --edges new.csv", "fitted with node features"),
        (f"{PREDICT} --skip-features town", "lacks the column 'town'"),
        (PREDICT.replace("m.relprop", "new.csv"), "not a saved model"),
    ],
)
def test_the_command_refuses(files, capsys, command, message):
    x = pandas.read_csv("old_nodes.csv")[["a", "town"]][:30]
    AutoPropagate().fit(np.arange(30) % 2, [[0], [1]], x=x).save("m.relprop")
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err


def test_twitch(real_data, tmp_path, monkeypatch):
    """The streamers with even numbers are the old graph, and the others the new one."""
    monkeypatch.chdir(tmp_path)
    edges = pandas.read_csv(real_data / "sources/twitch/musae_DE_edges.csv")
    nodes = pandas.read_csv(real_data / "sources/twitch/musae_DE_target.csv")
    for rest, name in enumerate(("old", "new")):
        (own := edges[(edges % 2 == rest).all(axis=1)]).to_csv(
            f"{name}.csv", index=False
        )
        linked = nodes[nodes["new_id"].isin(own.to_numpy().ravel())]
        linked.drop(columns="mature").to_csv(f"{name}_nodes.csv", index=False)
        linked[["new_id", "mature"]][:900].to_csv(f"{name}_labels.csv", index=False)
    run(f"{FIT} --output out.csv")
    found, truth = run(PREDICT), nodes.set_index("new_id")["mature"]
    assert (found["class"] == truth[found.index]).mean() > truth[
        found.index
    ].mean() + 0.01
