"""The paired test, against classical ones and by simulation."""

import numpy as np
import pytest
import torch
from scipy import stats
from sklearn.metrics import roc_auc_score
from torch_geometric.data import Data

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.evaluation.analyses.recording import Run
from pyg_relprop.evaluation.analyses.significance import (
    Measured,
    compare_rows,
    holm,
    measure,
)
from pyg_relprop.metrics.named import METRICS

from small_graphs import run


def graph(count, y=None):
    y, nodes = torch.arange(count) % 2 if y is None else y, torch.arange(count)
    return Data(
        y=y, edge_index=torch.tensor([[0], [1]]), train_mask=nodes < 10, num_nodes=count
    )


def guesser(y, signal, seed):
    logits = signal * (2 * y - 1) + torch.randn(
        len(y), generator=torch.manual_seed(seed)
    )
    return f"{signal} {seed}", lambda _: logits


def test_one_run_is_mcnemars_test_with_holms_correction():
    data = graph(1010)
    table = run(
        data,
        [guesser(data.y, *own) for own in ((0.8, 0), (1.0, 1), (0.8, 2), (0.4, 3))],
    )
    found = table.predictions()
    base, *others = (found["label"] == found["prediction"]).to_numpy().reshape(4, -1)
    plain = np.array([stats.ttest_rel(1.0 * own, 1.0 * base).pvalue for own in others])
    exact = stats.binomtest(
        int((others[0] > base).sum()), int((others[0] != base).sum())
    ).pvalue
    result = table.significance("0.8 0")
    assert list(result["p_value"]) == pytest.approx(plain * [2, 1, 3], rel=0.1)
    assert 0.7 < result["p_value"].iloc[0] / 2 / exact < 1.1
    bounds = stats.ttest_rel(1.0 * others[0], 1.0 * base).confidence_interval()
    assert list(result.iloc[0][["low", "high"]]) == pytest.approx(bounds, rel=0.01)
    rows = table.to_latex(against="0.8 0").splitlines()[5:9]
    assert [("uparrow" in own) - ("downarrow" in own) for own in rows] == [0, 1, 0, -1]


def test_repeating_a_run_adds_no_evidence():
    data = graph(400)
    methods = [
        guesser(data.y, 0.8, 0),
        guesser(data.y, 1, 1),
        ("same", guesser(data.y, 0.8, 0)[1]),
    ]
    once, often = (
        run(data, methods, runs=runs).significance("0.8 0") for runs in (1, 6)
    )
    assert often.to_numpy() == pytest.approx(once.to_numpy(), abs=1e-4)
    assert list(often.loc["same"]) == [0, 0, 0, 1]


@pytest.mark.parametrize("count", [600, 30_000])
def test_other_metrics_agree_with_the_bootstrap(count):
    data, rng = graph(count), np.random.default_rng(0)
    methods = [guesser(data.y, 0.5, 0), guesser(data.y, 0.6, 1)]
    _, low, high, _ = run(data, methods, metric="roc_auc").significance("0.5 0").iloc[0]
    (first, second), y = (method(None).numpy() for _, method in methods), data.y.numpy()
    samples = rng.integers(10, count, (40, count - 10))
    gaps = [
        roc_auc_score(y[k], second[k]) - roc_auc_score(y[k], first[k]) for k in samples
    ]
    assert (high - low) / 4 == pytest.approx(np.std(gaps), rel=0.35)


@pytest.mark.parametrize(
    ("runs", "of_model", "of_seed", "tested"),
    [
        (1, 0.5, 0, 1),
        (3, 0.5, 0, 1),
        (3, 0.3, 0.1, 1),
        (3, 0, 0.5, 1),
        (10, 0.5, 0.1, 1),
        (5, 0.5, 0.1, 0.5),
    ],
)
def test_equally_good_models_are_seldom_called_different(
    runs, of_model, of_seed, tested
):
    """Nodes differ in difficulty, each model has its own hard ones, and each seed its luck."""
    rng, count, p_values = np.random.default_rng(0), 500, []
    for _ in range(400):
        ease, rows = rng.normal(0.8, 1, count), []
        is_tested = rng.random((runs, count)) < tested
        sizes = is_tested.sum(1, keepdims=True)
        for _ in range(2):
            luck = of_model * rng.normal(size=count) + of_seed * rng.normal(
                size=(runs, 1)
            )
            right = (ease + luck + 0.3 * rng.normal(size=(runs, count)) > 0) * is_tested
            means = right.sum(1, keepdims=True) / sizes
            influences = (right - means) * is_tested / sizes
            rows.append(Measured(means[:, 0], influences, sizes.max()))
        p_values.append(compare_rows(*rows).p_value)
    assert 0.005 < np.mean(np.array(p_values) < 0.05) < 0.07


