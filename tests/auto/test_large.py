"""What changes on very large graphs, shown on small ones by lowering the limits."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch_geometric.data import Data, HeteroData

import pyg_relprop
from pyg_relprop import AutoPropagate, TwoStepPropagate, compare
from pyg_relprop.auto import budget, structure
from pyg_relprop.auto.learners import label_spreading
from pyg_relprop.auto.stacking import stack
from pyg_relprop.core.features import Block
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.linalg.top_entries import TopEntries
from pyg_relprop.preprocessing import embedding
from pyg_relprop.utils import keeping

from reference import assert_close, checked_graph, random_graph
from stack import BY_NAME, inputs_of, output_of, train_with, with_guesses

NODES, CLASSES = 3000, 12
RNG = np.random.default_rng(0)
Y = torch.arange(NODES) % CLASSES
X = 1.5 * torch.eye(16)[Y] + torch.from_numpy(RNG.normal(size=(NODES, 16))).float()
PART = torch.from_numpy(RNG.permutation(NODES) % 10)
TRAIN, VAL, TEST = PART < 2, PART == 2, PART > 2


def links(step=0, count=9000):
    """Half of them lead to the class so many further on."""
    source, target = torch.from_numpy(RNG.integers(NODES, size=(2, count)))
    planted = target - Y[target] + (Y[source] + step) % CLASSES
    return torch.stack([source, planted.where(torch.arange(count) % 2 == 0, target)])


EDGES = links()


def call(edges=EDGES, y=Y, x=X, **options):
    return AutoPropagate()(y, edges, TRAIN, x=x, val_mask=VAL, **options)


@pytest.fixture(params=["large", "streamed"])
def large(request, monkeypatch):
    """Every rule for great sizes applies, also those for half precision and slabs."""
    for module, name, value in (
        (budget, "MANY_NODES", NODES),
        (budget, "MANY_CLASSES", CLASSES + (request.param == "large")),
        (budget, "ENTRY_BUDGET", NODES * CLASSES),
        (budget, "MOST_HELD", 0),
        (stack, "SLAB_ENTRIES", 1000 * CLASSES),
        (structure, "MANY_ENTRIES", 0),
        (structure, "LINE_WIDTH", 8),
        (embedding, "HALVED_CELLS", 0),
    ):
        monkeypatch.setattr(module, name, value)
    return request.param


@pytest.fixture(scope="module")
def usual():
    return accuracy(call(), Y, TEST)


def test_it_is_about_as_accurate_and_reads_no_test_label(usual, large):
    fitted = AutoPropagate().fit(Y, EDGES, TRAIN, x=X, val_mask=VAL)
    numbers = fitted._found[1].stacking.inputs.budget
    assert not numbers.affords_kernels
    assert numbers.top_k == (8 if large == "streamed" else CLASSES)
    assert accuracy(fitted.scores, Y, TEST) > usual - 0.03 > 0.7
    assert call(y=Y.where(~TEST, 0)).equal(fitted.scores)
    assert accuracy(fitted.held_out, Y, TRAIN) == pytest.approx(usual, abs=0.06)
    assert fitted.explain().evidence["weight"].sum() > 0


def test_noise_is_not_learned(large):
    noise = torch.from_numpy(RNG.integers(CLASSES, size=NODES))
    assert call(y=noise)[TEST].amax(1).mean() < 0.15


def test_links_that_lead_to_the_next_class_are_followed_by_direction(large):
    """Two undirected steps also end two classes further on, or back, so no vote solves it."""
    source, target = np.random.default_rng(1).integers(NODES, size=(2, 3 * NODES))
    target = target - target % CLASSES + (source + 1) % CLASSES
    edges = torch.from_numpy(np.stack([source, target]))
    vote = TwoStepPropagate(0.9)(Y, edges, TRAIN)
    assert accuracy(vote, Y, TEST) < 0.85 and accuracy(call(edges), Y, TEST) > 0.97


def test_a_saved_model_predicts_some_nodes_as_among_all(large, tmp_path):
    fitted = AutoPropagate().fit(Y, EDGES, TRAIN, x=X)
    fitted.save(tmp_path / "model")
    some, loaded = [2999, 7, 1500], pyg_relprop.load(tmp_path / "model")
    found = loaded.predict(EDGES, x=X, y=Y, mask=TRAIN, nodes=some)
    assert_close(found, fitted.scores[some], 0.02)
    assert accuracy(loaded.predict(EDGES, x=X), Y) > 0.6


def test_unlike_classes_types_and_constant_features(large):
    alone = accuracy(call(EDGES[:, :0]), Y, TEST)
    assert accuracy(call(links(step=6, count=30_000)), Y, TEST) > alone + 0.2
    data = HeteroData(paper={"y": Y, "num_nodes": NODES}, tag={"num_nodes": NODES})
    data["paper", "has", "tag"].edge_index = links(count=30_000)
    data["paper", "cites", "paper"].edge_index = EDGES[:, 1::2]
    assert accuracy(call(data), Y, TEST) > alone + 0.3
    assert accuracy(call(x=torch.ones(NODES, 3)), Y, TEST) > 0.4


def test_the_likeliest_classes_send_what_all_would_if_none_is_cut():
    y, edges, _, weight = random_graph(0, weighted=True)
    given = with_guesses(inputs_of(y, edges, torch.arange(8), weight))
    guesses = given.last.predictions[:, :1].half().float()
    given = replace(given, last=replace(given.last, predictions=guesses))
    chunks, width = [(torch.arange(40), guesses[:, 0])], guesses.size(2)
    top = TopEntries.of(chunks, (40, width), width, guesses.device)
    streamed = replace(given, last=replace(given.last, top=top))
    found = output_of(BY_NAME["like the neighbours"], streamed)
    assert_close(found, output_of(BY_NAME["like the neighbours"], given), 5e-3)


@pytest.mark.parametrize("weighted", [False, True])
def test_top_entries_equal_the_dense_matrix(weighted):
    _, edges, _, weight = random_graph(1, n=5000, m=9000, weighted=weighted)
    matrix: Csr = checked_graph(edges, weight, 5000).outgoing.with_unit_mean(
        torch.float32
    )
    dense = torch.rand(5000, 7, generator=torch.manual_seed(0))
    top = TopEntries.of([(torch.arange(5000), dense)], dense.shape, 3, dense.device)
    dense[dense < dense.sort().values[:, 4:5]] = 0
    assert_close(top.after(matrix), matrix.to_scipy() @ dense.numpy(), 0.01)
    assert_close(top.column_means(), dense.mean(0), 1e-3)


def test_products_in_half_precision_are_within_a_percent(monkeypatch):
    _, edges, _, weight = random_graph(2, n=300, m=3000, weighted=True)
    x = 1e-6 * torch.rand(300, 1, 70, generator=torch.manual_seed(0))

    def products():
        settings = structure.LinkSettings(is_directed=False)
        graph = structure.Structure(checked_graph(edges, weight, 300), settings)
        nodes, cosine = graph.everyone, graph.cosine(0, 2, 0.5)
        walked = structure.Walker(graph, x.clone()).walk_to(3)
        found = graph.mean(x, nodes), graph.smooth(x, nodes, 0.1, 5), walked
        return torch.stack([*found, cosine.between(nodes, x[:, 0], nodes)[:, None]])

    exact = products()
    monkeypatch.setattr(structure, "MANY_ENTRIES", 0)
    assert 1e-4 < (products() / exact - 1).nan_to_num().abs().max() < 0.02


def test_few_hidden_labels_spare_the_last_pass(monkeypatch):
    monkeypatch.setattr(budget, "ENOUGH_HELD", 60)
    learners, every = ["nearby labels", "two steps away"], (PART < 8).nonzero()
    whole = train_with(learners, Y, EDGES, every).scores
    monkeypatch.setattr(budget.Budget, "graph_cost_share", 1)
    monkeypatch.setattr(budget, "PRICE", 0)
    monkeypatch.setattr(stack.Stack, "last_outputs", lambda *_: pytest.fail("again"))
    spared = train_with(learners, Y, EDGES, every).scores
    assert spared[every].equal(whole[every])
    assert (spared.argmax(1) == whole.argmax(1))[PART >= 8].float().mean() > 0.9


@pytest.mark.parametrize("dtype", ["f2", "f4", "i1"])
@pytest.mark.parametrize("order", "CF")
def test_mapped_features_are_read_in_slabs(monkeypatch, tmp_path, dtype, order):
    x = np.asarray(np.hstack([10 * X, RNG.normal(0, 10, (NODES, 24))]), dtype, order)
    x[TEST, -1] += 70  # A column that drifts is confined without a copy too.
    np.save(tmp_path / "x.npy", x)
    for name, value in (
        ("FITTED_CELLS", 1),
        ("FEWEST_FITTED", 900),
        ("SLAB_CELLS", 9000),
    ):
        monkeypatch.setattr(embedding, name, value)
    monkeypatch.setattr("pyg_relprop.preprocessing.ranges.SCREENED_ROWS", 900)
    mapped, read, rows = np.load(tmp_path / "x.npy", mmap_mode="r"), [], Block.rows

    def noting(block, index=slice(None)):
        read.append((block.matrix.data_ptr(), len(found := rows(block, index))))
        return found

    monkeypatch.setattr(Block, "rows", noting)
    with pytest.warns(UserWarning, match="clamped to it: 39"):
        training = train_with(["linear features"], Y, EDGES, TRAIN, x=mapped)
    addresses, counts = zip(*read, strict=True)
    assert set(addresses) == {mapped.ctypes.data} and max(counts) <= 2000
    with pytest.warns(UserWarning, match="clamped to it: 39"):
        plain = train_with(["linear features"], Y, EDGES, TRAIN, x=x.astype("f8"))
    assert_close(training.scores, plain.scores, 0.02)


def test_compare_asks_only_for_the_nodes_that_it_scores(monkeypatch):
    asked, predict = [], stack.Stack.predict

    def noting(self, given, nodes, *others):
        asked.append(len(nodes))
        return predict(self, given, nodes, *others)

    monkeypatch.setattr(stack.Stack, "predict", noting)
    masks = {"train_mask": TRAIN, "val_mask": VAL, "test_mask": PART == 3}
    row = compare(Data(edge_index=EDGES, y=Y, **masks), "auto", runs=1).rows[0]
    assert asked == [pytest.approx(600, abs=10)]
    assert row.mean == pytest.approx(accuracy(call(x=None), Y, PART == 3))


def test_seeds_share_their_base_learners_and_are_charged_for_them(monkeypatch):
    for name, value in (("CHEAP_NODES", 0), ("ENOUGH_HELD", 100), ("ENTRY_BUDGET", 1)):
        monkeypatch.setattr(budget, name, value)
    clock, fit = [0], label_spreading.LabelWalk.fit

    def slow(*arguments):
        clock[0] += 1000
        return fit(*arguments)

    monkeypatch.setattr(label_spreading.LabelWalk, "fit", slow)
    slowed = SimpleNamespace(perf_counter=lambda: clock[0] + time.perf_counter())
    monkeypatch.setattr(keeping, "time", slowed)
    data = Data(edge_index=EDGES, y=Y, train_mask=~TEST, test_mask=TEST)
    row = compare(data, "auto", runs=3, metric="roc_auc").rows[0]
    assert clock == [1000] and all(1000 < own < 2000 for own in row.seconds)
    alone = [AutoPropagate(seed=seed)(Y, EDGES, ~TEST) for seed in range(3)]
    assert row.scores == pytest.approx(
        [roc_auc(own, Y, TEST) for own in alone], abs=1e-6
    )
    assert len(set(row.scores)) == 3


def test_a_tiny_graph_takes_one_thread_also_for_its_features(monkeypatch):
    before, seen, fit = torch.get_num_threads(), [], embedding.ColumnScaler.fit

    def noting(matrix):
        seen.append(torch.get_num_threads())
        return fit(matrix)

    monkeypatch.setattr(embedding.ColumnScaler, "fit", noting)
    torch.set_num_threads(2)
    try:
        train_with(["linear features"], Y, EDGES, TRAIN, x=X)
        assert seen == [1] and torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)
