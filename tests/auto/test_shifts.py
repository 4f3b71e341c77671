"""Nodes to predict that are unlike the labelled ones, each kind over several seeds."""

import warnings

import numpy as np
import pandas
import pytest
import scipy.sparse
import torch
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import r2_score
from torch_geometric.data import Data

from pyg_relprop import AutoPropagate, compare
from pyg_relprop.cli import main

from reference import assert_close

SEEDS = range(4)
NO_LINKS = np.zeros((2, 0), int)


def links_within(part, y, rng, alike=0.85, degree=4):
    """No link joins two parts, and most join two nodes of one class."""
    source = np.repeat(np.arange(len(part)), degree)
    target = [
        rng.choice(
            np.flatnonzero((part == part[i]) & ((y == y[i]) | (rng.random() > alike)))
        )
        for i in source
    ]
    return np.stack([np.r_[source, target], np.r_[target, source]])


def ring(count, reach=3):
    source = np.repeat(np.arange(count), reach)
    target = (source + np.tile(np.arange(reach) + 1, count)) % count
    return np.stack([np.r_[source, target], np.r_[target, source]])


def hints(y, rng, signal=1.5):
    return rng.normal(size=(len(y), 4)) + signal * np.eye(4)[y]


def right(scores, y, part):
    return (scores.argmax(1).numpy() == y)[part].mean()


def check_honest(why, y, test, peer):
    """About as good as a peer, and it knows how good."""
    found = right(why.scores, y, test)
    assert found > peer - 0.03
    assert abs(why.scores.amax(1)[test].mean() - found) < 0.1
    assert abs(why.held_out["accuracy"]["both"] - found) < 0.12


@pytest.mark.parametrize("seed", SEEDS)
def test_graphs_of_one_class_each_that_have_no_label(seed):
    rng, part = np.random.default_rng(seed), np.arange(900) // 10
    y = rng.integers(3, size=90)[part]
    x, train = hints(y, rng, 1), part < 45
    why = AutoPropagate().explain(y, links_within(part, y, rng), train, x=x)
    peer = LogisticRegression().fit(x[train], y[train]).score(x[~train], y[~train])
    check_honest(why, y, ~train, peer + 0.15)  # A graph's nodes tell of each other.
    assert "100% of them have no path to a label" in why.shift
    assert repr(why).startswith(why.shift)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_far_part_of_one_graph(seed):
    """Runs of one class make the labels nearby all but perfect, where there are any."""
    rng, train = np.random.default_rng(seed), np.arange(1500) < 750
    y = rng.integers(3, size=300).repeat(5)
    x = hints(y, rng, 1)
    why = AutoPropagate().explain(y, ring(1500, 2), train, x=x)
    peer = LogisticRegression().fit(x[train], y[train]).score(x[~train], y[~train])
    check_honest(why, y, ~train, peer + 0.1)
    assert "far fewer labels nearby" in why.shift


def test_a_random_split_is_called_no_shift():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=400)
    for edges in (links_within(0 * y, y, rng), NO_LINKS):
        assert not AutoPropagate().explain(y, edges, range(100), x=hints(y, rng)).shift


@pytest.mark.parametrize("seed", SEEDS)
def test_nodes_without_links_do_as_well_as_without_a_graph_and_get_wider_bounds(seed):
    rng = np.random.default_rng(seed)
    y = np.sin(np.arange(900) / 8) + 0.1 * rng.normal(size=900)
    x, train = y[:, None] + rng.normal(size=(900, 2)), rng.permutation(600)[:300]
    model, alone = AutoPropagate(regression=True), np.arange(900) >= 600
    fitted = model.fit(y, ring(600), train, x=x)
    peer = LinearRegression().fit(x[train], y[train]).score(x[alone], y[alone])
    assert r2_score(y[alone], fitted.scores[alone]) > peer - 0.04
    lower, upper = (bound.numpy() for bound in fitted.intervals(0.9))
    linked = np.setdiff1d(np.arange(600), train)
    for part in (alone, linked):
        assert 0.82 < ((lower <= y) & (y <= upper))[part].mean() < 0.97
    assert (upper - lower)[alone].mean() > 2 * (upper - lower)[linked].mean()


def test_a_graph_without_labels_gets_the_same_scores_in_any_batch():
    rng, graphs = np.random.default_rng(0), []
    for shares in rng.dirichlet([1, 1, 1], 90):
        y = rng.choice(3, 15, p=shares)
        arrays = {"y": y, "x": hints(y, rng), "edge_index": links_within(0 * y, y, rng)}
        graphs.append(Data(**{k: torch.from_numpy(v) for k, v in arrays.items()}))
    fitted = AutoPropagate().fit(graphs[:80])
    one_by_one = torch.cat([fitted.predict(graph) for graph in graphs[80:]])
    assert_close(one_by_one, fitted.predict(graphs[80:]), 1e-4)


