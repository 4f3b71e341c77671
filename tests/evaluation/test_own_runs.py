"""Finished scores, run numbers, and settings for a model's constructor."""

from collections import UserList
from functools import partial

import pandas
import pytest
import torch
from sklearn import metrics
from torch_geometric.data import HeteroData
from torch_geometric.nn import MLP

from pyg_relprop import compare
from pyg_relprop.evaluation import accuracy

from small_graphs import featured, run

DATA = featured()
RUNS = [DATA.x + torch.randn(150, 3, generator=torch.manual_seed(k)) for k in range(3)]
SCORES = [accuracy(scores, DATA.y, DATA.test_mask) for scores in RUNS]


@pytest.mark.parametrize("kind", [list, UserList, torch.stack])
def test_finished_scores_are_a_row(kind):
    methods = UserList([UserList(["mine", kind(RUNS)]), "mine+auto", "majority"])
    table = compare(DATA, methods, progress=False, on_error="raise")
    mine, refined, _ = table.rows
    assert mine.scores == SCORES and not mine.seconds and len(table.seeds) == 3
    assert len(refined.scores) == 3 and refined.mean > mine.mean
    assert table.significance("majority").loc["mine", "p_value"] < 0.05


def test_finished_scores_follow_the_splits():
    data = DATA.clone()
    for name in ("train_mask", "val_mask", "test_mask"):
        data[name] = torch.stack([data[name].roll(k) for k in range(3)], 1)
    expected = [accuracy(RUNS[k], data.y, data.test_mask[:, k]) for k in range(3)]
    assert run(data, {"mine": RUNS}, runs=None).rows[0].scores == expected
    assert run(data, {"mine": RUNS}, runs=3, inductive=True).rows[0].scores == expected
    with pytest.raises(ValueError, match="Pass runs=2"):
        run(data, {"mine": RUNS[:2]}, runs=3)
    assert "mine has 2 runs" in run(DATA, {"mine": RUNS[:2]}, runs=3).to_text()


@pytest.mark.filterwarnings("ignore:The table does not use")
@pytest.mark.parametrize(
    ("masks", "options"),
    [(False, {}), (True, {"labelled": 0.2}), (True, {"edge_noise": 1})],
)
def test_finished_scores_refuse_what_compare_draws(masks, options):
    with pytest.raises(ValueError, match="Finished scores cannot know"):
        run(featured(masks=masks), [("mine", RUNS)], runs=3, **options)


def test_finished_scores_of_one_node_type():
    data = HeteroData()
    data["venue"].num_nodes = 4
    data["paper"].update({k: DATA[k] for k in ("x", "y", "train_mask", "test_mask")})
    data["paper", "in", "venue"].edge_index = torch.tensor([[0, 1], [2, 3]])
    assert run(data, {"mine": RUNS}, runs=3).rows[0].scores == SCORES


def test_a_function_may_ask_for_its_run():
    methods = [lambda data, run: RUNS[run], lambda data, run=2: RUNS[run]]
    asking, plain = run(DATA, methods, runs=3, seed=7).rows
    assert asking.scores == SCORES and plain.scores == 3 * SCORES[2:]


def test_validation_picks_among_the_arguments_of_a_constructor():
    class Model(MLP):
        def __init__(self, in_channels, out_channels, width, act):
            super().__init__([in_channels, width, out_channels], act=act, norm=None)

    training = {
        "width": UserList([1, 32]),
        "act": torch.nn.functional.relu,
        "epochs": 10,
    }
    table = run(DATA, [Model], training=training)
    assert (
        table.rows[0].tried["width"] == [1, 32]
        and table.rows[0].params[0]["width"] == 32
    )
    assert '"width": 32' in table.to_json()
    with pytest.raises(ValueError, match="Unknown training setting 'depth'"):
        run(DATA, [Model], training=training | {"depth": 2})
    with pytest.raises(ValueError, match="Nearest: epochs"):
        run(DATA, [MLP], training={"epoch": 2})


def test_any_sequence_of_data_sets():
    assert len(run(UserList(["cyclic", "mixed"]), "majority").columns) == 2


@pytest.mark.parametrize(
    ("classes", "metric", "peer"),
    [
        (2, "roc_auc", metrics.roc_auc_score),
        (2, "average_precision", metrics.average_precision_score),
        (2, *[partial(metrics.roc_auc_score, max_fpr=0.5)] * 2),
        (3, "roc_auc", partial(metrics.roc_auc_score, multi_class="ovr")),
    ],
)
def test_the_level_of_a_nodes_logits_does_not_rank_it(classes, metric, peer):
    data, logits = DATA.clone(), RUNS[0][:, :classes]
    data.y = data.y.clamp(max=classes - 1)
    levels = 5 * torch.randn(150, 1, generator=torch.manual_seed(9))
    chances = logits.double().softmax(1)[data.test_mask]
    expected = peer(data.y[data.test_mask], chances[:, 1] if classes == 2 else chances)
    (row,) = run(data, {"mine": [logits + levels]}, runs=1, metric=metric).rows
    assert row.scores == pytest.approx([expected])


def test_a_table_of_scores_goes_by_the_names_of_its_columns():
    data, names = DATA.clone(), pandas.Index(["ant", "bee", "cat"])
    data.y = pandas.Series(names[DATA.y.numpy()])
    table = pandas.DataFrame(RUNS[0].numpy(), columns=names)[names[::-1]]
    assert run(data, {"mine": [table]}, runs=1).rows[0].scores == SCORES[:1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[::-1], "sort_index"),
        (lambda table: table.reset_index(names="Unnamed: 0"), "set_index"),
        (
            lambda table: table.iloc[:, :2],
            "2 columns, but the classes count from 0 to 2",
        ),
    ],
)
def test_scores_that_would_be_misread_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        run(DATA, {"mine": [change(pandas.DataFrame(RUNS[0].numpy()))]}, runs=1)
