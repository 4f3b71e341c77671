"""A table of scores gives the figure of the same scores as an array in the order of the classes."""

import numpy as np
import pandas
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch_geometric.data import Data

from pyg_relprop import AutoPropagate
from pyg_relprop.evaluation import accuracy, r2, roc_auc

from small_graphs import run

COUNT, RNG = 120, np.random.default_rng(0)
Y, TRAIN = RNG.integers(3, size=COUNT), np.arange(COUNT) < 40
EDGES = torch.from_numpy(RNG.integers(COUNT, size=(2, COUNT)))
LOGITS = 2 * np.eye(3)[Y] + RNG.normal(size=(COUNT, 3))
CHANCES = torch.from_numpy(LOGITS).softmax(1).numpy()
NAMES = np.array(["cat", "dog", "eel"])
RIGHT = (LOGITS.argmax(1) == Y)[~TRAIN].mean()
VERDICTS = pandas.Categorical(np.where(Y == 0, "fraud", "ok"))


def in_compare(scores, y, metric="accuracy"):
    data = Data(edge_index=EDGES, y=y, train_mask=TRAIN, num_nodes=COUNT)
    return run(data, [("mine", [scores])], metric=metric).rows[0].mean


@pytest.mark.parametrize("titles", [range(3), ["p_0", "p_1", "p_2"], [0.0, 1.0, 2.0]])
def test_numbered_columns_in_any_order(titles):
    scores = pandas.DataFrame(LOGITS, columns=titles).iloc[:, [2, 0, 1]]
    assert accuracy(scores, Y, ~TRAIN) == in_compare(scores, Y) == RIGHT


def test_columns_that_count_from_one():
    scores = pandas.DataFrame(CHANCES, columns=[1, 2, 3])
    assert accuracy(scores, Y, ~TRAIN) == RIGHT
    with pytest.raises(ValueError, match="column i stands for class i"):
        accuracy(scores, Y + 1)


def test_a_further_column_beside_probabilities_is_no_class():
    scores = pandas.DataFrame(CHANCES, columns=NAMES).assign(said=LOGITS.argmax(1))
    y = pandas.Categorical(NAMES[Y])
    assert accuracy(scores, y, ~TRAIN) == in_compare(scores, y) == RIGHT


@pytest.mark.parametrize("shaped", [pandas.Series.copy, pandas.Series.to_frame])
@pytest.mark.parametrize(
    ("title", "values"),
    [
        ("fraud", CHANCES[:, 0]),
        ("fraud", np.log(CHANCES[:, 0] / (1 - CHANCES[:, 0]))),
        ("ok", 1 - CHANCES[:, 0]),
        ("output", 1 - CHANCES[:, 0]),
    ],
)
def test_one_column_speaks_for_the_class_of_its_name(shaped, title, values):
    scores = shaped(pandas.Series(values, name=title))
    expected = pytest.approx(roc_auc_score(Y[~TRAIN] == 0, CHANCES[~TRAIN, 0]))
    assert roc_auc(scores, VERDICTS, ~TRAIN) == expected
    assert in_compare(scores, VERDICTS, "roc_auc") == expected


def test_one_column_as_a_base():
    def scores(base):
        return AutoPropagate()(VERDICTS, EDGES, TRAIN, base=base, base_held_out=True)

    first = pandas.Series(CHANCES[:, 0], name="fraud")
    assert scores(first).equal(scores(1 - CHANCES[:, 0]))
    with pytest.raises(ValueError, match="Call it 'fraud' or 'ok'"):
        scores(first.rename("not_fraud"))


@pytest.mark.parametrize("title", ["fraud", None])
def test_a_model_reads_one_column_as_its_fit_did(title):
    base = pandas.Series(CHANCES[:, 0], name="fraud")
    given = base if title else base.to_numpy()
    fitted = AutoPropagate().fit(VERDICTS, EDGES, TRAIN, base=given, base_held_out=True)
    found = fitted.predict(EDGES, y=VERDICTS, mask=TRAIN, base=base)
    assert found.allclose(fitted.scores, atol=1e-5)


def test_a_number_in_the_title_of_one_column_is_no_class():
    scores = pandas.DataFrame({"run_0": CHANCES[:, 0]})
    assert roc_auc(scores, Y == 0) == pytest.approx(roc_auc_score(Y == 0, scores))
    assert r2(scores, CHANCES[:, 0]) == 1
