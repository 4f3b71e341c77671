"""The logistic regressions on every label and every column."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from torch_geometric.data import HeteroData

from pyg_relprop import AutoPropagate, load
from pyg_relprop.auto.learners.all_labels import AllLabels
from pyg_relprop.auto.uses.held_out import held_out_rows
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.linalg.adagrad import Adagrad, Rows
from pyg_relprop.linalg.csr import Csr

from reference import assert_close, random_graph
from stack import BY_NAME, scores_alone, train_with, ungated

SMALL = {"random_features": 256}
NODES = 6000
TRAIN, TEST = torch.arange(NODES) % 4 > 0, torch.arange(NODES) % 4 == 0
NO_LINKS = torch.zeros(2, 0, dtype=torch.long)


def scores_of(*inputs, **options):
    """Beside a linear model, which a stack needs for its first round."""
    learners = ["linear features", ungated("all labels", **SMALL)]
    return train_with(learners, *inputs, **options).scores


def vocabulary(seed, count=NODES, words=900, classes=5):
    """Each node has two words. The first gives its class, so no few directions hold that."""
    rng = np.random.default_rng(seed)
    first, second = rng.integers(words, size=(2, count))
    entries = np.tile(np.arange(count), 2), np.r_[first, words + second % 40]
    x = scipy.sparse.csr_array((np.ones(2 * count, "f4"), entries), (count, words + 40))
    return torch.from_numpy(first % classes), x


def chain(seed):
    """Each node has a number, and links to the next node."""
    x = torch.randn(NODES, 2, generator=torch.manual_seed(seed))
    order = torch.randperm(NODES, generator=torch.manual_seed(seed))
    after = torch.empty_like(order).index_copy_(0, order, order.roll(-1))
    return x, after, torch.stack([torch.arange(NODES), after])


def test_adagrad_is_torchs_on_the_dense_matrix():
    rng = np.random.default_rng(0)
    sparse = scipy.sparse.random_array(
        (90, 30), density=0.05, rng=rng, dtype="f4"
    ).tocsr()
    dense, y = (torch.from_numpy(rng.normal(size=(90, k))).float() for k in (4, 3))
    whole = torch.cat([torch.from_numpy(sparse.toarray()), dense], dim=1)
    parts = [torch.zeros(width, 3, requires_grad=True) for width in (30, 4)]
    groups = [
        {"params": [part], "lr": lr} for part, lr in zip(parts, (0.2, 0.1), strict=True)
    ]
    peer = torch.optim.Adagrad(groups, initial_accumulator_value=0.01, eps=0)
    solver = Adagrad(2, Rows(Csr.from_scipy(sparse), dense), 3)
    for batch in (slice(start, start + 10) for start in range(0, 90, 10)):
        rows = Rows(Csr.from_scipy(sparse[batch]), dense[batch])
        solver.step(rows, {1: rows.times(solver.weights[1]) - y[batch]}, (0.2, 0.1))
        peer.zero_grad()
        ((whole[batch] @ torch.cat(parts) - y[batch]).square().sum() / 2).backward()
        peer.step()
    assert_close(solver.weights[1], torch.cat(parts), 1e-5)
    assert not solver.weights[0].any()


def test_every_word_counts_as_in_logistic_regression():
    y, x = vocabulary(0)
    peer = LogisticRegression(C=10).fit(x[TRAIN.numpy()], y[TRAIN])
    right = peer.score(x[TEST.numpy()], y[TEST])
    assert accuracy(scores_of(y, NO_LINKS, TRAIN, x=x), y, TEST) > right - 0.03 > 0.9
    reduced = train_with(["linear features"], y, NO_LINKS, TRAIN, x=x).scores
    assert accuracy(reduced, y, TEST) < 0.75


@pytest.mark.parametrize("kind", ["classes", "multilabel", "regression"])
def test_a_node_and_the_next_one_decide_together(kind):
    x, after, edges = chain(0)
    products = x * x[after]
    if kind == "regression":
        found = scores_of(products[:, 0], edges, TRAIN, x=x, regression=True)
        assert r2_score(products[TEST, 0], found[TEST, 0]) > 0.7
    elif kind == "multilabel":
        y = (products > 0).float()
        shown = y.where(torch.arange(NODES)[:, None] % 7 != torch.arange(2), torch.nan)
        assert (
            roc_auc(scores_of(shown, edges, TRAIN, x=x, multilabel=True), y, TEST) > 0.9
        )
    else:
        y = (products[:, 0] > 0).long()
        assert accuracy(scores_of(y, edges, TRAIN, x=x), y, TEST) > 0.8


def test_later_stages_reach_further_with_more_classes_than_their_rank():
    """Every other node on a path has no word. Its class is one more than the last node's."""
    count, classes = 2 * NODES, 70
    y, x = vocabulary(1, count, words=140, classes=classes)
    nodes = torch.arange(count).view(-1, 3).T
    y[nodes[1]], y[nodes[2]] = (y[nodes[0]] + 1) % classes, (y[nodes[0]] + 2) % classes
    x = x.multiply((np.arange(count) % 3 == 0)[:, None]).tocsr()
    edges = torch.stack([nodes[:2].flatten(), nodes[1:].flatten()])
    train = torch.arange(count) < 0.8 * count
    ends = ~train & (torch.arange(count) % 3 == 2)
    one = "linear features", ungated("all labels", most_stages=1, **SMALL)
    assert accuracy(train_with(one, y, edges, train, x=x).scores, y, ends) < 0.05
    assert accuracy(scores_of(y, edges, train, x=x), y, ends) > 0.75


