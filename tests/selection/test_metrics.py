from functools import partial

import pandas
import pytest
import torch

from pyg_relprop.evaluation import accuracy, macro_f1, precision_at, roc_auc
from pyg_relprop.selection.metrics import calibration_error

from reference import TORCH_STATES, random_graph

POSITIVE = torch.tensor([0.95, 0.85, 0.35, 0.45, 0.99])
SCORES = torch.stack([1 - POSITIVE, POSITIVE], 1)
Y = torch.tensor([1, 0, 0, 0, -1])


@pytest.mark.parametrize("y", [Y, Y[:, None], torch.where(Y < 0, torch.nan, Y)])
def test_values_worked_by_hand(y):
    assert accuracy(SCORES, y) == accuracy(SCORES.argmax(1), y) == 0.75
    assert accuracy(SCORES, y, torch.tensor([0, 1, 4])) == 0.5
    assert macro_f1(SCORES, y) == pytest.approx((2 / 3 + 4 / 5) / 2)
    assert roc_auc(SCORES, y) == 1
    assert [precision_at(SCORES, y, p=p) for p in (0.25, 0.5, 1)] == [1, 0.5, 0.75]
    assert calibration_error(SCORES, y) == pytest.approx(
        (0.05 + 0.85 + 0.35 + 0.45) / 4
    )


def test_precision_ignores_the_order_of_ties():
    assert (
        precision_at(torch.full((4, 2), 0.5), torch.tensor([0, 0, 1, 1]), p=0.5) == 0.5
    )


def test_roc_auc_averages_the_tasks_that_have_both_values():
    y = torch.stack([Y, torch.tensor([1, 1, 1, 0, 0]), torch.ones(5)], 1)
    assert roc_auc(POSITIVE[:, None].repeat(1, 3), y) == pytest.approx((1 + 2 / 6) / 2)
    with pytest.raises(ValueError, match="two classes"):
        roc_auc(SCORES, torch.zeros(5))


@pytest.mark.parametrize(
    "metric", [accuracy, macro_f1, roc_auc, partial(precision_at, p=0.5)]
)
def test_one_hot_rows_and_containers(metric):
    y, _, mask, _ = random_graph(0)
    scores = torch.rand(40, 3, generator=torch.manual_seed(0))
    expected = metric(scores, y, mask)
    assert metric(scores, torch.eye(3)[y], mask) == expected
    assert metric(scores.numpy(), y.tolist(), pandas.Series(mask)) == expected
    with pytest.warns(UserWarning, match="multilabel=True"):
        assert metric(scores, torch.eye(3)[y] * mask[:, None]) == expected
    for state in TORCH_STATES.values():
        with state():
            assert metric(scores, y, mask) == expected


def test_tasks_can_be_declared():
    y = torch.eye(3)
    assert accuracy(y.roll(1, 0), y) == 0
    assert accuracy(y.roll(1, 0), y, multilabel=True) == pytest.approx(1 / 3)


def test_minus_one_as_a_class_warns():
    with pytest.warns(UserWarning, match="-1 mean unknown"):
        accuracy(SCORES, [1, -1, -1, 1, -1])