def periods(seed, count=900):
    rng = np.random.default_rng(seed)
    step, y = np.sort(rng.integers(15, size=count)), rng.integers(3, size=count)
    return step, y, links_within(step, y, rng), hints(y, rng, 1.2)


def as_dates(x, step):
    days = pandas.Timestamp("2020-01-01") + pandas.to_timedelta(step, "W")
    return pandas.DataFrame(x).assign(when=days)


def among_words(x, step):
    words = np.random.default_rng(0).random((len(x), 300)) < 0.01
    return scipy.sparse.csr_array(np.c_[x, words, step])


@pytest.mark.parametrize("seed", SEEDS[:2])
@pytest.mark.parametrize("join", [np.column_stack, as_dates, among_words])
def test_a_column_that_has_run_on_counts_as_at_the_end_of_its_range(seed, join):
    step, y, edges, x = periods(seed)
    train, column = step < 9, np.where(step < 9, step, 100 * step)
    table, same = (
        join([x, own]) if join is np.column_stack else join(x, own)
        for own in (column, np.zeros(900))
    )
    with pytest.warns(UserWarning, match="outside their range.*clamped"):
        why = AutoPropagate().explain(y, edges, train, x=table)
    without = AutoPropagate()(y, edges, train, x=same)
    assert right(why.scores, y, ~train) > max(right(without, y, ~train) - 0.03, 0.7)
    assert "outside the training range" in why.shift


@pytest.mark.filterwarnings("ignore:At many unlabelled nodes")
@pytest.mark.parametrize("seed", SEEDS)
def test_the_column_that_decides_does_so_beyond_its_training_range(seed):
    x = np.random.default_rng(seed).standard_t(3, size=(900, 2))
    y, train = (x[:, 0] > 0).astype(int), abs(x[:, 0]) < 0.5
    assert right(AutoPropagate()(y, NO_LINKS, train, x=x), y, ~train) > 0.97


@pytest.mark.filterwarnings("ignore:At many unlabelled nodes")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_later_date_gives_a_node_the_same_scores_in_any_batch(seed):
    rng = np.random.default_rng(seed)
    day, truth = rng.random(800), rng.integers(2, size=200)
    y = (rng.random(800) < 0.1 + 0.8 * day).astype(int)
    fitted = AutoPropagate().fit(y, NO_LINKS, x=np.c_[rng.normal(3 * y), day])
    later = np.c_[rng.normal(3 * truth), 3 + rng.random(200)]
    scores = fitted.predict(NO_LINKS, x=later)
    assert right(scores, truth, ...) > 0.8
    assert_close(fitted.predict(NO_LINKS, x=later[:3]), scores[:3], 1e-5)


def test_a_rare_flag_is_in_the_range_of_many_labels():
    x = np.random.default_rng(0).normal(size=(30_000, 2))
    x[:, 1] = y = np.arange(30_000) % 3001 == 3000
    fitted = AutoPropagate(exclude=["all labels"], rounds=0)
    scores = fitted(y, NO_LINKS, range(24_000), x=x)[24_000:, 1]
    assert scores[y[24_000:]].min() > scores[~y[24_000:]].max()


@pytest.mark.parametrize("labels", [5, 20, 200])
def test_columns_in_their_range_get_no_warning(labels):
    rng = np.random.default_rng(labels)
    x, y = rng.standard_cauchy((500, 200)), np.arange(500) % 2
    with warnings.catch_warnings(action="error", category=UserWarning):
        AutoPropagate()(y, NO_LINKS, range(labels), x=x)


def test_a_trend_is_not_extended_and_says_so():
    rng, time = np.random.default_rng(0), np.arange(400.0)
    x, y = np.c_[time, rng.normal(size=400)], time + rng.normal(size=400)
    with pytest.warns(UserWarning, match="clamped to it: 0"):
        values = AutoPropagate(regression=True)(y, NO_LINKS, range(200), x=x)
    assert values[200:].median() > 180 and values.max() <= y[:200].max()


def test_many_values_at_the_end_of_the_training_range_get_a_warning():
    """No single column leaves its range, but their sum does."""
    x = np.random.default_rng(0).random((900, 6))
    y = x.sum(1)
    with pytest.warns(UserWarning, match="predicted values are clamped"):
        AutoPropagate(regression=True)(y, NO_LINKS, y < 3, x=x)


