"""The two gated learners: when they are tried, and what they add."""

import numpy as np
import pytest
import scipy.sparse
import torch
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import average_precision_score, r2_score

from pyg_relprop import AutoPropagate, load
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.utils.torch_state import untraced

from reference import TORCH_STATES, assert_close, random_graph
from stack import scores_alone, train_with, ungated

BASIC = "own features", "nearby labels"


def phrases(pairs=1500):
    """A head, and a word whose class follows from both. The classes beat each other in a
    circle, so no sum of what the two say can pick the right one."""
    seed = torch.manual_seed(0)
    head, word = (torch.randint(count, (pairs,), generator=seed) for count in (2, 3))
    y = torch.cat([head, 2 + (word + head) % 3])
    x = torch.eye(5)[torch.cat([head, 2 + word])]
    x += 0.1 * torch.randn(x.shape, generator=seed)
    return y, torch.arange(2 * pairs).view(2, -1), x


def thresholds(count=1500):
    """A window in one column decides, if another is high. Thirty more are noise."""
    x = torch.randn(count, 32, generator=torch.manual_seed(0))
    y = ((x[:, 3].abs() < 0.7) & (x[:, 20] > 0)).long()
    return y, random_graph(0, n=count, m=3 * count)[1], x


def test_a_node_and_its_neighbour_decide_together():
    (y, edges, x), mask = phrases(), torch.arange(3000) % 2 == 0
    assert accuracy(AutoPropagate()(y, edges, mask, x=x), y, ~mask) > 0.98
    mask = torch.rand(3000, generator=torch.manual_seed(1)) < 0.5

    def right(*names):
        return accuracy(
            train_with([*BASIC, *names], y, edges, mask, x=x).scores, y, ~mask
        )

    assert right("link pattern", "in context") > 0.98
    assert right("link pattern") < 0.9


def test_more_labels_are_held_out_where_a_context_may_learn_from_them():
    y, edges, x = phrases(4000)
    without, with_features = (
        len(train_with(["nearby labels"], y, edges, x=own).stacking.inputs.labels.held)
        for own in (None, x)
    )
    assert (without, with_features) == (4000, 8000)


@pytest.mark.parametrize(("count", "folds"), [(100_000, 1), (1500, 20)])
def test_no_label_returns_to_its_node(count, folds):
    """The labels are noise, and the features tell every node from all others."""
    y, edges, _, _ = random_graph(0, n=count, m=count, classes=2)
    x = torch.randn(count, 8, generator=torch.manual_seed(0))
    learners = [
        "nearby labels",
        ungated("in context", strengths=(0.03,)),
        ungated("trees", most_labels=1000),
    ]
    training = train_with(learners, y, edges, x=x)
    assert training.stacking.inputs.labels.num_folds == folds
    alone = scores_alone(training)
    assert (
        max(alone["kept in context"], alone["kept trees"]) < 0.54
    )  # Three standard errors of luck.


def test_nothing_expensive_is_fitted_where_a_plain_model_is_right():
    seed, y = torch.manual_seed(0), torch.arange(1500) % 2
    x = torch.randn(1500, 6, generator=seed) + 0.5 * y[:, None]
    edges = random_graph(0, n=1500, m=4000)[1]
    for name, count in (("in context", 1200), ("trees", 200)):
        assert (
            name
            not in AutoPropagate().explain(y, edges, range(count), x=x).evidence.index
        )


@pytest.fixture(scope="module")
def cut():
    y, edges, x = thresholds()
    return AutoPropagate()(y, edges, torch.arange(500), x=x)


def test_thresholds_are_found_as_by_plain_boosting(cut):
    y, _, x = thresholds()
    peer = HistGradientBoostingClassifier(max_iter=30).fit(x[:500], y[:500])
    assert (
        accuracy(cut, y, torch.arange(500, 1500)) > peer.score(x[500:], y[500:]) - 0.015
    )


def test_trees_see_no_other_labels_and_no_units(cut):
    y, edges, x = thresholds()
    y[500:] = 1 - y[500:]
    assert AutoPropagate()(y, edges, torch.arange(500), x=x).equal(cut)
    units = 10.0 ** torch.linspace(-200, 200, 32, dtype=torch.float64)
    assert_close(AutoPropagate()(y, edges, torch.arange(500), x=x * units), cut, 0.05)


def test_torch_state_changes_nothing():
    (y, edges, x), mask = phrases(200), torch.arange(0, 400, 2)
    learners = [
        *BASIC,
        ungated("in context"),
        ungated("trees", most_groups=2),
    ]
    expected = train_with(learners, y, edges, mask, x=x).scores
    for state in TORCH_STATES.values():
        with state():
            scores = untraced(train_with)(learners, y, edges, mask, x=x).scores
        assert_close(scores, expected)


def test_trees_read_the_highest_value_among_the_neighbours():
    _, edges, x = thresholds()
    both = torch.cat([edges, edges.flip(0)], dim=1)
    y = (
        torch.zeros(1500).scatter_reduce(0, both[0], x[both[1], 0], "amax") > 1.2
    ).long()
    scores = train_with(
        [*BASIC, "trees"], y, both, torch.arange(500), x=x[:, :4]
    ).scores
    assert accuracy(scores, y, torch.arange(500, 1500)) > 0.97


