"""Models that a release saved give the scores that they gave. See stored/README.md."""

import json
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch
from torch_geometric.data import HeteroData

from pyg_relprop import load
from pyg_relprop.auto import saving
from pyg_relprop.cli import main
from pyg_relprop.utils import records

FOLDER = Path(__file__).parent.parent / "stored/models_v1"
LEAST_WEIGHT = 0.05  # Of a learner, for a change in it to show in the scores.


def assert_same_scores(found, expected):
    """Processors round differently, which can take a few nodes across a tree's threshold."""
    np.testing.assert_allclose(found, expected, atol=0.01, rtol=0, strict=True)
    assert np.isclose(found, expected, atol=2e-4, rtol=0, equal_nan=True).mean() > 0.98


@pytest.mark.parametrize(
    "path",
    sorted(FOLDER.parent.glob("models_v*/*.pt")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_model_gives_its_scores_also_when_it_is_saved_again(path, tmp_path):
    stored = torch.load(path, weights_only=True)
    graph, scores = stored["graph"], stored["scores"]
    if "hetero" in graph:
        graph = {"edge_index": HeteroData(graph["hetero"])}
    if isinstance(graph.get("x"), dict):
        graph["x"] = pandas.DataFrame(graph["x"])
    model = load(path.with_suffix(".relprop"))
    model.save(tmp_path / "again")
    for found, expected in (
        (model.predict(**graph), "without labels"),
        (model.predict(**graph, **stored["labels"]), "with labels"),
        (load(tmp_path / "again").predict(**graph, **stored["labels"]), "with labels"),
    ):
        assert_same_scores(found.numpy(), scores[expected].numpy())


@pytest.mark.parametrize("result", ["with_labels", "without_labels"])
@pytest.mark.parametrize("name", ["command", "command_bipartite"])
def test_a_model_of_the_command_gives_its_table(name, result, tmp_path):
    files = {path.stem: path for path in (FOLDER / name).glob("*.csv")}
    roles = {"edges", "features", "labels" * (result == "with_labels")} & files.keys()
    flags = [f"--{role}={files[role]}" for role in roles]
    flags += [f"--model={FOLDER / name}.relprop", f"--output={tmp_path / 'out.csv'}"]
    assert main(["predict", *flags]) == 0
    expected = pandas.read_csv(files[result], index_col="node")
    found = pandas.read_csv(tmp_path / "out.csv", index_col="node")
    assert sorted(found.index) == sorted(expected.index)
    found, text = found.loc[expected.index, expected.columns], ["class", "status"]
    pandas.testing.assert_frame_equal(found[text], expected[text])
    assert_same_scores(*(table.drop(columns=text) for table in (found, expected)))


def stored_records():
    """The name and the fields of every record in the files."""
    found = []

    def note(item):
        if "record" in item:
            found.append((item["record"], item["items"]))
        return item

    for path in FOLDER.glob("*.relprop"):
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("model.json"), object_hook=note)
        assert (manifest["version"], manifest["written_by"]) == (1, "0.4.0")
    return found


def test_the_models_hold_every_record_class_of_version_1():
    assert len({name for name, _ in stored_records()}) == 62


def test_every_learner_has_a_say_in_some_scores():
    weighted, every = set(), set()
    for name, stack in stored_records():
        if name != "Stack" or not stack["rounds"]:
            continue
        rounds = [stored["items"] for stored in stack["rounds"]]
        weights = rounds[-1]["stacker"]["items"]["weights"]["items"]
        for fitted in (fitted for stored in rounds for fitted in stored["learners"]):
            learner = fitted["items"]["learner"]
            every.add(learner["record"])
            weight = weights.get(learner["items"]["name"], 0)
            if weight * stack["inverse_temperature"] > LEAST_WEIGHT:
                weighted.add(learner["record"])
    assert weighted == every


def test_every_older_version_has_a_migration():
    assert set(saving.MIGRATIONS) == set(range(1, saving.VERSION))


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.relprop")), ids=lambda p: p.stem)
def test_the_migration_leaves_no_constant_of_a_prediction_to_a_default(path):
    """The fields that it may leave out are read by a fit alone, or by another kind of row."""
    allowed = {
        "feature ridge": {"restart", "steps", "short_rows"},
        "graph kernel ridge": {"side", "self_weight", "power"},
        "path ridge": {"power", "few_features", "most_ends", "most_labels"},
        "linear model": {"strength"},
        "model": {"calibration"},  # Version 1 kept no held-out errors.
        "signature": {"base_names", "is_weighted"},  # They only check the input.
    }

    def check(item):
        if "record" in item:
            known = fields(records._KINDS[item["record"]])
            lacking = {k.name for k in known if k.default is not None} - {
                *item["items"]
            }
            assert lacking <= {
                "homophily",
                "keeps_scale",
                *allowed.get(item["record"], ()),
            }
        return item

    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("model.json"))
        places = range(manifest["arrays"])
        arrays = [np.load(archive.open(f"{place}.npy")) for place in places]
    migrated = saving.MIGRATIONS[1](manifest["content"], arrays)
    json.loads(json.dumps(migrated), object_hook=check)
