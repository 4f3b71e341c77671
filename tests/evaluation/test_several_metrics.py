"""Each metric gets the settings that are best for it."""

import pytest
import torch
from torch_geometric.data import Data

from pyg_relprop.evaluation import Comparison
from pyg_relprop.references import gnns, training

from small_graphs import run

BOTH = ["accuracy", "roc_auc"]


@pytest.fixture
def data(monkeypatch):
    """The rare class are the hubs. Settings that suit the accuracy rank it backwards."""
    monkeypatch.setattr(training, "MAX_EPOCHS", 15)
    random, part = torch.manual_seed(0), torch.arange(600) % 3
    y = (torch.rand(600, generator=random) < 0.08).long()
    edges = torch.multinomial(1 + 9.0 * y, 8000, replacement=True, generator=random)
    x = torch.randn(600, 3, generator=random) + y[:, None]
    return Data(x, edges.view(2, -1), y=y, train_mask=part == 0, val_mask=part == 1)


def figures(table):
    return table.runs().set_index(["metric", "method"])[
        ["score", "val_score", "parameters"]
    ]


@pytest.mark.parametrize("inductive", [False, True])
def test_the_order_changes_no_figure(data, inductive):
    methods = ["two-step", "mlp", "mlp+correct-and-smooth", "one-step+auto"]
    first, second = (
        figures(run(data, methods, metric=order, inductive=inductive)).sort_index()
        for order in (BOTH, BOTH[::-1])
    )
    assert first.equals(second)


def test_each_metric_has_the_figures_that_it_has_alone(data, tmp_path):
    methods = ["two-step", "label-propagation", "sgc"]
    run(data, methods, metric=BOTH, output=tmp_path / "table.json")
    table = Comparison.load(tmp_path / "table.json")
    for metric in BOTH:
        alone = run(data, methods, metric=metric)
        assert figures(table).loc[[metric]].equals(figures(alone))
        assert table.significance("sgc", metric=metric).equals(
            alone.significance("sgc")
        )
    assert table.rows[0].params != table.rows[0].other_params["roc_auc"]
    assert "; roc_auc: alpha=" in table.to_text()


def test_one_training_gives_each_metric_its_best_epoch(data, monkeypatch):
    trainings, seen = [], []

    def counted(*arguments, **options):
        trainings.append(options)
        return training.train(*arguments, **options)

    def noise(scores, y):
        seen.append(float(scores.sum(0)[0]) % 1)
        return seen[-1]

    monkeypatch.setattr(gnns, "train", counted)
    row = run(data, "mlp", metric=["accuracy", noise]).rows[0]
    assert len(trainings) == len(training.GRID)
    assert row.other_val_scores["noise"] == [max(seen[1:-1])]


def test_a_metric_that_the_validation_nodes_cannot_tell_takes_other_settings(data):
    data.val_mask &= data.y == 0
    for order in (BOTH, BOTH[::-1]):
        found = figures(run(data, "two-step", metric=order))
        assert found["parameters"].nunique() == 1 and found["score"].notna().all()
