"""What is computed on large graphs, and within little memory."""

import re
from dataclasses import dataclass, field
from functools import partial

import pytest
import torch
from torch_geometric.data import Data, HeteroData

from pyg_relprop import AutoPropagate, TwoHopOperator, compare
from pyg_relprop.auto.budget import CHEAP_NODES
from pyg_relprop.auto.learners.base import Learner, Need
from pyg_relprop.cli import main
from pyg_relprop.core import memory
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.linalg import assembly

from stack import padded, train_with

DATA = BlockPattern("assortative", ratio=0.4, num_nodes=6000, mean_degree=12)[0]
QUICK = "shared neighbours", "two steps away", "link pattern"
TRAIN = torch.arange(6000) % 2 == 0
X = torch.randn(6000, 8, generator=torch.manual_seed(0)) + torch.eye(8)[DATA.y]


@dataclass(frozen=True)
class Hint(Learner):
    """The classes among noise. It notes for how many nodes it predicts."""

    needs = Need.LINKS

    signal: float = 0
    work: float = 0
    counts: list = field(default_factory=list, compare=False)

    def cost(self, size):
        return self.work

    def predictor(self, inputs):
        return partial(self.predict, inputs)

    def predict(self, inputs, nodes):
        self.counts.append(len(nodes))
        seed = torch.manual_seed(sum(self.name.encode()))
        values = torch.randn(len(inputs.graph.everyone), 3, generator=seed)
        values[:6000] += self.signal * torch.eye(3)[DATA.y]
        return values[nodes.numbers, None].repeat(1, inputs.labels.num_folds, 1)


def test_only_what_pays_is_computed_for_all_nodes():
    good, useless = Hint("good", signal=1), Hint("useless")
    expensive = Hint("expensive", signal=3, work=1e15)
    y = torch.cat([DATA.y, torch.full((200_000,), -1)])
    training = train_with(
        [good, useless, expensive], y, DATA.edge_index, TRAIN.nonzero()
    )
    weights = training.stacking.stack.rounds[-1].stacker.weights
    assert list(weights) == ["good"] and weights["good"] > 0.5
    assert good.counts[0] < 6000 and good.counts[1:] == [206_000]
    assert useless.counts == good.counts[:1] and not expensive.counts


@pytest.mark.parametrize("pattern", ["assortative", "cyclic"])
@pytest.mark.parametrize("step", [2, 40])
def test_a_screening_sample_is_as_accurate_as_all_nodes(pattern, step):
    data = BlockPattern(pattern, ratio=0.35, num_nodes=CHEAP_NODES, mean_degree=8)[0]
    mask = torch.arange(CHEAP_NODES) % step == 0
    whole, screened = (
        train_with(QUICK, y, data.edge_index, mask.nonzero())
        for y in (data.y, padded(data.y, -1))
    )
    sizes = [len(own.stacking.inputs.sample.nodes) for own in (whole, screened)]
    assert sizes[0] == CHEAP_NODES and sizes[1] < 7000
    right = accuracy(screened.scores[:-1], data.y, ~mask)
    assert right > accuracy(whole.scores, data.y, ~mask) - 0.02


def test_tasks_and_features_on_a_large_graph():
    data = BlockPattern("assortative", ratio=0.4, num_nodes=51_000, mean_degree=4)[0]
    x = torch.randn(51_000, 8, generator=torch.manual_seed(0)) + torch.eye(8)[data.y]
    tasks, part = (
        torch.stack([data.y == 0, x[:, 5] > 1], dim=1).float(),
        torch.arange(51_000) % 250,
    )
    scores, other = (
        AutoPropagate(multilabel=True)(
            y, data.edge_index, part == 0, x=x, val_mask=part == 1
        )
        for y in (tasks, tasks.where(part[:, None] < 2, 1))
    )
    assert roc_auc(scores, tasks, part > 1) > 0.9 and other.equal(scores)


def test_every_label_is_propagated_where_there_is_one_fold():
    """Each of 10,000 labelled nodes in 40 classes has a leaf, which nothing else reaches."""
    y = torch.arange(10_000) % 40
    pairs = torch.arange(20_000).view(2, -1)
    # Links within the classes show that a neighbour's label tells.
    chains = torch.stack([torch.arange(9960), torch.arange(40, 10_000)])
    both = torch.cat([pairs, chains], dim=1)
    learners = ["nearby labels"]
    training = train_with(learners, y.repeat(2), both, torch.arange(10_000))
    labels = training.stacking.inputs.labels
    assert labels.num_folds == 1 and len(labels.held) == 2000
    chances = training.scores[10_000:].gather(1, y[:, None])
    hidden, others = chances[labels.is_held].mean(), chances[~labels.is_held].mean()
    assert abs(hidden - others) < 1e-4 and hidden > 0.9


