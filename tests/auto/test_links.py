import numpy as np
import pandas
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.datasets import KarateClub, Planetoid

from pyg_relprop import AutoPropagate, CosinePropagate, compare, predict, select
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.datasets.block_pattern import PATTERNS
from pyg_relprop.evaluation import accuracy, precision_at, roc_auc
from pyg_relprop.selection.metrics import calibration_error

from reference import assert_close
from stack import BY_NAME, train_with

TENTH = torch.arange(1000) % 10 == 0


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


def test_fewer_folds_than_parts():
    data = BlockPattern("mixed", num_nodes=12_000)[0]
    training = train_with(
        BY_NAME, data.y, data.edge_index, mask := torch.arange(12_000) % 4 > 0
    )
    assert len(training.stacking.inputs.labels.held) < 4500
    assert accuracy(training.scores, data.y, ~mask) > 0.98


@pytest.mark.parametrize("name", ["yeast", "reed98"])
def test_few_labels_keep_up_with_the_majority(network, name):
    found = network(name)
    data = Data(edge_index=found.edge_index, y=found.y, num_nodes=len(found.y))
    options = {"labelled": 25 / int((found.y >= 0).sum()), "validation": 0, "runs": 40}
    auto, majority = compare(data, "auto,majority", progress=False, **options).rows
    assert auto.mean >= majority.mean - 0.015


def test_karate_club():
    data = KarateClub()[0]
    scores = AutoPropagate()(data.y, data.edge_index, data.train_mask)
    assert accuracy(scores, data.y, ~data.train_mask) >= 25 / 30


@pytest.mark.parametrize(("name", "peer"), [("Cora", 0.713), ("CiteSeer", 0.499)])
def test_not_behind_label_propagation(pyg_root, name, peer):
    data = Planetoid(pyg_root, name)[0]
    rows = compare(data, ["auto", AutoPropagate(), AutoPropagate], progress=False).rows
    assert rows[0].scores == rows[2].scores and min(rows[0].scores) >= peer
    assert rows[1].scores == rows[0].scores[:1]


def test_validation_labels_only_choose_a_candidate():
    """Whatever they are, the rounds' weights stay, and one of 15 finishes or a rival follows."""
    data = BlockPattern("assortative", ratio=0.4, mean_degree=4)[0]
    val = torch.arange(1000) % 10 == 1

    def run(y):
        return train_with(BY_NAME, y, data.edge_index, TENTH, val_mask=val)

    # The second set of labels has a class that training lacks.
    found = [
        run(torch.where(val, other, data.y)) for other in (data.y, 3 - data.y, 0, 1, 2)
    ]
    assert not all(found[0].scores.equal(other.scores) for other in found)
    by_finish = {}
    for training in found:
        stack, table = training.stacking.stack, training.stacking.table
        assert all(
            trial.held.equal(found[0].stacking.table[k].held)
            for k, trial in table.items()
            if k != "two-step"  # A rival, which only some validation labels call for.
        )
        finish = stack.smoothing, stack.rounds[-1].stacker.weights.get("nearby labels")
        assert by_finish.setdefault(finish, training.scores).equal(training.scores)
    assert len({weight for _, weight in by_finish} - {None}) <= 3
    assert run(torch.where(val | TENTH, data.y, 7)).scores.equal(found[0].scores)


def test_masks_of_validation():
    data = BlockPattern("assortative")[0]
    model, inputs = AutoPropagate(), (data.y, data.edge_index)
    assert model(*inputs, val_mask=~TENTH).equal(model(*inputs, TENTH, val_mask=~TENTH))
    assert model(*inputs, TENTH, val_mask=[]).equal(model(*inputs, TENTH))
    with pytest.raises(ValueError, match="overlaps"):
        model(*inputs, TENTH, val_mask=TENTH)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_tasks_with_unknown_entries(count):
    data, mask = BlockPattern("mixed")[0], torch.arange(1000) % 3 == 0
    tasks = torch.eye(3)[data.y][:, :count]
    given = torch.rand(tasks.shape, generator=torch.manual_seed(0)) < 0.6
    shown = tasks.where(given, -1)
    scores = AutoPropagate(multilabel=True)(shown, data.edge_index, mask)
    known = given & mask[:, None]
    assert scores[known].equal(tasks[known])
    assert (scores - tasks)[~known].abs().mean() < 0.05


def test_tasks_without_variety_and_unreached_nodes():
    data = BlockPattern("assortative")[0]
    columns = [data.y == 0, torch.zeros(1000), torch.ones(1000), -torch.ones(1000)]
    tasks = torch.cat([torch.stack(columns, dim=1), -torch.ones(1, 4)])
    scores = AutoPropagate(multilabel=True)(tasks, data.edge_index, TENTH.nonzero())
    assert_close(scores[:1000, 1:].mean(0), torch.tensor([0, 1, 0.5]), 0.02)
    assert_close(scores[-1], torch.tensor([tasks[:1000][TENTH, 0].mean(), 0, 1, 0.5]))


@pytest.mark.parametrize("seed", range(4))
def test_tasks_without_variety_do_not_follow_rounding_errors(seed):
    data = BlockPattern("assortative", seed=seed)[0]
    alike = torch.tensor([0, 1, 0.7]).expand(1000, 3)
    tasks = torch.column_stack([data.y == 0, alike])
    scores = AutoPropagate(multilabel=True)(tasks, data.edge_index, TENTH)
    assert_close(scores[:, 1:], alike, 0.01)


@pytest.mark.parametrize("seed", range(4))
def test_two_labels_give_a_task_no_certainty_beside_tasks_that_have_many(seed):
    data = BlockPattern("assortative", seed=seed)[0]
    tasks = torch.column_stack([data.y == 0, data.y == 1, -torch.ones(1000)])
    tasks[0, 2], tasks[10, 2] = 0, 1
    scores = AutoPropagate(multilabel=True)(tasks, data.edge_index, TENTH)[~TENTH]
    is_sure = ((scores - 0.5).abs() > 0.45).float().mean(0)
    assert is_sure[0] > 0.9 and is_sure[2] < 0.1


def test_blog_groups(real_data):
    found = np.load(real_data / "special/blog_groups.npz")
    scores = AutoPropagate(multilabel=True)(
        found["y"], found["edge_index"], found["train_mask"]
    )
    assert roc_auc(scores, found["y"], found["test_mask"]) > 0.77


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


def test_small_graphs_take_one_thread_and_give_the_others_back(monkeypatch):
    threads = [2]
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads[-1])
    monkeypatch.setattr(torch, "set_num_threads", threads.append)
    AutoPropagate()(torch.arange(6) % 2, torch.arange(12).view(2, 6) % 5)
    assert set(threads[1::2]) == {1} and threads[-1] == 2
