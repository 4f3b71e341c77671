import numpy as np
import pytest
import torch

from pyg_relprop import GhostEdges, LinBP, SupervisedBlockmodel, predict
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy
from pyg_relprop.inputs.labels.targets import read_labels
from pyg_relprop.nn import affinity, blockmodel

from reference import (
    adjacency,
    assert_close,
    checked_graph,
    prior,
    random_graph,
    undirected,
)

TENTH = torch.arange(1000) % 10 == 0


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "given", [np.eye(3), np.array([[1.0, 6, 3], [6, 3, 1], [3, 1, 6]])]
)
@pytest.mark.parametrize("strength", [0.5, 0.99])
def test_linbp_is_the_limit_of_its_update(weighted, given, strength):
    y, edges, mask, weight = random_graph(0, weighted=weighted)
    matrix = undirected(adjacency(edges, 40, weight))
    echo = (matrix**2).sum(1, keepdims=True)
    centering = np.eye(3) - 1 / 3
    coupling = centering @ given @ centering
    radius = np.abs(np.linalg.eigvalsh(matrix)).max()
    coupling *= np.roots([echo.max(), radius, -strength]).max() / np.linalg.norm(
        coupling, 2
    )
    start = beliefs = prior(y, mask) - 1 / 3
    for _ in range(3000):
        beliefs = (
            start + matrix @ beliefs @ coupling - echo * beliefs @ coupling @ coupling
        )
    model = LinBP("identity" if given[0, 1] == 0 else given, strength=strength)
    assert_close(model(y, edges, mask, weight), beliefs + 1 / 3)


def test_path_counts_match_enumeration():
    y, edges, mask, _ = random_graph(0, n=12, m=20)
    matrix = undirected(adjacency(edges, 12))
    np.fill_diagonal(matrix, 0)
    counts = affinity.count_paths(
        checked_graph(edges, None, 12).undirected, read_labels(y, mask), 4
    )
    paths = [(node,) for node in range(12) if mask[node]]
    for length in range(4):
        paths = [
            (*p, v)
            for p in paths
            for v in np.flatnonzero(matrix[p[-1]])
            if (v,) != p[-2:-1]
        ]
        expected = np.zeros((3, 3))
        for path in paths:
            expected[y[path[0]], y[path[-1]]] += bool(mask[path[-1]])
        assert_close(counts[length], expected)


def test_linbp_learns_heterophily_without_an_edge_between_labelled_nodes():
    data = BlockPattern("mixed", ratio=0.05)[0]
    edges = data.edge_index[:, ~TENTH[data.edge_index].all(0)]
    assert accuracy(LinBP()(data.y, edges, TENTH), data.y, ~TENTH) > 0.9
    assert accuracy(LinBP("identity")(data.y, edges, TENTH), data.y, ~TENTH) < 0.6


def test_linbp_checks_the_affinity():
    with pytest.raises(ValueError, match="one row and column a class"):
        LinBP(torch.ones(2, 3))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("alpha", [0.5, 0.9])
def test_ghost_edges_match_a_walk_from_each_labelled_node(weighted, alpha):
    y, edges, mask, weight = random_graph(0, weighted=weighted)
    matrix = undirected(adjacency(edges, 40, weight))
    matrix += np.diag(matrix.sum(1) == 0)
    two_steps = np.linalg.matrix_power(matrix / matrix.sum(1, keepdims=True), 2)
    votes = np.zeros((40, 3))
    for node in mask.nonzero()[:, 0]:
        home = visits = np.eye(40)[node]
        for _ in range(300):
            visits = (1 - alpha) * home + alpha * visits @ two_steps
        votes[:, y[node]] += visits
    votes[votes.sum(1) == 0] = 1
    assert_close(
        GhostEdges(alpha)(y, edges, mask, weight), votes / votes.sum(1, keepdims=True)
    )


def test_blockmodel_sweep_matches_an_update_of_each_edge():
    y, edges, mask, weight = random_graph(0, weighted=True)
    labels, graph = read_labels(y, mask), checked_graph(edges, weight, 40)
    fit = blockmodel._Fit(labels, graph, 4, torch.manual_seed(0))
    fit.sweep()
    counts = fit.mean * fit.degree + blockmodel.NODE_PRIOR
    pull = torch.eye(3)[y] - (fit.mean @ fit.coefficients).softmax(1)
    pull = mask[:, None] * pull @ fit.coefficients.T / fit.degree.clamp(min=1)
    node = counts.log() - counts.sum(0).log() + pull
    pair = (fit.pairs + blockmodel.PAIR_PRIOR).log()
    counts, pairs = torch.zeros(40, 4), torch.zeros(4, 4)
    for (source, target), amount in zip(edges.T, weight, strict=True):
        belief = amount * (
            node[source, :, None] + pair + node[target]
        ).flatten().softmax(0).view(4, 4)
        counts[source] += belief.sum(1)
        counts[target] += belief.sum(0)
        pairs += belief
    fit.sweep()
    assert_close(fit.mean * fit.degree, counts)
    assert_close(fit.pairs, pairs, 1e-3)


@pytest.mark.parametrize("pattern", ["assortative", "cyclic", "heterogeneous"])
def test_blockmodel_finds_planted_positions(pattern):
    data = BlockPattern(pattern)[0]
    assert (
        accuracy(SupervisedBlockmodel()(data.y, data.edge_index, TENTH), data.y, ~TENTH)
        > 0.9
    )


def test_blockmodel_states_its_limit():
    with pytest.raises(ValueError, match="max_size=100"):
        SupervisedBlockmodel(max_size=100)(*random_graph(0))


@pytest.mark.parametrize("name", ["texas", "minesweeper", "foodweb_habitat", "reed98"])
def test_linbp_is_not_far_under_the_majority_class(network, name):
    data, gaps = network(name), []
    for mask in data.train10.T[:5]:
        majority = data.y[mask].mode().values.expand(len(mask))
        classes = predict(LinBP()(data.y, data.edge_index, mask), data.y, mask)
        gaps.append(
            accuracy(classes, data.y, ~mask) - accuracy(majority, data.y, ~mask)
        )
    assert np.mean(gaps) > -0.03


def test_linbp_with_unequal_classes_and_a_faint_pattern():
    data = BlockPattern("cyclic", ratio=0.8)[0]
    y = torch.tensor([0, 0, 1])[data.y]
    y[::7] = 2
    scores = LinBP()(y, data.edge_index, TENTH)
    assert accuracy(scores, y, ~TENTH) > y.eq(0).float().mean() - 0.03
    assert torch.equal(scores[TENTH].argmax(1), y[TENTH])


def untilted(y, edges, mask):
    """A given affinity gets no tilt."""
    graph = checked_graph(edges, None, len(y)).undirected
    estimate = affinity.estimate_affinity(graph, read_labels(y, mask))
    return LinBP(estimate)(y, edges, mask)


def test_linbp_takes_chance_differences_for_equal_classes():
    data = BlockPattern("mixed", ratio=0.5)[0]
    mask = torch.zeros(1000, dtype=torch.bool)
    for label, count in enumerate((30, 33, 38)):
        mask[(data.y == label).nonzero()[:count]] = True
    inputs = data.y, data.edge_index, mask
    assert_close(LinBP()(*inputs), untilted(*inputs))


def test_linbp_leaves_out_a_tilt_that_misleads_the_training_nodes(network):
    data = network("twitch_de")
    inputs = data.y, data.edge_index, torch.arange(len(data.y)) % 2 == 0
    assert_close(LinBP()(*inputs), untilted(*inputs))
