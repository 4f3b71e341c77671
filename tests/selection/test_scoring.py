from functools import partial

import numpy as np
import pytest
import torch
from sklearn import metrics as sk

from pyg_relprop import TwoStepPropagate, evaluation, select
from pyg_relprop.inputs.labels.scores import read_scored
from pyg_relprop.selection.scoring import resolve_metric, resolve_metrics

PEERS = {
    "macro_f1": partial(sk.f1_score, average="macro", zero_division=0),
    "micro_f1": partial(sk.f1_score, average="micro"),
    "balanced_accuracy": sk.balanced_accuracy_score,
    "average_precision": sk.average_precision_score,
}


def sample(seed, width):
    rng = np.random.default_rng(seed)
    return rng.random((60, width)).round(1), rng


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.parametrize("classes", [2, 3, 5])
def test_classes_are_scored_as_by_scikit_learn(name, classes):
    scores, rng = sample(classes, classes)
    y = rng.integers(classes, size=60)
    said = scores.argmax(1)
    if name == "average_precision":
        said = scores[:, 1] if classes == 2 else scores
    assert getattr(evaluation, name)(scores, y) == pytest.approx(PEERS[name](y, said))


@pytest.mark.filterwarnings("ignore:No positive class")
@pytest.mark.parametrize("name", ["macro_f1", "micro_f1", "average_precision"])
@pytest.mark.parametrize("seed", range(3))
def test_tasks_are_scored_as_by_scikit_learn(name, seed):
    scores, rng = sample(seed, 4)
    y = (rng.random((60, 4)) < [0, 0.1, 0.5, 0.8]).astype(int)
    expected = PEERS[name](y, scores if name == "average_precision" else scores > 0.5)
    assert getattr(evaluation, name)(scores, y) == pytest.approx(expected)


def test_unknown_tasks_do_not_count():
    scores, rng = sample(0, 3)
    y = rng.integers(-1, 2, (60, 3))
    tasks = [(t[t >= 0], s[t >= 0] > 0.5) for t, s in zip(y.T, scores.T, strict=True)]
    expected = np.mean([sk.balanced_accuracy_score(*task) for task in tasks])
    assert evaluation.balanced_accuracy(scores, y) == pytest.approx(expected)
    expected = sk.f1_score(y[y >= 0], scores[y >= 0] > 0.5)
    assert evaluation.micro_f1(scores, y) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
def test_one_column(shape):
    rng = np.random.default_rng(0)
    logit, y = rng.normal(size=60), rng.integers(2, size=60)
    for output in (logit, 1 / (1 + np.exp(-logit))):
        output = output.reshape(shape)
        assert evaluation.roc_auc(output, y) == pytest.approx(
            sk.roc_auc_score(y, logit)
        )
        assert evaluation.accuracy(output, y) == pytest.approx(
            ((logit > 0) == y).mean()
        )
    assert evaluation.accuracy((2 * y).reshape(shape), 2 * y) == 1
    with pytest.raises(ValueError, match="one column, but y has 3 classes"):
        evaluation.accuracy(logit.reshape(shape), 2 * y)


@pytest.mark.parametrize(
    ("function", "ranks"),
    [
        (sk.roc_auc_score, True),
        (partial(sk.roc_auc_score, max_fpr=0.3), True),
        (sk.f1_score, False),
        (sk.matthews_corrcoef, False),
        (sk.cohen_kappa_score, False),
        (partial(sk.fbeta_score, beta=2), False),
    ],
)
def test_functions_of_scikit_learn(function, ranks):
    scores, rng = sample(0, 2)
    y = rng.integers(2, size=60)
    found = resolve_metric(function).measure(*read_scored(scores, y, None, None))
    assert found == pytest.approx(
        function(y, scores[:, 1] if ranks else scores.argmax(1))
    )


def test_other_functions_are_told_what_is_expected():
    assert resolve_metric(sk.brier_score_loss).lower_is_better
    with pytest.raises(TypeError, match="needs an estimator"):
        resolve_metric(sk.get_scorer("f1"))
    path = torch.stack([torch.arange(11), torch.arange(1, 12)])
    with pytest.raises(ValueError, match=r"metric\(scores, y\)"):
        select(
            TwoStepPropagate,
            torch.arange(12) % 2,
            path,
            metric=lambda a, b: sk.f1_score(a, b),
        )


def test_lists_of_metrics():
    given = ["accuracy", evaluation.accuracy, lambda s, y: 0, lambda s, y: 1]
    assert [m.name for m in resolve_metrics(given)] == [
        "accuracy",
        "<lambda>",
        "<lambda> 2",
    ]
    with pytest.raises(ValueError, match="No metric"):
        resolve_metrics([])
