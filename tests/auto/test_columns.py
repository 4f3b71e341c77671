"""Tasks and columns of values that differ from each other, and labels that are faulty."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from sklearn.metrics import r2_score, roc_auc_score

from pyg_relprop import AutoPropagate
from pyg_relprop.auto.stacking.columns import OFFSET_PRECISION, fit_offsets
from pyg_relprop.auto.targets import Truth, fit_target
from pyg_relprop.inputs.labels.targets import read_labels
from pyg_relprop.preprocessing.value_scale import fit_scale

from reference import assert_close

SEEDS, NODES, KNOWN = range(4), 600, 200


def sample(seed):
    """Features, and a ring whose order no split follows."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(NODES)
    edges = np.concatenate(
        [[order, np.roll(order, step)] for step in (1, 2, -1, -2)], 1
    )
    return rng, rng.normal(size=(NODES, 4)), edges, np.sin(order.argsort() / 10)


def values_of(y, edges, x):
    return AutoPropagate(regression=True)(y, edges, range(KNOWN), x=x).numpy()[KNOWN:]


@pytest.mark.parametrize("seed", SEEDS)
def test_each_column_does_about_as_well_as_alone(seed):
    rng, x, edges, wave = sample(seed)
    y = np.c_[x[:, 0], wave] + 0.2 * rng.normal(size=(NODES, 2))
    alone = np.array([r2_score(own[KNOWN:], values_of(own, edges, x)) for own in y.T])
    for of_noise in (3, 12):
        wide = np.c_[y, rng.normal(size=(NODES, of_noise))]
        values = values_of(wide, edges, x)
        found = r2_score(wide[KNOWN:], values, multioutput="raw_values")
        assert (found[:2] > alone - 0.07).all() and found[2:].mean() > -0.08


@pytest.mark.parametrize("seed", SEEDS)
def test_each_task_has_its_own_confidence(seed):
    rng, x, edges, wave = sample(seed)
    y = (
        np.c_[x[:, 0] + 0.3 * rng.normal(size=NODES), wave, rng.normal(size=(NODES, 6))]
        > 0
    )
    chances = AutoPropagate(multilabel=True)(y, edges, range(KNOWN), x=x).numpy()
    chances, y = chances[KNOWN:], y[KNOWN:]
    confidence, right = np.maximum(chances, 1 - chances), (chances > 0.5) == y
    assert abs(confidence - right.mean(0)).mean(0).max() < 0.16
    assert abs(confidence.mean(0) - right.mean(0))[:2].max() < 0.08
    assert roc_auc_score(y[:, :2], chances[:, :2]) > 0.93


def test_the_offsets_are_each_columns_constrained_optimum():
    random = torch.manual_seed(0)
    rows = (torch.rand(300, 2, generator=random) < 0.5).double()
    pulls = torch.tensor([[2.0, -1], [-1, 2], [0.5, 0.5]])
    design = torch.randn(300, 3, 2, generator=random) + pulls * (rows[:, None] - 0.5)
    target, weights = (
        fit_target(read_labels(rows, multilabel=True)),
        torch.ones(3).double(),
    )
    truth = Truth(rows, torch.rand(300, 2, generator=random) < 0.8)
    found = fit_offsets(design, design.sum(1), weights, target, truth)
    for column, given in enumerate(truth.given.T):

        def loss(offsets, column=column, given=given):
            logits = design[given, :, column].numpy() @ (1 + offsets[:3]) + offsets[3]
            signs = 2 * rows[given, column].numpy() - 1
            return (
                np.logaddexp(0, -signs * logits).sum()
                + OFFSET_PRECISION * offsets @ offsets / 2
            )

        best = minimize(loss, np.zeros(4), bounds=3 * [(-1, None)] + [(None, None)]).x
        assert_close(found.weights[:, column], torch.tensor(best[:3]), 0.03)
    assert found.weights[1, 0] == found.weights[0, 1] == -1


@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize(
    "wild", [[-999, -999], [-999, 1e4, 1e9], [9999] * 6, [-999, -999, -9999, 500]]
)
def test_several_wild_labels_are_tamed_and_mentioned(seed, wild):
    rng, x, edges, _ = sample(seed)
    y = x[:, 0] + 0.3 * rng.normal(size=NODES)
    y[: len(wild)] = wild
    with pytest.warns(
        UserWarning, match=f"{len(wild)} of the labels, such as {wild[0]},"
    ):
        assert r2_score(y[KNOWN:], values_of(y, edges, x)) > 0.8


def test_a_code_among_ratings_is_wild():
    rng, x, edges, _ = sample(0)
    y = (x[:, 0] + 3).round().clip(1, 5)
    y[:3] = -999
    with pytest.warns(UserWarning, match="3 of the labels"):
        assert r2_score(y[KNOWN:], values_of(y, edges, x)) > 0.8


@pytest.mark.parametrize(
    "spoil", [np.exp, lambda y: np.where(y > 1.5, 100 + y, 0), lambda y: 1.0 * (y > 2)]
)
def test_heavy_tails_and_rare_values_among_zeros_are_not_wild(spoil):
    for seed in range(20):
        y = torch.tensor(spoil(np.random.default_rng(seed).normal(size=KNOWN)))
        scale = fit_scale(y)
        assert (scale.low, scale.high) == (y.min(), y.max())


def test_one_training_class_gets_a_warning():
    with pytest.warns(UserWarning, match="All training labels are of class 2"):
        scores = AutoPropagate()([2, 2, 0, 1], [[0, 1], [2, 3]], [0, 1])
    assert scores.argmax(1).tolist() == [2] * 4
