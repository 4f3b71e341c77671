"""AutoPropagate beside the user's own model."""

import warnings

import numpy as np
import pandas
import pytest
import torch
from sklearn.metrics import r2_score
from torch_geometric.data import HeteroData

import pyg_relprop
from pyg_relprop import AutoPropagate
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern

from reference import assert_close
from small_graphs import featured, run

NODES = torch.arange(600)
TRAIN, VAL, TEST = NODES < 120, NODES // 120 == 1, NODES >= 240


def graph(seed=0):
    data = BlockPattern(
        "assortative", num_nodes=600, mean_degree=4, ratio=0.3, seed=seed
    )[0]
    return data.y, data.edge_index


def logits_for(y, signal, overfit=0.0, seed=0):
    """They are calibrated, but for the training nodes."""
    noise = torch.randn(600, 3, generator=torch.manual_seed(seed))
    return (
        signal * (signal * torch.eye(3)[y] + noise)
        + overfit * torch.eye(3)[y] * TRAIN[:, None]
    )


def right(scores, y):
    return float((scores.argmax(1) == y)[TEST].float().mean())


def joined(y, edges, base, **options):
    return AutoPropagate()(y, edges, TRAIN, val_mask=VAL, base=base, **options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("signal", [0.1, 1.5, 4])
def test_an_overfitted_model_helps_as_far_as_it_is_good(seed, signal):
    y, edges = graph(seed)
    base = 10 * logits_for(y, signal, 8, seed)
    scores, links = joined(y, edges, base), AutoPropagate()(y, edges, TRAIN)
    gain = 0.02 if signal == 1.5 else -0.02
    assert right(scores, y) > max(right(base, y), right(links, y)) + gain
    assert scores[TEST].amax(1).mean() == pytest.approx(right(scores, y), abs=0.07)
    assert scores[TRAIN].equal(torch.eye(3)[y[TRAIN]])


def test_no_other_label_counts_and_validation_labels_are_not_spread():
    y, edges = graph()
    base = logits_for(y, 1.5, 8)
    scores = joined(y, edges, base)
    assert joined(y.where(~TEST, 0), edges, base).equal(scores)
    assert (scores.argmax(1) == y)[VAL].float().mean() < right(scores, y) + 0.07
    with pytest.raises(ValueError, match="looks better on them.*Pass val_mask"):
        AutoPropagate()(y, edges, TRAIN, base=base)


@pytest.mark.parametrize("has_features", [False, True])
def test_a_held_out_model_is_one_more_learner(has_features):
    y, edges = graph()
    base, x = logits_for(y, 1.5), logits_for(y, 1, seed=1) if has_features else None
    why = AutoPropagate().explain(y, edges, TRAIN, x=x, base=base, base_held_out=True)
    without = AutoPropagate()(y, edges, TRAIN, x=x)
    assert right(why.scores, y) > max(right(base, y), right(without, y)) + 0.02
    # Without x, the base also serves as the features.
    credited = ["base"] + ["features", "neighbours' features"] * (not has_features)
    assert why.sources["weight"][credited].sum() > 0 and why.plot()


def test_the_forms_of_a_base():
    y, edges = graph()
    base, links = logits_for(y, 2, 8), right(AutoPropagate()(y, edges, TRAIN), y)
    sparse = base.softmax(1).where(base > 0, 0).log().where(base.amax(1, True) > 0, 0)
    partly = base.where(NODES[:, None] % 4 > 0, torch.nan)
    for form in (
        base.softmax(1).numpy(),
        base.half(),
        base.argmax(1),
        sparse,
        partly,
        pandas.DataFrame(base.numpy()),
    ):
        scores = joined(y, edges, form)
        assert right(scores, y) > links + 0.02
        assert_close(scores.sum(1), torch.ones(600), 1e-5)
    two, logit = (y == 0).long(), base[:, 0] - base[:, 1:].logsumexp(1)
    assert (
        right(joined(two, edges, logit), two)
        > right(torch.stack([0 * logit, logit], 1), two) - 0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": torch.ones(599, 3)}, "there are 600 nodes"),
        ({"base": torch.ones(600, 2)}, "2 columns, but y has 3"),
        ({"base": torch.full((600, 3), torch.inf)}, "infinite"),
        ({"base": torch.full((600, 3), torch.nan)}, "only NaN"),
        ({"base": NODES}, "none of the 3 classes"),
        ({"base_held_out": True}, "Pass base too"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        AutoPropagate()(*graph(), TRAIN, val_mask=VAL, **options)


@pytest.mark.parametrize("held_out", [False, True])
def test_values_and_tasks(held_out):
    classes, edges = graph()
    options, gains = {"val_mask": VAL, "base_held_out": held_out}, []
    for seed in range(3):
        noise = torch.randn(2, 600, generator=torch.manual_seed(seed))
        y = 1000 + 50 * (classes + noise[0])
        base = (y + 30 * noise[1]).where(~TRAIN | held_out, y)
        fitted = AutoPropagate(regression=True).fit(
            y, edges, TRAIN, base=base, **options
        )
        gains.append(
            r2_score(y[TEST], fitted.scores[TEST]) - r2_score(y[TEST], base[TEST])
        )
        lower, upper = fitted.intervals(0.9)
        assert ((lower <= y) & (y <= upper))[TEST].float().mean() > 0.83
    assert np.mean(gains) > 0.01
    tasks, said = torch.eye(3)[classes], logits_for(classes, 2, 8 * (not held_out)) - 2
    scores = AutoPropagate(multilabel=True)(tasks, edges, TRAIN, base=said, **options)
    assert ((scores > 0.5) == tasks)[TEST].float().mean() > ((said > 0) == tasks)[
        TEST
    ].float().mean()


@pytest.mark.parametrize("held_out", [False, True])
def test_a_saved_model_takes_the_base_of_another_graph(tmp_path, held_out):
    (y, edges), (truth, links) = graph(), graph(1)
    base = logits_for(y, 2, 8 * (not held_out))
    fitted = AutoPropagate().fit(
        y, edges, TRAIN, val_mask=VAL, base=base, base_held_out=held_out
    )
    fitted.save(tmp_path / "model")
    loaded, new = pyg_relprop.load(tmp_path / "model"), logits_for(truth, 2, seed=1)
    assert_close(loaded.predict(edges, y=y, mask=TRAIN, base=base), fitted.scores, 1e-4)
    assert right(loaded.predict(links, base=new), truth) > right(new, truth) - 0.02
    assert bool(fitted.explain().blend) != held_out
    with pytest.raises(ValueError, match="fitted with 3 columns of base"):
        loaded.predict(links)


def test_a_typed_graph():
    (y, edges), data = graph(), HeteroData({"tag": {"num_nodes": 4}})
    data["item"].y, data["item", "to", "item"].edge_index = y, edges
    data["tag", "of", "item"].edge_index = torch.stack([NODES % 4, NODES])
    for held_out in (False, True):
        base = logits_for(y, 2, 8 * (not held_out))
        assert right(joined(y, data, base, base_held_out=held_out), y) > right(base, y)


def test_logits_as_features_get_a_warning_and_honest_columns_none():
    y, edges = graph()
    x = pandas.DataFrame(logits_for(y, 1).numpy()).assign(
        tails=np.random.default_rng(0).standard_cauchy(600)
    )
    with warnings.catch_warnings(action="error", category=UserWarning):
        AutoPropagate()(y, edges, TRAIN, x=x, val_mask=VAL)
    with pytest.warns(
        UserWarning, match="far better than the validation labels.*as base"
    ):
        AutoPropagate()(
            y,
            edges,
            TRAIN,
            x=np.c_[x, logits_for(y, 0.5, 8, seed=1)],
            val_mask=VAL,
        )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("error::UserWarning")
def test_an_overfitted_model_that_is_passed_as_base_gets_no_warning(seed):
    y, edges = graph(seed)
    assert right(joined(y, edges, logits_for(y, 0.5, 8, seed)), y) > 0.5


@pytest.mark.parametrize("inductive", [False, True])
def test_compare_refines_a_model_that_it_trains_once(inductive):
    data, fits = featured(noise=1.2), []

    def mine(given):
        fits.append(given.num_nodes)
        return lambda asked: asked.x

    methods = [
        mine,
        "mine+auto",
        ("C&S", "mine + correct-and-smooth"),
        "sgc+auto-features",
    ]
    plain, ours, theirs, _ = run(data, methods, runs=2, inductive=inductive).rows
    assert len(fits) == 2 and (ours.method, theirs.method) == ("mine+auto", "C&S")
    assert min(ours.mean, theirs.mean) > plain.mean + 0.1 and ours.uses_features
    if not inductive:
        scores = AutoPropagate()(
            data.y,
            data.edge_index,
            data.train_mask,
            val_mask=data.val_mask,
            base=data.x,
        )
        assert ours.scores[0] == pytest.approx(
            (scores.argmax(1) == data.y)[data.test_mask].double().mean()
        )
    assert "needs validation nodes" in run(data, methods[:2], validation=0).rows[1].note
    with pytest.raises(ValueError, match="Nearest: mine"):
        run(data, [mine, "mien+auto"])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y, edges = graph()
    pandas.DataFrame(edges.T.numpy(), columns=["source", "target"]).to_csv(
        "edges.csv", index=False
    )
    labels = {
        "node": range(600),
        "label": np.array([*"cab"])[y],
        "split": np.where(TRAIN, "train", "val"),
    }
    pandas.DataFrame(labels)[:240].to_csv("labels.csv", index=False)
    pandas.DataFrame(labels)[["node", "label"]][:240].to_csv("unsplit.csv", index=False)
    scores = pandas.DataFrame(
        logits_for(y, 3, 8).numpy(), columns=["p(c)", "A", "logit_b"]
    )
    scores.assign(model="mine").rename_axis("node")[::-1].to_csv("scores.csv")
    scores.set_axis([*"xyz"], axis=1).rename_axis("node").to_csv("unnamed.csv")

    def call(flags):
        code = main(
            f"predict --edges edges.csv --keep-unmatched --output out.csv {flags}".split()
        )
        if code:
            return capsys.readouterr().err
        found = pandas.read_csv("out.csv").query("node >= 240")
        return (found["class"] == labels["label"][found["node"]]).mean()

    return call


def test_the_command_takes_a_file_of_scores(command):
    links = command("--labels labels.csv")
    assert command("--labels labels.csv --base scores.csv --save-model model") > max(
        links + 0.03, 0.95
    )
    assert command("--model model --base scores.csv") > 0.95
    assert "Mark them as val" in command("--labels unsplit.csv --base scores.csv")
    assert command("--labels unsplit.csv --base scores.csv --base-held-out") > 0.95
    assert "Name a column after each" in command(
        "--labels labels.csv --base unnamed.csv"
    )