def fashions(seed, count=1200):
    """Each period has its own code for the classes, beside four hints that last."""
    rng = np.random.default_rng(seed)
    step, y = rng.integers(12, size=count), rng.integers(3, size=count)
    codes = rng.normal(size=(12, 3, 12))[step, y] + 0.3 * rng.normal(size=(count, 12))
    return step, y, np.c_[hints(y, rng), codes]


@pytest.mark.filterwarnings("ignore:At many unlabelled nodes")
@pytest.mark.parametrize("seed", SEEDS[:2])
def test_times_and_groups_tell_what_does_not_last(seed):
    step, y, x = fashions(seed)
    train, fit = step < 8, AutoPropagate().explain
    blind = fit(y, NO_LINKS, train, x=x)

    def overrating(why):
        return why.held_out["accuracy"]["both"] - right(why.scores, y, ~train)

    assert overrating(blind) > 0.2
    for option, words in (("time", "later"), ("groups", "other groups")):
        told = fit(y, NO_LINKS, train, x=x, **{option: step})
        assert abs(overrating(told)) < overrating(blind) / 2
        assert told.scores[~train].amax(1).mean() < blind.scores[~train].amax(1).mean()
        assert words in told.shift


@pytest.mark.filterwarnings("ignore:At many unlabelled nodes")
def test_times_and_groups_in_every_form():
    step, y, x = fashions(0, 240)
    days = pandas.Series(
        pandas.Timestamp("2020-01-25") + pandas.to_timedelta(step, "D")
    )

    def run(**option):
        return AutoPropagate()(y, NO_LINKS, step < 8, x=x, **option)

    expected, unknown = run(time=step), np.where(step < 8, step, np.nan)
    texts = days.dt.strftime("%d %b %Y")
    for time in (torch.tensor(step)[:, None], unknown, days, days.dt.date, list(texts)):
        assert run(time=time).equal(expected)
    untold = run()
    assert run(time=0 * step).equal(untold) and not expected.equal(untold)
    assert run(time=step, groups=step).equal(expected)
    names = pandas.Series(step).map("lab {}".format).where(step != 3)
    assert not run(groups=names).equal(untold)
    with pytest.raises(ValueError, match="one value for each of the 240 nodes"):
        run(groups=step[1:])
    with pytest.raises(ValueError, match="'lab .*' in time is no time"):
        run(time=names)


@pytest.mark.filterwarnings("ignore:At many unlabelled nodes")
@pytest.mark.parametrize(
    ("name", "option"), [("node_year", "time"), ("node_species", "groups")]
)
def test_compare_passes_them_if_the_split_goes_by_them(name, option):
    step, y, x = map(torch.from_numpy, fashions(0, 360))
    data = Data(
        x=x, y=y, edge_index=torch.from_numpy(NO_LINKS), **{name: step[:, None]}
    )
    for train, told in ((step < 8, {option: step}), (torch.arange(360) < 240, {})):
        data.train_mask, seen = train, []
        compare(data, ["auto-features"], runs=1, metric=_watching(seen))
        expected = AutoPropagate()(y, NO_LINKS, train, x=x, **told)
        assert_close(seen[-1], expected[~train], 1e-4)


def _watching(seen):
    def metric(scores, y):
        seen.append(scores)
        return 0.0

    return metric


@pytest.mark.parametrize("home", ["labels", "nodes"])
@pytest.mark.parametrize(("flag", "option"), [("time", "time"), ("group", "groups")])
def test_the_command_takes_them_from_either_file(
    tmp_path, monkeypatch, capsys, home, flag, option
):
    monkeypatch.chdir(tmp_path)
    step, y, edges, x = periods(0, 300)
    y, links = (
        np.where(step < 9, y, -1),
        np.c_[np.arange(300)[None].repeat(2, 0), edges],
    )
    tables = {
        "edges": pandas.DataFrame(links.T, columns=["source", "target"]),
        "labels": pandas.DataFrame({"node": range(300), "label": y}),
        "nodes": pandas.DataFrame(x, columns=list("abcd")).assign(node=range(300)),
    }
    tables[home]["week"] = step
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    command = "predict --edges edges.csv --labels labels.csv --features nodes.csv --output out.csv"
    assert main(f"{command} --{flag}-column week".split()) == 0
    found = pandas.read_csv("out.csv").sort_values("node")
    expected = AutoPropagate()(y, links, x=x, **{option: step}).amax(1)
    assert found["confidence"].to_numpy() == pytest.approx(expected, abs=0.01)
    assert list(found["status"]) == list(np.where(step < 9, "given", "no label near"))
    assert main(f"{command} --{flag}-column day".split()) == 1
    assert f"column 'day'. Check --{flag}-column" in capsys.readouterr().err