def test_the_walk_is_only_as_long_as_it_must_be():
    def length(*inputs):
        training = train_with(["nearby labels"], *inputs)
        return training.stacking.table["nearby labels"].learner.count, training.scores

    dense = BlockPattern("assortative", ratio=0.7, num_nodes=6000, mean_degree=80)[0]
    assert length(dense.y, dense.edge_index, TRAIN)[0] < 20
    nodes = torch.arange(6000)
    path, y = torch.stack([nodes[:-1], nodes[1:]]), nodes // 500 % 2
    steps, scores = length(y, path, nodes % 15 == 0)
    assert steps == 20 and accuracy(scores, y) > 0.97


def test_only_the_labelled_type_is_predicted():
    """Papers come second, and meet only through their authors."""
    paper = {"y": DATA.y, "train_mask": TRAIN, "test_mask": ~TRAIN, "num_nodes": 6000}
    data = HeteroData(author={"num_nodes": 6000}, paper=paper)
    data["author", "writes", "paper"].edge_index = DATA.edge_index
    walk = TwoHopOperator()(data).two_hop
    y, mask = torch.cat([DATA.y, DATA.y]), torch.cat([TRAIN & False, TRAIN])
    everyone = accuracy(AutoPropagate()(y, walk, mask)[6000:], DATA.y, ~TRAIN)
    assert (
        accuracy(AutoPropagate()(DATA.y, walk, TRAIN), DATA.y, ~TRAIN) > everyone - 0.02
    )
    typed, merged = (
        compare(form, "auto", runs=1).rows[0] for form in (data, data.to_homogeneous())
    )
    assert typed.mean == merged.mean > everyone - 0.02
    train_with([hint := Hint("hint")], DATA.y, data, TRAIN)
    assert set(hint.counts) == {6000}


def test_smoothing_gets_past_a_first_step_that_changes_nothing():
    """As where the labelled nodes meet only through another type."""
    data = HeteroData(paper={"y": DATA.y, "num_nodes": 6000}, tag={"num_nodes": 300})
    tags = DATA.y + 3 * (torch.arange(6000) % 100)
    data["paper", "has", "tag"].edge_index = torch.stack([torch.arange(6000), tags])
    walk = TwoHopOperator()(data).two_hop
    training = train_with([Hint("weak", signal=0.7)], DATA.y, walk, torch.arange(600))
    assert training.stacking.stack.smoothing >= 3
    assert accuracy(training.scores[:6000], DATA.y) > 0.8


def test_the_memory_at_hand_warns_or_refuses_and_never_chooses(monkeypatch):
    def run(limit):
        monkeypatch.setattr(memory, "memory_limit", lambda _: limit)
        return AutoPropagate()(DATA.y, DATA.edge_index, torch.arange(0, 6000, 60), x=X)

    expected, limit = run(10**11), 130 * 10**6
    while True:
        try:
            with pytest.warns(UserWarning, match="may run out of memory"):
                assert run(limit).equal(expected)
            return
        except pytest.fail.Exception as refusal:
            assert "would take" in str(refusal.__context__)
            limit += 10**6


@pytest.fixture
def tight(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda _: 10**9)
    for name in ("directed", "undirected", "mirrored"):
        monkeypatch.setattr(assembly, name, lambda *_: pytest.fail("The work began."))


def test_a_refusal_says_what_would_fit(tight):
    y = torch.arange(100_000) % 400
    with pytest.raises(ValueError, match="100,000 nodes and 400 classes") as refusal:
        AutoPropagate()(y, DATA.edge_index)
    assert re.search(
        r"take \d\.\d GB, but 1.0 GB.*fit: 200 classes", str(refusal.value)
    )
    y, x = torch.arange(490_000) % 2, torch.ones(1).expand(490_000, 200)
    data = Data(edge_index=DATA.edge_index, y=y, x=x)
    note = compare(data, "auto-features").rows[0].note
    assert re.search(r"leaving out the features \(0.\d GB\), or TwoStepPropagate", note)


def test_the_command_advises_flags(monkeypatch, capsys):
    monkeypatch.setattr(memory, "memory_limit", lambda _: 10**7)
    assert main(["compare", "--dataset", "cyclic", "--methods", "auto"]) == 1
    assert "What would fit: --methods two-step (" in capsys.readouterr().out
