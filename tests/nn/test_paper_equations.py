"""One-step, two-step and cosine propagation against the paper's update."""

import re

import numpy as np
import pytest
import torch
from torch_geometric.data import Data

from pyg_relprop import (
    ConvergenceWarning,
    CosinePropagate,
    OneStepPropagate,
    TwoStepPropagate,
    compare,
    predict,
)
from pyg_relprop.inputs.graphs import bases
from pyg_relprop.nn import walk

import reference
from reference import adjacency, assert_close, iterate, prior, random_graph

LAYERS = [OneStepPropagate, TwoStepPropagate, CosinePropagate]


@pytest.mark.parametrize("alpha", [0, 0.01, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("steps", [1, 2, 6])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("row_normalize", [True, False])
def test_walks(alpha, steps, weighted, row_normalize):
    y, edges, mask, weight = random_graph(steps, classes=steps + 1, weighted=weighted)
    if steps == 1:
        model = OneStepPropagate(alpha, row_normalize=row_normalize)
    else:
        model = TwoStepPropagate(alpha, steps // 2, row_normalize=row_normalize)
    similarity = reference.walk(adjacency(edges, 40, weight), steps)
    assert_close(
        model(y, edges, mask, weight),
        iterate(similarity, prior(y, mask), alpha, row_normalize),
    )


@pytest.mark.parametrize("mode", ["undirected", "out", "in", "directed", "both"])
@pytest.mark.parametrize(("n", "k"), [(40, 5), (12, 50), (350, 15)])
@pytest.mark.parametrize("kind", ["directed", "weighted", "symmetric", "unnormalized"])
def test_cosine(mode, n, k, kind):
    y, edges, mask, weight = random_graph(n, n, 4 * n, weighted=kind == "weighted")
    if kind == "symmetric":
        edges = torch.cat([edges, edges.flip(0)], dim=1)
    row_normalize = kind != "unnormalized"
    similarity = reference.cosine(adjacency(edges, n, weight), k, mode)
    scores = CosinePropagate(0.2, k, mode, row_normalize=row_normalize)(
        y, edges, mask, weight
    )
    assert_close(scores, iterate(similarity, prior(y, mask), 0.2, row_normalize))


def test_cosine_of_soft_labels_changes_only_negative_scores():
    edges = random_graph(0)[1]
    soft = (10 * torch.randn(40, 3, generator=torch.manual_seed(0))).softmax(1)
    similarity = reference.cosine(adjacency(edges, 40), 5, "out")
    exact = iterate(similarity, soft.double().numpy(), 0.2)
    assert exact.min() < -0.001
    assert_close(CosinePropagate(0.2, 5, "out")(soft, edges), exact.clip(min=0))


def test_auto_mode_follows_direction():
    y, edges, mask, _ = random_graph(0)
    both_ways = torch.cat([edges, edges.flip(0)], dim=1)
    for graph, mode in [(edges, "both"), (both_ways, "undirected")]:
        assert torch.equal(
            CosinePropagate()(y, graph, mask),
            CosinePropagate(mode=mode)(y, graph, mask),
        )


@pytest.mark.parametrize(
    "name", ["word", "foodweb_feeding", "agblog", "texas", "cora_directed"]
)
def test_real_networks(network, name):
    data = network(name)
    y, edges, mask = data.y, data.edge_index, data.train10[:, 0]
    matrix, start = adjacency(edges, len(y)), prior(y, mask)
    two_hops = reference.walk(matrix, 2)
    for alpha in (0.1, 0.9):
        assert_close(
            TwoStepPropagate(alpha)(y, edges, mask), iterate(two_hops, start, alpha)
        )
    if len(y) < 2000:
        expected = iterate(reference.cosine(matrix, 5, "both"), start, 0.1)
        assert_close(CosinePropagate(0.1, 5, "both")(y, edges, mask), expected)


def test_divergence_names_an_alpha_that_works(network):
    data = network("agblog")
    y, edges, mask = data.y, data.edge_index, data.train10[:, 0]
    with pytest.raises(ValueError, match="diverges") as caught:
        CosinePropagate(0.5, 15, "both")(y, edges, mask)
    alpha = float(re.search(r"alpha=([\d.]+)", str(caught.value))[1])
    similarity = reference.cosine(adjacency(edges, len(y)), 15, "both")
    assert_close(
        CosinePropagate(alpha, 15, "both")(y, edges, mask),
        iterate(similarity, prior(y, mask), alpha),
    )


def test_float32_stays_exact_around_a_huge_hub():
    n = 20_000
    star = torch.stack([torch.zeros(n - 1).long(), torch.arange(1, n)])
    y = torch.full((n,), -1)
    y[1 : n // 2], y[-1] = 0, 2
    exact = TwoStepPropagate(0.9, tol=1e-10)(y.double(), star)
    assert_close(TwoStepPropagate(0.9)(y, star), exact)


def test_classes_in_blocks(monkeypatch):
    monkeypatch.setattr(walk, "block_width", lambda *_: 3)
    y, edges, mask, _ = random_graph(0, classes=9)
    expected = iterate(reference.walk(adjacency(edges, 40), 2), prior(y, mask), 0.5)
    assert_close(TwoStepPropagate(0.5)(y, edges, mask), expected)


def test_stopping_short_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        TwoStepPropagate(0.9, max_iter=1)(*random_graph(0))


def test_progress_goes_to_standard_error(capsys):
    TwoStepPropagate(progress=True)(*random_graph(0))
    out, err = capsys.readouterr()
    assert not out and "solve" in err


def test_soft_labels():
    _, edges, mask, _ = random_graph(0)
    soft = torch.rand(40, 4, generator=torch.manual_seed(0)).softmax(1)
    start = torch.where(mask[:, None], soft, 0.25).double().numpy()
    expected = iterate(reference.walk(adjacency(edges, 40), 2), start, 0.7)
    assert_close(TwoStepPropagate(0.7)(soft, edges, mask), expected)


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("row_normalize", [True, False])
@pytest.mark.parametrize("start", ["uniform", "frequency"])
def test_gradients_match_finite_differences(layer, row_normalize, start):
    _, edges, mask, _ = random_graph(0, n=10, m=25)
    soft = (
        torch.rand(10, 3, generator=torch.manual_seed(0))
        .double()
        .add(0.1)
        .requires_grad_()
    )
    model = layer(0.2, tol=1e-12, prior=start, row_normalize=row_normalize)
    assert torch.autograd.gradcheck(lambda y: model(y, edges, mask), soft)


@pytest.mark.parametrize("layer", LAYERS)
def test_gradients_on_the_path_of_large_graphs(monkeypatch, layer):
    _, edges, mask, _ = random_graph(0)
    logits = torch.rand(40, 3, generator=torch.manual_seed(0), requires_grad=True)

    def gradient():
        loss = 1e-25 * layer()(logits.softmax(1), edges, mask)[:, 0].square().sum()
        return 1e25 * torch.autograd.grad(loss, logits)[0]

    expected = gradient()
    monkeypatch.setattr("pyg_relprop.linalg.memory._SMALLEST_BYTES", 1)
    assert expected.abs().max() > 0.01
    assert_close(gradient(), expected)


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("start", [None, "uniform"])
def test_multilabel_is_one_binary_task_a_column(layer, start):
    _, edges, mask, _ = random_graph(0)
    y = torch.randint(2, (40, 5), generator=torch.manual_seed(0)).float()
    y[::3, 1] = torch.nan
    scores = layer(0.2, multilabel=True, prior=start)(y, edges, mask)
    binary = layer(0.2, num_classes=2, prior=start or "frequency")
    for task in range(5):
        assert_close(scores[:, task], binary(y[:, task], edges, mask)[:, 1])


@pytest.mark.parametrize("layer", LAYERS)
def test_products_go_through_message_passing(layer):
    model, calls = layer(), []
    model.register_message_and_aggregate_forward_hook(lambda *_: calls.append(1))
    model(*random_graph(0))
    assert calls


def test_unfused_messages_are_the_same_product():
    edges, x = torch.tensor([[0, 1], [1, 2]]), torch.tensor([[1.0], [2], [4]])
    assert TwoStepPropagate().propagate(edges, x=x, norm=x).tolist() == [[0], [2], [8]]


@pytest.mark.parametrize("mode", ["undirected", "both"])
@pytest.mark.parametrize("row_normalize", [True, False])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_cosine_marks_the_unreached_on_large_graphs(
    monkeypatch, mode, row_normalize, dtype
):
    y, edges, mask, _ = random_graph(0, n=1000, m=4000)
    # An unlabelled twin ties with every vector, and the pairs have no vector at all.
    pairs = torch.arange(2000, 2400).view(2, -1)
    edges = torch.cat([edges, edges + 1000, pairs], dim=1)
    y = torch.cat([torch.where(mask, y, -1), torch.full((1400,), -1)]).to(dtype)
    model = CosinePropagate(0.1, 6, mode, row_normalize=row_normalize)
    exact = model(y, edges)
    monkeypatch.setattr(bases, "FLOAT64_ENTRIES", 0)
    scores = model(y, edges)
    classes = predict(scores, unreached=-1)
    assert (classes[1000:] == -1).all() and (classes[:1000] >= 0).sum() > 950
    assert_close(scores, exact)


@pytest.mark.parametrize("layer", LAYERS)
def test_rounding_keeps_the_side_of_each_task(layer):
    y, edges, mask, _ = random_graph(0, n=300, m=330, classes=2)
    tasks, model = torch.eye(2)[y], layer(0.01, multilabel=True, prior="uniform")
    low, full = (model(t, edges, mask) for t in (tasks.bfloat16(), tasks))
    assert torch.equal((low - 0.5).sign().float(), (full - 0.5).sign())


@pytest.mark.parametrize("layer", LAYERS)
@pytest.mark.parametrize("row_normalize", [True, False])
def test_frequency_prior(layer, row_normalize):
    y, edges, mask, weight = random_graph(0, weighted=True)
    matrix, start = adjacency(edges, 40, weight), prior(y, mask)
    start[~mask] = start[mask].mean(0)
    if layer is CosinePropagate:
        similarity = reference.cosine(matrix, 15, "both")
    else:
        similarity = reference.walk(matrix, 1 + (layer is TwoStepPropagate))
    model = layer(0.2, prior="frequency", row_normalize=row_normalize)
    expected = iterate(similarity, start, 0.2, row_normalize)
    assert_close(model(y, edges, mask, weight), expected)
    with pytest.raises(ValueError, match="Nearest: frequency"):
        layer(prior="frequencies")


def test_rare_tasks_are_ranked(real_data):
    z = np.load(real_data / "special/blog_groups.npz")
    data = Data(**{name: z[name] for name in z})
    assert compare(data, [TwoStepPropagate(multilabel=True)]).rows[0].mean > 0.76
