import pytest
import torch

from pyg_relprop import CosinePropagate, OneStepPropagate, TwoStepPropagate, predict


@pytest.mark.parametrize("layer", [OneStepPropagate, TwoStepPropagate, CosinePropagate])
def test_unreached_nodes_get_the_training_majority(layer):
    y = torch.tensor([0, 2, 2, 1, 1, 1, 1])
    mask = torch.arange(7) < 3
    scores = layer()(y, torch.tensor([[0, 1, 3, 4], [1, 2, 4, 5]]), mask)
    assert torch.equal(scores[3:], torch.full((4, 3), 1 / 3))
    assert predict(scores, y, mask).tolist() == [0, 2, 2, 2, 2, 2, 2]
    assert predict(scores, unreached=-1).tolist() == [0, 2, 2, -1, -1, -1, -1]


def test_multilabel():
    scores = torch.tensor([[0.9, 0.2], [0.5, 0.5]])
    y = torch.tensor([[1, 0], [-1, -1]])
    assert predict(scores, y, multilabel=True).tolist() == [[1, 0], [1, 0]]


def test_bad_input():
    with pytest.raises(ValueError, match="unreached=-1"):
        predict(torch.eye(2))
    with pytest.raises(ValueError, match="2 rows"):
        predict(torch.eye(2), torch.tensor([0, 1, 1]))
    with pytest.raises(ValueError, match="finite"):
        predict(torch.eye(2) / 0, unreached=-1)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("multilabel", [False, True])
def test_unreached_nodes_under_the_frequency_prior(dtype, multilabel):
    y, mask = torch.eye(2, dtype=dtype)[[0, 1, 1, 0, 0]], torch.arange(5) < 3
    model = OneStepPropagate(0.5, prior="frequency", multilabel=multilabel)
    scores = model(y, torch.tensor([[0], [3]]), mask)
    classes = predict(scores, y, mask, unreached=-1, multilabel=multilabel)
    assert (classes[4] == -1).all() and (classes[:4] >= 0).all()
