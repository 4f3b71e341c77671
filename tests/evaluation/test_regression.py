from functools import partial

import numpy as np
import pytest
import torch
from sklearn import metrics
from torch_geometric.data import Data
from torch_geometric.nn import GraphSAGE

from pyg_relprop import AutoPropagate, TwoStepPropagate, compare
from pyg_relprop.evaluation import Comparison
from pyg_relprop.references import training

from valued_graph import valued_graph

G, NODES = valued_graph(300), torch.arange(300)
ROWS = "auto auto-features two-step one-step mean mlp gcn graphsage boosted-trees"


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 40)
    x, edges, y = map(torch.from_numpy, (G.x, G.edges, 1e6 + 1e3 * G.y))
    masks = {"train_mask": NODES < 150, "test_mask": NODES >= 200}
    return Data(x.float(), edges, y=y, val_mask=NODES // 50 == 3, **masks)


def run(data, methods, metric="r2", **options):
    return compare(data, methods, metric=metric, runs=1, progress=False, **options)


def predictions(data, method, metric="r2"):
    found = run(data, [method], metric, on_error="raise").predictions()
    tested = found.query("part == 'test'")["prediction"].to_numpy(copy=True)
    return torch.from_numpy(tested).view(-1, *data.y.shape[1:])


@pytest.mark.parametrize("name", ROWS.split())
def test_rows_learn_values_and_ignore_the_test_labels(data, name):
    found, truth = predictions(data, name), data.y[200:].clone()
    assert metrics.r2_score(truth, found) > (-0.1 if name == "mean" else 0.1)
    data.y[200:] = 0
    assert predictions(data, name).equal(found)


def test_other_rows_do_not_apply(data):
    others = ["cosine", "linbp", "link", "sgc", "linkx", "label-propagation"]
    notes = {row.note for row in run(data, [*others, TwoStepPropagate()]).rows}
    assert notes == {"does not apply: predicts classes, not values"}
    table = compare(data, metric="r2", runs=1, progress=False)
    assert [row.method for row in table.rows] == [
        "auto",
        "two-step",
        "one-step",
        "mean",
    ]
    assert predictions(data, "majority") == pytest.approx(float(data.y[:150].mean()))


def test_two_step_takes_the_mean_by_the_weights_of_the_paper(data):
    method = partial(TwoStepPropagate, alpha=0.5, beta=1, tol=1e-10)
    caution = run(data, [method]).rows[0].params[0]["caution"]
    links = np.zeros((300, 300))
    links[*G.edges] = 1
    walk = links / np.sqrt(np.outer(links.sum(0), links.sum(0)))
    two = walk @ walk
    weights = np.linalg.inv(np.diag(1 + two.sum(1)) - two)[:, :150]
    y = data.y[:150].numpy()
    arrived = weights.sum(1) + caution * weights[150:].sum() / 300
    expected = weights @ (y - y.mean()) / arrived
    assert predictions(data, method) - y.mean() == pytest.approx(
        expected[200:], abs=0.01
    )


def test_the_metrics_are_those_of_scikit_learn(data):
    data.y = torch.stack([data.y, data.x[:, 0].double()], dim=1)
    theirs = [
        metrics.r2_score,
        metrics.mean_absolute_error,
        metrics.root_mean_squared_error,
    ]
    found = predictions(data, "one-step")
    expected = [metric(data.y[200:], found) for metric in theirs]
    for given in (["r2", "mae", "rmse"], theirs):
        frame = run(data, ["one-step"], given).to_dataframe()
        assert list(frame["mean"]) == pytest.approx(expected)


@pytest.mark.parametrize("metric", ["mae", "rmse"])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_the_lowest_error_wins(data, metric, unit, tmp_path):
    data.y *= unit
    run(data, ["mean", "one-step"], metric, output=tmp_path / "table.json")
    table = Comparison.load(tmp_path / "table.json")
    assert 0 < table.rows[1].mean < 0.8 * table.rows[0].mean
    assert ["**" in line for line in table.to_markdown().splitlines()[2:4]] == [
        False,
        True,
    ]
    assert run([data, data], ["mean", "one-step"], metric).mean_ranks == [2, 1]


def test_own_models_see_nan_and_no_copy_of_the_values(data):
    data.price_log = data.y.log()

    def own(shown):
        assert shown.y[200:].isnan().all() and "price_log" not in shown
        return 1e6 + 1e3 * shown.x[:, 0] / 2

    network = partial(GraphSAGE, hidden_channels=16, num_layers=2)
    with pytest.warns(UserWarning, match="price_log"):
        table = run(
            data, [own, network, AutoPropagate(regression=True)], on_error="raise"
        )
    assert all(row.mean > 0.2 for row in table.rows)


def test_bad_input(data):
    with pytest.raises(ValueError, match='metric="r2"'):
        compare(data)
    with pytest.raises(ValueError, match="metrics of one kind"):
        run(data, ["mean"], ["r2", "accuracy"])
    layer = AutoPropagate(regression=True)
    assert "predicts values" in run("cyclic", [layer], "accuracy").rows[0].note
    del data.x
    assert "shape [300, 1]" in run(data, [lambda _: torch.ones(300, 2)]).rows[0].note