@pytest.mark.parametrize("seed", range(2))
def test_no_label_returns_to_its_node(seed):
    """The labels are noise, and the words tell nearly every node from all others."""
    y, edges, _, _ = random_graph(seed, n=3000, m=9000, classes=2)
    x = scipy.sparse.random_array((3000, 2000), density=0.005, rng=seed, dtype="f4")
    learner = ungated("all labels", least_gain=-1, **SMALL)
    training = train_with(["nearby labels", learner], y, edges, x=x.tocsr())
    assert abs(scores_alone(training)["kept all labels"] - 0.5) < 0.03


def test_it_is_not_fitted_where_a_linear_model_is_right(monkeypatch):
    y = torch.arange(NODES) % 3
    x = torch.randn(NODES, 8, generator=torch.manual_seed(0)) + torch.eye(8)[y]
    monkeypatch.setattr(AllLabels, "fit", lambda *_: pytest.fail("fitted"))
    learner = replace(BY_NAME["all labels"], **SMALL)
    training = train_with(["linear features", learner], y, NO_LINKS, x=x)
    assert list(training.stacking.table) == ["linear features"]


def test_a_call_uses_it_once_for_all_stacks_and_a_saved_model_predicts(
    tmp_path, monkeypatch
):
    count, fits, fit = 8000, [], AllLabels._fit_stages
    (y, x), train = vocabulary(2, count), torch.arange(count) < 6500
    edges = random_graph(0, n=count, m=2 * count)[1]
    monkeypatch.setattr(AllLabels, "_fit_stages", lambda *a: fits.append(a) or fit(*a))
    slow = [
        "own features",
        "smoothed features",
        "features around",
        "in context",
        "trees",
    ]
    layer = AutoPropagate(exclude=slow, rounds=1)
    fitted = layer.fit(y.where(train, 0), edges, train, x=x)
    assert len(fits) == 2  # The stack without links has another graph.
    assert accuracy(fitted.scores, y, ~train) > 0.85
    assert fitted.explain().evidence.index[0] == "all labels"
    fitted.save(tmp_path / "model")
    (truth, words), links = vocabulary(3, 500), random_graph(1, n=500, m=1000)[1]
    scores = load(tmp_path / "model").predict(links, x=words)
    assert (
        scores.equal(fitted.predict(links, x=words)) and accuracy(scores, truth) > 0.8
    )


def test_node_types_with_mapped_and_missing_features(tmp_path):
    """A paper's class is whether its own number and its author's have one sign."""
    x, after, _ = chain(2)
    y = (x[:, 0] * x[after, 1] > 0).long()
    np.save(
        tmp_path / "x.npy",
        x[:, :1].where(torch.arange(NODES)[:, None] % 50 != 1, torch.nan),
    )
    features = {"author": x[:, 1:], "paper": np.load(tmp_path / "x.npy", mmap_mode="r")}
    data = HeteroData(author={"num_nodes": NODES}, paper={"num_nodes": NODES, "y": y})
    data["author", "writes", "paper"].edge_index = torch.stack(
        [after, torch.arange(NODES)]
    )
    assert accuracy(scores_of(y, data, TRAIN, x=features)[NODES:], y, TEST) > 0.7


def test_held_out_scores_have_not_seen_their_labels():
    y, x = vocabulary(4, 3000, words=400)
    is_noise = torch.arange(3000) % 10 == 0
    y = y.where(~is_noise, torch.randint(5, y.shape, generator=torch.manual_seed(0)))
    learners = ["linear features", ungated("all labels", **SMALL)]
    rows = held_out_rows(train_with(learners, y, NO_LINKS, x=x))
    assert accuracy(rows, y, is_noise) < 0.27 and accuracy(rows, y, ~is_noise) > 0.8
