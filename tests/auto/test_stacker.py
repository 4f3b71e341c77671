"""The stacker and the ridge solver, against refits and peers."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from sklearn.linear_model import Ridge, RidgeCV

from pyg_relprop.auto.stacking.stacker import SharedLogistic, cross_fitted, fit_stacker
from pyg_relprop.auto.targets import Truth, fit_target
from pyg_relprop.inputs.labels.targets import read_labels
from pyg_relprop.linalg.ridge import LeftOutRidge

from reference import assert_close, random_graph
from stack import inputs_of

EDGES = random_graph(0)[1]


def test_the_wald_statistic_is_about_the_loss_without_a_learner():
    inputs = inputs_of(torch.arange(3000) % 3, EDGES)
    signal = inputs.labels.held_truth.rows
    noise = torch.randn(3, 3000, 3, generator=torch.manual_seed(0))
    held = {"a": 0.5 * signal + noise[0], "b": 0.2 * signal + noise[1], "c": noise[2]}
    fit = fit_stacker(held, dict.fromkeys(held, 0), inputs)
    for name in held:
        without = fit_stacker(
            held, {other: 0 for other in held if other != name}, inputs
        )
        rise = float((without.losses - fit.losses).sum())
        assert fit.wald[name] == pytest.approx(rise, rel=0.15, abs=0.5)


def test_cross_fitting_takes_away_what_the_stacker_learned_by_heart():
    """Sixty learners of noise explain a good part of 120 labels, but of no others."""
    inputs = inputs_of(torch.arange(120) % 3, EDGES)
    held = dict(enumerate(torch.randn(60, 120, 3, generator=torch.manual_seed(0))))
    fit = fit_stacker(held, dict.fromkeys(held, 0), inputs)
    chances, _ = cross_fitted(held, dict.fromkeys(held, 0), inputs)
    loss = -(chances.log() * inputs.labels.held_truth.rows).sum()
    assert fit.losses.sum() < 0.93 * fit.chance and loss > fit.chance


@pytest.mark.parametrize("width", [1, 6, 60])
@pytest.mark.parametrize("one_strength", [None, 3])
def test_leaving_out_matches_refitting(width, one_strength):
    """Two rows are hidden, so one system is solved in the columns and two in the rows."""
    table = torch.randn(40, width + 2, generator=torch.manual_seed(0)).double()
    rows, targets = table.split([width, 2], 1)
    fit, peer = (
        LeftOutRidge.of(rows, targets, one_strength),
        Ridge(3, fit_intercept=False),
    )
    expected = peer.fit(rows[1:], targets[1:]).predict(rows[:1])
    assert_close(fit.left_out(3)[:1], torch.tensor(expected))
    expected = peer.fit(rows[2:], targets[2:]).coef_
    assert_close(fit.without(torch.arange(40) < 2, 3).T, torch.tensor(expected))


@pytest.mark.parametrize("noise", [0.1, 1, 10])
def test_the_strength_is_the_one_that_leave_one_out_prefers(noise):
    rows, errors = (
        torch.randn(30, 12, generator=torch.manual_seed(0)).double().split(10, 1)
    )
    targets, strengths = rows[:, :2] + noise * errors, np.logspace(-2, 2.5, 10)
    found = LeftOutRidge.of(rows, targets).strongest(strengths)
    assert found == RidgeCV(strengths, fit_intercept=False).fit(rows, targets).alpha_


@pytest.mark.parametrize("has_tasks", [False, True])
def test_the_stacker_is_the_constrained_optimum(has_tasks):
    seed = torch.manual_seed(1)
    targets = torch.eye(3)[torch.randint(3, (50,), generator=seed)].double()
    noise = torch.randn(50, 3, 3, generator=seed).double()
    design = noise + targets[..., None] * torch.tensor([2, -1, -1])
    given = torch.rand(50, 3, generator=seed) < (0.7 if has_tasks else 1)
    modifier = torch.rand(50, 1, generator=seed).double()

    def loss(params):
        weights, slopes, bias = torch.tensor(params).split(3)
        logits = torch.einsum("nck,nk->nc", design, weights + modifier * slopes) + bias
        if has_tasks:
            chances = logits.sigmoid().where(targets > 0, 1 - logits.sigmoid())[given]
        else:
            chances = logits.softmax(1)[targets > 0]
        return ((params - 0.2) ** 2).sum() - float(chances.log().sum())

    expected = minimize(
        loss, np.zeros(9), bounds=3 * [(0, None)] + 6 * [(None, None)]
    ).x
    prior, precision = (torch.full((9,), value).double() for value in (0.2, 2.0))
    target = fit_target(read_labels(targets, multilabel=has_tasks))
    model = SharedLogistic(design.mT, modifier, target, Truth(targets, given))
    found, _ = model.fit(prior, precision, prior)
    assert found[1] == 0 > found[4]
    assert_close(found, torch.tensor(expected), 1e-3)