def false_findings(metric, sizes, trials, multilabel=False):
    """The share of pairs of equally good models that are called different, on test nodes
    whose classes have these ``sizes``."""
    y = torch.repeat_interleave(torch.tensor(sizes))
    nodes, random, found = torch.arange(len(y)), torch.manual_seed(0), 0
    signal = torch.eye(len(sizes))[y]
    truth = Labels(
        nodes, signal if multilabel else y, len(y), len(sizes), multilabel=multilabel
    )
    for _ in range(trials):
        ease, *noises = torch.randn(3, *signal.shape, generator=random)
        if metric.of_values:
            truth = Values(nodes, signal + ease, len(y), len(sizes))
        logits = [signal + 0.5 * ease + noise for noise in noises]
        said = [k.sub(0.5).sigmoid() if multilabel else k for k in logits]
        runs = [Run(truth, torch.ones_like(y), k, None, {}) for k in said]
        found += (
            compare_rows(*(measure([k], metric, nodes) for k in runs)).p_value < 0.05
        )
    return found / trials


@pytest.mark.slow
@pytest.mark.parametrize("name", METRICS)
def test_few_test_nodes_seldom_make_equal_models_differ(name):
    shares = [
        false_findings(METRICS[name], k, 80) for k in ([2, 1], [11, 1], [4, 3], [8, 8])
    ]
    assert max(shares) <= 0.1 and np.mean(shares) <= 0.05


def test_three_test_nodes_prove_nothing():
    data = graph(13)
    table = run(data, [guesser(data.y, 9, 0), guesser(data.y, -9, 0)])
    difference, low, high, p_value = table.significance("-9 0").iloc[0]
    assert (difference, p_value) == (1, 0.25) and np.isnan([low, high]).all()


@pytest.mark.parametrize(
    "metric", ["roc_auc", "average_precision", "micro_f1", "log_loss"]
)
def test_multilabel_differences_are_those_of_the_table(metric):
    """The logits rank alike, and their probabilities would round to 0 and 1."""
    random = torch.manual_seed(0)
    data = graph(900, torch.randint(2, (900, 5), generator=random).float())
    logits = torch.randn(900, 5, generator=random) + 2 * data.y - 1
    methods = [("steep", [90 * logits]), ("flat", [logits.sigmoid()])]
    table = run(data, methods, metric=["accuracy", metric])
    steep, flat = (row.other_scores[metric][0] for row in table.rows)
    found = table.significance("flat", metric=metric).iloc[0]
    assert found["difference"] == pytest.approx(steep - flat)
    assert (steep == pytest.approx(flat)) == (metric != "log_loss")


def test_holm():
    assert list(holm(np.array([0.04, 0.01, 0.03, 0.6]))) == pytest.approx(
        [0.09, 0.04, 0.09, 0.6]
    )


def test_several_data_sets_get_mean_ranks():
    data = graph(300)
    methods = [guesser(data.y, 2, 0), "majority", "gcn"]
    overview = run({"a": data, "b": data}, methods)
    found = overview.significance("majority")
    assert list(found.index) == [("a", "2 0"), ("b", "2 0")] and list(
        found["mean_rank"]
    ) == [1, 1]
    assert overview.to_latex(against="majority").count("uparrow") == 2
    with pytest.raises(ValueError, match="gcn does not apply.*Name a method"):
        overview.significance("gcn")
    with pytest.raises(ValueError, match="Nearest: majority"):
        overview.columns[0].significance("majorty")
