"""Prediction sets keep their coverage: by class, beside a base model and on new graphs."""

import numpy as np
import pytest
import torch

from pyg_relprop import AutoPropagate, load

SEEDS = range(4)
NODES = np.arange(3000)


def graph(seed, shares=(0.47, 0.47, 0.06), signal=1.0):
    rng = np.random.default_rng(seed)
    y = rng.choice(len(shares), 3000, p=shares)
    x = rng.normal(size=(3000, 4)) + signal * np.eye(4)[y]
    return y, rng.integers(3000, size=(2, 6000)), x


def covered(sets, y, part):
    return sets.numpy()[NODES, y][part].mean()


@pytest.mark.parametrize("aside", [False, True])
def test_a_rare_class_is_covered_only_per_class(aside):
    found = []
    for y, edges, x in map(graph, SEEDS):
        fitted = AutoPropagate().fit(y, edges, range(800), x=x)
        labels = {"y": y, "mask": range(800, 1600)} if aside else {}
        both = (
            fitted.prediction_sets(0.9, per_class=k, **labels) for k in (False, True)
        )
        parts = [(NODES >= 1600) & (y == label) for label in range(3)]
        found.append([[covered(sets, y, part) for part in parts] for sets in both])
    pooled, per_class = np.mean(found, 0)
    assert pooled[2] < 0.6 and per_class == pytest.approx([0.9] * 3, abs=0.04)


@pytest.mark.parametrize("signal", [0, 1])
def test_sets_beside_a_base_model(signal):
    found = []
    for seed in SEEDS:
        y, edges, x = graph(seed, (0.5, 0.5), signal)
        base = torch.randn(3000, 2, generator=torch.manual_seed(seed)) + torch.eye(2)[y]
        fitted = AutoPropagate().fit(
            y, edges, range(400), val_mask=range(400, 800), base=base, x=x
        )
        found.append(covered(fitted.prediction_sets(0.95), y, NODES >= 800))
    assert np.mean(found) > 0.93


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_a_class_that_training_lacked_joins_the_sets(seed):
    y, edges, x = graph(seed, (0.4, 0.3, 0.3))
    fitted = AutoPropagate().fit(y, edges, (NODES < 200) & (y < 2), x=x)
    sets = fitted.prediction_sets(0.9, y=y, mask=range(200, 600))
    assert covered(sets, y, NODES >= 600) >= 0.9


def test_a_loaded_model_gives_sets_for_a_new_graph(tmp_path):
    (y, edges, x), (truth, links, new) = graph(0), graph(1)
    AutoPropagate().fit(y, edges, range(1500), x=x).save(tmp_path / "model")
    there = load(tmp_path / "model").on(links, x=new)
    assert covered(there.prediction_sets(0.9), truth, ...) == pytest.approx(
        0.9, abs=0.03
    )
    with pytest.raises(ValueError, match="ask the model that fit returned"):
        there.explain()


def test_a_model_of_version_1_needs_labels_to_calibrate(project):
    y, edges, _ = graph(0)
    there = load(project / "tests/stored/models_v1/links.relprop").on(
        edges, y=y, mask=range(50)
    )
    with pytest.raises(ValueError, match="kept no held-out errors"):
        there.prediction_sets(0.9)
    sets = there.prediction_sets(0.9, y=y, mask=range(50, 1000))
    assert covered(sets, y, NODES >= 1000) > 0.86