def test_trees_fit_tasks_with_gaps():
    y, edges, x = thresholds()
    tasks = torch.stack([y, x[:, 0].abs() > 1, 0 * y], dim=1).float()
    shown = tasks.clone()
    shown[::3, 1], x[::7, 5], x[:500, 6] = torch.nan, torch.nan, torch.nan
    scores = AutoPropagate(multilabel=True)(shown, edges, torch.arange(500), x=x)
    assert roc_auc(scores[:, :2], tasks[:, :2], torch.arange(500, 1500)) > 0.98
    assert scores[:, 2].max() < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_links_of_noise_do_not_drown_the_columns(seed):
    """The class follows from three columns. The summaries outnumber them by far."""
    x = np.random.default_rng(seed).integers(6, size=(1200, 8)).astype(float)
    y = (x[:, 0] + 2 * (x[:, 1] > 2) + (x[:, 2] > 4)).astype(int) % 5
    edges = random_graph(seed, n=1200, m=3600)[1]
    scores = AutoPropagate()(y, edges, torch.arange(400), x=x)
    peer = RandomForestClassifier(max_features=0.5, random_state=0)
    expected = peer.fit(x[:400], y[:400]).score(x[400:], y[400:])
    assert accuracy(scores, y, torch.arange(400, 1200)) > expected - 0.02


def test_excluding_the_trees_leaves_none():
    y, edges, x = thresholds()

    def tried(*names):
        found = AutoPropagate(exclude=names).explain(y, edges, range(500), x=x[:, :21])
        return {name for name in found.evidence.index if "trees" in name}

    assert "own trees" in tried()
    assert tried("own trees") == {"trees"}
    assert not tried("trees")


def test_a_regression_on_many_columns_is_near_a_linear_one():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1200, 80))
    y = x @ rng.normal(size=80) + rng.normal(size=1200)
    edges = random_graph(0, n=1200, m=3600)[1]
    values = AutoPropagate(regression=True)(y, edges, torch.arange(200), x=x)
    expected = RidgeCV().fit(x[:200], y[:200]).score(x[200:], y[200:])
    assert r2_score(y[200:], values[200:]) > expected - 0.03


def codes(classes, count=1200):
    """One column holds a number for each class, in no order. Ten more are noise."""
    rng = np.random.default_rng(classes)
    y = rng.integers(classes, size=count)
    x = np.c_[rng.permutation(classes)[y], rng.normal(size=(count, 10))]
    return y, random_graph(0, n=count, m=3 * count)[1], x


@pytest.mark.parametrize("classes", [9, 60])
def test_trees_serve_any_number_of_classes(classes, tmp_path):
    y, edges, x = codes(classes)
    fitted = AutoPropagate().fit(y, edges, torch.arange(600), x=x)
    peer = RandomForestClassifier(max_features=None, random_state=0)
    expected = peer.fit(x[:600], y[:600]).score(x[600:], y[600:])
    assert accuracy(fitted.scores, y, torch.arange(600, 1200)) > expected - 0.02
    fitted.save(tmp_path / "model")
    found = load(tmp_path / "model").predict(edges, x=x)
    assert found.equal(fitted.predict(edges, x=x))
    assert accuracy(found, y, torch.arange(600, 1200)) > expected - 0.02


@pytest.mark.parametrize("kind", ["multilabel", "regression"])
def test_trees_serve_many_columns_with_gaps(kind):
    y, edges, x = codes(20)
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(20, 40))[y]
    truth = (truth > 0).astype(float) if kind == "multilabel" else truth
    shown = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    scores = AutoPropagate(**{kind: True})(shown, edges, torch.arange(600), x=x)
    assert r2_score(truth[600:], scores[600:]) > 0.95


def test_no_label_returns_to_its_node_through_joint_trees():
    y, edges, _, _ = random_graph(0, n=2000, m=2000, classes=10)
    x = torch.randn(2000, 8, generator=torch.manual_seed(0))
    training = train_with(["nearby labels", ungated("trees")], y, edges, x=x)
    assert scores_alone(training)["kept trees"] == pytest.approx(0.1, abs=0.025)


def test_trees_keep_gaining_from_many_labels():
    """A board of 24 by 24 squares takes far more cuts than a few thousand labels bear."""
    rng = np.random.default_rng(0)
    x = rng.random((40_000, 2))
    heights = rng.normal(size=(2, 24))[[0, 1], (24 * x).astype(int)]
    y = (heights.prod(1) > 0).astype(int)
    edges, learners = torch.tensor([[0], [1]]), ["degrees", "nearby labels"]
    mask = torch.arange(30_000)
    training = train_with([*learners, ungated("trees")], y, edges, mask, x=x)
    peer = HistGradientBoostingClassifier(early_stopping=False).fit(x[mask], y[mask])
    found = accuracy(training.scores, y, torch.arange(30_000, 40_000))
    assert found > peer.score(x[30_000:], y[30_000:]) - 0.02


@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.csr_array])
def test_a_telling_column_is_not_drowned_by_a_wide_embedding(convert):
    rng = np.random.default_rng(0)
    y, edges, _, _ = random_graph(0, n=600, m=1800, classes=2)
    flag = np.where(rng.random(600) < 0.95, y, 1 - y)
    x = np.c_[rng.normal(size=(600, 300)), flag, rng.normal(size=(600, 84))]
    scores = AutoPropagate()(y, edges, torch.arange(150), x=convert(x))
    assert accuracy(scores, y, torch.arange(150, 600)) > 0.92


def test_a_rare_class_is_ranked_as_by_logistic_regression():
    y, gaps = (np.arange(2500) % 50 == 0).astype(int), []
    for seed in range(2):
        x = np.random.default_rng([1, seed]).normal(size=(2500, 10))
        x[:, :3] += 1.5 * y[:, None]
        edges = random_graph(seed, n=2500, m=7500)[1]
        ours = AutoPropagate()(y, edges, torch.arange(500), x=x)
        peer = LogisticRegression().fit(x[:500], y[:500]).predict_proba(x)
        ours, peer = (
            average_precision_score(y[500:], p[500:, 1]) for p in (ours, peer)
        )
        gaps.append(peer - ours)
    assert np.mean(gaps) < 0.08
