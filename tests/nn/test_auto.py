from dataclasses import replace

import pandas
import pytest
import torch

from pyg_relprop import AutoPropagate, CosinePropagate, predict, select
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.datasets.block_pattern import PATTERNS
from pyg_relprop.evaluation import accuracy, precision_at
from pyg_relprop.inputs.targets import read_labels
from pyg_relprop.linalg.product import spmm
from pyg_relprop.nn.auto import combination, evidence, model, similarity
from pyg_relprop.selection.metrics import calibration_error

from reference import adjacency, assert_close, checked_graph, random_graph, undirected

TENTH = torch.arange(1000) % 10 == 0


def evidence_of(edges, n, weight=None):
    return evidence.Evidence(checked_graph(edges, weight, n), torch.float64, spmm, 0)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_synthetic_patterns(pattern):
    data = BlockPattern(pattern)[0]
    assert (
        accuracy(AutoPropagate()(data.y, data.edge_index, TENTH), data.y, ~TENTH)
        >= 0.98
    )


@pytest.mark.parametrize("pattern", ["cyclic", "heterogeneous"])
def test_keeps_up_with_cosine_where_the_pattern_is_faint(pattern):
    data = BlockPattern(pattern, ratio=0.3)[0]
    inputs = data.y, data.edge_index, TENTH
    cosine = select(CosinePropagate, *inputs).model(*inputs)
    assert accuracy(AutoPropagate()(*inputs), data.y) >= accuracy(cosine, data.y) - 0.02


@pytest.mark.parametrize("name", ["word", "texas", "foodweb_habitat", "reed98"])
def test_keeps_up_with_the_hindsight_pick(real_data, network, name):
    data, table = (
        network(name),
        pandas.read_csv(real_data / "networks/baselines.csv", index_col=[0, 1]),
    )
    results = [
        accuracy(
            predict(AutoPropagate()(data.y, data.edge_index, mask), data.y, mask),
            data.y,
            ~mask,
        )
        for mask in data.train10.T
    ]
    assert (
        100 * sum(results) / len(results)
        >= table.loc[name, 10].drop("stack_sketch").max() - 1
    )


def test_confidence_is_usable(network):
    data = network("amherst41")
    mask = data.train50[:, 0]
    scores = AutoPropagate()(data.y, data.edge_index, mask)
    precisions = [
        precision_at(scores, data.y, ~mask, p=p) for p in (0.25, 0.5, 0.75, 1)
    ]
    assert calibration_error(scores, data.y, ~mask) < 0.05 and precisions == sorted(
        precisions, reverse=True
    )


def test_without_signal_it_falls_back_to_the_class_frequencies():
    data = BlockPattern("cyclic", ratio=1)[0]
    scores = AutoPropagate()(data.y.clamp(max=1), data.edge_index, torch.arange(500))
    assert (scores[500:, 1] - 2 / 3).abs().mean() < 0.04


@pytest.mark.parametrize("pattern", ["assortative", "cyclic"])
def test_one_label_a_class(pattern):
    data = BlockPattern(pattern, ratio=0.02)[0]
    first = torch.eye(3)[data.y].argmax(0)
    assert accuracy(AutoPropagate()(data.y, data.edge_index, first), data.y) > 0.9


def test_weights_count_but_not_their_unit():
    data, noise = (
        BlockPattern("assortative")[0],
        BlockPattern("assortative", ratio=1, mean_degree=150)[0],
    )
    edges = torch.cat([data.edge_index, noise.edge_index], dim=1)
    weight = torch.where(torch.arange(edges.size(1)) < data.num_edges, 1, 1e-3)
    plain, weighted, rescaled = (
        AutoPropagate()(data.y, edges, TENTH, w) for w in (None, weight, 1024 * weight)
    )
    assert accuracy(weighted, data.y) > max(0.98, accuracy(plain, data.y) + 0.2)
    assert_close(rescaled, weighted, 1e-2)


def test_blocks_of_classes_and_fewer_folds(monkeypatch):
    monkeypatch.setattr(model, "block_width", lambda *_: 1)
    monkeypatch.setattr(model, "ENOUGH_HELD_OUT", 50)
    data = BlockPattern("mixed")[0]
    assert accuracy(AutoPropagate()(data.y, data.edge_index, TENTH), data.y) > 0.98


def test_shared_neighbours_is_kernel_ridge_regression():
    y, edges, mask, weight = random_graph(0, weighted=True)
    directed = adjacency(edges, 40, weight)
    sides = [
        torch.tensor(side / side[side > 0].mean())
        for side in (undirected(directed), directed, directed.T)
    ]
    rows = torch.cat(sides, dim=1)
    rows = torch.nn.functional.normalize(
        rows * rows.sum(0).clamp(min=1e-9) ** (-similarity.RARITY / 2), dim=1
    )
    kernel = rows @ rows.T / rows.square().sum(1).mean()
    labels = (torch.eye(3)[y].double() - 1 / 3) * mask[:, None]
    ridge = evidence.RIDGE * torch.eye(int(mask.sum()))
    expected = kernel[:, mask] @ torch.linalg.solve(
        kernel[mask][:, mask] + ridge, labels[mask]
    )
    found = dict(
        evidence_of(edges, 40, weight)(labels[:, None], mask.double()[:, None, None])
    )
    assert_close(found["shared neighbours"][:, 0], expected, 0.02)


def test_no_node_sees_its_own_label():
    y, edges, _, _ = random_graph(0, n=300, m=900, classes=2)
    held, values, _ = model._hold_out(
        evidence_of(edges, 300), replace(read_labels(y), dtype=torch.float64), 0
    )
    for name, value in values.items():  # The labels are noise, so a leak would show.
        assert abs(accuracy(value, held.classes) - 0.5) < 0.1, name


def test_leave_one_out_matches_refitting(monkeypatch):
    monkeypatch.setattr(combination, "PATTERN_RIDGES", (0.5,))
    features, targets = (
        torch.randn(12, 6, generator=torch.manual_seed(0)).double().split(4, 1)
    )
    _, left_out = combination.fit_pattern(features, targets)
    coefficients, _ = combination.fit_pattern(features[1:], targets[1:])
    assert_close(left_out[0], features[0] @ coefficients)


def test_explanation(tmp_path):
    data = BlockPattern("cyclic")[0]
    found = AutoPropagate().explain(data.y, data.edge_index, TENTH)
    assert torch.equal(found.scores, AutoPropagate()(data.y, data.edge_index, TENTH))
    assert found.link_pattern.idxmax(axis=1).tolist() == [1, 2, 0]
    assert (
        found.evidence["share"].sum() == pytest.approx(1)
        and found.evidence["share"]["nearby labels"] < 0.05
    )
    assert "link pattern" in str(found)
    found.plot().savefig(tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 5000
