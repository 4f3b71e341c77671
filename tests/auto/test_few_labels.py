"""With very few labels, or misleading features, the stack is not behind its own parts."""

import numpy as np
import pytest
import scipy.sparse
import torch

from pyg_relprop import AutoPropagate, TwoStepPropagate
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy


def draw(y, count, seed):
    order = np.random.default_rng([2027, seed]).permutation(len(y))
    y = np.asarray(y)
    chosen = [order[y[order] == label][:count] for label in range(y.max() + 1)]
    return torch.from_numpy(np.isin(np.arange(len(y)), np.concatenate(chosen)))


def over_draws(method, y, edges, count, draws=5, **options):
    """The mean accuracy and the mean confidence."""
    found = []
    for train in (draw(y, count, seed) for seed in range(draws)):
        scores = method(y, edges, train, **options)
        found.append(
            (accuracy(scores, y, ~train), float(scores[~train].amax(1).mean()))
        )
    return np.mean(found, 0)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("pattern", ["assortative", "cyclic", "disassortative"])
def test_features_of_noise_leave_it_at_two_step_or_better(pattern, count):
    data = BlockPattern(pattern)[0]
    given, x = (
        (data.y, data.edge_index, count),
        torch.randn(1000, 16, generator=torch.manual_seed(0)),
    )
    peer = over_draws(TwoStepPropagate(0.9, 2), *given)[0]
    assert over_draws(AutoPropagate(), *given, x=x)[0] > peer - 0.03


@pytest.mark.parametrize("form", ["codes", "one-hot", "standardised", "sparse"])
def test_attributes_that_friends_share_do_not_pass_for_the_class(form):
    """Nodes link within their class, and also within each of three unrelated groupings."""
    stream, count = np.random.default_rng(0), 600
    traits = stream.integers([3, 8, 8, 8], size=(count, 4))
    chance = (traits[:, None] == traits) @ [0.05, 0.02, 0.02, 0.02]
    edges = np.stack((stream.random((count, count)) < chance).nonzero())
    flags = np.eye(8)[traits[:, 1:]].reshape(count, -1)
    x = {
        "codes": traits[:, 1:],
        "one-hot": flags,
        "standardised": (flags - flags.mean(0)) / flags.std(0),
        "sparse": scipy.sparse.csr_array(flags),
    }[form]
    given = traits[:, 0], edges, 1
    of_links = over_draws(AutoPropagate(), *given)[0]
    assert over_draws(AutoPropagate(), *given, x=x)[0] > of_links - 0.02 > 0.9


def test_the_year_at_amherst_is_not_lost_to_the_major_and_the_dormitory(real_data):
    z = np.load(real_data / "featured/amherst41.npz")
    _, *others, year, _ = np.sort(z["x_indices"].reshape(-1, 6), 1).T
    x = np.eye(year.min())[others].sum(0)
    common = np.flatnonzero(np.bincount(year) > 100)
    common = common[common > year.min()]  # The first column marks an unknown year.
    y = np.where(np.isin(year, common), np.searchsorted(common, year), -1)
    given = y, z["edge_index"], 1
    peer = over_draws(TwoStepPropagate(0.9, 2), *given)[0]
    assert over_draws(AutoPropagate(), *given, x=x)[0] > peer - 0.02 > 0.45


def test_features_tell_with_five_labels_where_the_links_are_noise():
    y, seed = torch.arange(900) % 3, torch.manual_seed(0)
    x = torch.randn(900, 8, generator=seed) + 4 * torch.eye(8)[y]
    edges = torch.randint(900, (2, 3000), generator=seed)
    assert over_draws(AutoPropagate(), y, edges, 5, x=x)[0] > 0.9


def test_self_training_gains_on_cora_and_knows_how_sure_to_be(real_data):
    z = np.load(real_data / "featured/cora.npz")
    x = scipy.sparse.csr_array(
        (z["x_data"], z["x_indices"], z["x_indptr"]), z["x_shape"]
    )
    right, confidence = over_draws(AutoPropagate(), z["y"], z["edge_index"], 1, x=x)
    layer = AutoPropagate(exclude="self-training")
    assert right > over_draws(layer, z["y"], z["edge_index"], 1, x=x)[0] + 0.02 > 0.55
    assert confidence == pytest.approx(right, abs=0.08)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pattern", ["assortative", "cyclic"])
def test_validation_labels_rescue_from_an_overfitted_models_logits(pattern, seed):
    data, nodes = BlockPattern(pattern, ratio=0.3, seed=seed)[0], torch.arange(1000)
    train, val, test = nodes < 200, (nodes >= 200) & (nodes < 400), nodes >= 400
    said = torch.randint(3, (1000,), generator=torch.manual_seed(seed)).where(
        ~train, data.y
    )
    given = data.y.where(~test, -1), data.edge_index, train
    with pytest.warns(UserWarning, match="far better than the validation labels"):
        scores = AutoPropagate()(*given, x=8 * torch.eye(3)[said], val_mask=val)
    alone = AutoPropagate()(*given, val_mask=val)
    assert accuracy(scores, data.y, test) > accuracy(alone, data.y, test) - 0.01 > 0.6


def test_two_step_is_a_finished_candidate(tmp_path):
    """The other learners know nothing."""
    data = BlockPattern("assortative")[0]
    others = ["nearby labels", "shared neighbours", "weak patterns", "role"]
    others += ["shared targets", "shared sources"]
    layer, train = (
        AutoPropagate(exclude=[*others, "neighbours' features"], rounds=0),
        range(90),
    )
    x = torch.randn(1000, 4, generator=torch.manual_seed(0))
    fitted = layer.fit(data.y, data.edge_index, train, x=x, val_mask=range(90, 200))
    assert list(fitted.settings["stacks"]["usual"]["learners"]) == ["two-step"]
    expected = TwoStepPropagate(0.9, 2)(data.y, data.edge_index, train).argmax(1)
    assert (fitted.scores.argmax(1) == expected).float().mean() > 0.95


@pytest.mark.parametrize("count", [3000, 30_000])
def test_a_star(count):
    edges = torch.stack(
        [torch.zeros(count - 1, dtype=torch.long), torch.arange(1, count)]
    )
    assert (
        AutoPropagate()
        .fit(torch.arange(count) % 2, edges, range(200))
        .scores.isfinite()
        .all()
    )
