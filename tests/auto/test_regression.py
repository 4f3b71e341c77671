from itertools import product

import numpy as np
import pandas
import pytest
import scipy.sparse
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import r2_score
from torch_geometric.data import HeteroData
from torch_geometric.utils import grid

from pyg_relprop import AutoPropagate, load, select
from pyg_relprop.preprocessing.value_scale import fit_scale

from stack import padded
from valued_graph import valued_graph

G = valued_graph()
MODEL = AutoPropagate(regression=True)


def predict(y=G.y, mask=G.train, **options):
    return MODEL(y, G.edges, mask, **options).numpy()


def score(values, y=G.y):
    return r2_score(y[G.test], values[G.test])


def test_links_help_and_features_help_more():
    assert 0.4 < score(predict()) < score(predict(x=G.x)) - 0.2


def test_a_screening_sample_is_about_as_accurate():
    found = predict(padded(G.y, np.nan), np.flatnonzero(G.train), x=padded(G.x, np.nan))
    assert score(found[:600]) > score(predict(x=G.x)) - 0.03


@pytest.mark.parametrize("shape", [(-1,), (-1, 1)])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_the_result_has_the_form_of_y_and_keeps_the_labels(shape, dtype):
    y = torch.from_numpy(G.y).to(dtype).view(shape)
    found = MODEL(y, G.edges, G.train)
    assert found.shape == y.shape and found.dtype == dtype
    assert found[G.train].equal(y[G.train])


def test_integers_and_minus_one_are_values():
    y = np.round(3 * G.y).astype(int)
    assert (y[G.train] == -1).any() and (predict(y)[G.train] == y[G.train]).all()
    assert predict(y + 10**12) - 10**12 == pytest.approx(predict(y), abs=0.01)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize(("factor", "shift"), [(1e-9, 0), (1e12, 0), (-3, 1e6)])
def test_the_result_follows_the_units(factor, shift, heavy):
    y = np.exp(G.y) if heavy else G.y
    found = (predict(factor * y + shift) - shift) / factor
    assert found == pytest.approx(predict(y), abs=0.01)


def test_hidden_values_change_nothing():
    val = np.arange(600) % 10 == 1
    other = np.where(G.train | val, G.y, np.inf)
    for call in (MODEL, lambda *a, **k: torch.stack(MODEL.intervals(*a, **k))):
        found, expected = (
            call(y, G.edges, G.train, val_mask=val) for y in (other, G.y)
        )
        assert found.equal(expected)


def test_columns_have_their_own_units_and_gaps():
    y = np.column_stack([G.y, 1e6 * G.x[:, 2], np.full(600, 0.1)])
    given = np.where(G.train[:, None], y, np.nan)
    given[::6, 0] = np.nan
    found = predict(given, None, x=G.x)
    assert score(found[:, 0]) > 0.7 and score(found[:, 1], y[:, 1]) > 0.8
    assert r2_score(G.y[::6], found[::6, 0]) > 0.7 and (found[:, 2] == 0.1).all()


@pytest.mark.parametrize("mask", [G.train, [3]])
def test_a_constant_stays(mask):
    assert (predict(np.full(600, 7.3), mask, x=G.x) == 7.3).all()


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_handful_of_labels_gives_values_among_them(count):
    found = predict(mask=np.arange(count), x=G.x)
    assert G.y[:count].min() <= found.min() and found.max() <= G.y[:count].max()


def test_nodes_out_of_reach_get_the_mean():
    found = MODEL(np.append(G.y, np.nan), G.edges, np.flatnonzero(G.train))
    assert found[-1] == pytest.approx(G.y[G.train].mean())


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_labels_teach_nothing(seed):
    y = np.random.default_rng(seed).permutation(G.y)
    assert abs(score(predict(y, x=G.x), y)) < 0.06


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: 1e5 * np.exp(1.2 * y),
        lambda y: np.random.default_rng(0).poisson(np.exp(y)).astype(float),
        lambda y: np.maximum(y - 0.5, 0),
        lambda y: (y > 1).astype(float),
    ],
    ids=["prices", "counts", "mostly zeros", "two values"],
)
def test_skewed_values_are_met_as_well_as_by_boosted_trees(spoil):
    y, table = spoil(G.y), np.hstack([G.x, G.around])
    trees = HistGradientBoostingRegressor(max_iter=40).fit(table[G.train], y[G.train])
    found = predict(y, x=G.x)
    assert score(found, y) > max(score(trees.predict(table), y), 0.2)
    assert found[G.test].mean() == pytest.approx(y[G.test].mean(), rel=0.2)


@pytest.mark.parametrize("wild", [1e3, -1e30])
def test_a_wild_label_does_little_harm(wild):
    y = np.where(np.arange(600) == 0, wild, G.y)
    assert score(predict(y)) > score(predict()) - 0.02


def test_a_scale_makes_prices_normal_and_gives_their_mean_back():
    logs = torch.randn(2000, generator=torch.manual_seed(0), dtype=torch.float64)
    scale = fit_scale(logs.exp())
    codes = scale.encode(logs.exp())
    assert torch.corrcoef(torch.stack([codes, logs]))[0, 1] > 0.98
    assert scale.decode(codes) == pytest.approx(logs.exp())
    assert scale.with_errors(0 * codes, codes).expected(
        torch.zeros(())
    ) == pytest.approx(logs.exp().mean())


def test_relations_and_edge_features_tell_values():
    rng = np.random.default_rng(0)
    edges, amount = rng.integers(600, size=(2, 3000)), rng.normal(size=(3000, 1))
    y = np.bincount(edges[0], amount[:, 0], 600) / np.bincount(edges[0]).clip(1)
    assert score(MODEL(y, edges, G.train, edge_attr=amount).numpy(), y) > 0.7
    data, worth = HeteroData(), rng.normal(size=30)
    data["flat"].num_nodes, data["town"].num_nodes = 600, 30
    town = rng.integers(30, size=600)
    data["flat", "in", "town"].edge_index = torch.tensor(
        np.stack([np.arange(600), town])
    )
    assert score(MODEL(worth[town], data, G.train).numpy(), worth[town]) > 0.9


@pytest.mark.parametrize("coverage", [0.5, 0.9])
@pytest.mark.parametrize("heavy", [False, True])
def test_intervals_cover_as_promised(coverage, heavy):
    graph = valued_graph(3000)
    y = np.exp(graph.y) if heavy else graph.y
    call = y, graph.edges, graph.train
    lower, upper = (b.numpy() for b in MODEL.intervals(*call, coverage=coverage))
    values, inside = MODEL(*call).numpy(), (lower <= y) & (y <= upper)
    assert inside[graph.test].mean() == pytest.approx(coverage, abs=0.04)
    assert (lower <= values).all() and (values <= upper).all()
    assert (lower == upper)[graph.train].all()
    widths = (upper - lower)[graph.test][np.argsort(values[graph.test])]
    assert (widths[-1] > 2 * widths[0]) == heavy


def test_a_coverage_too_high_for_the_held_labels_takes_a_cross_validation():
    graph = valued_graph(12_000)
    lower, upper = MODEL.intervals(graph.y, graph.edges, range(10_000), coverage=0.9998)
    assert ((lower.numpy() <= graph.y) & (graph.y <= upper.numpy()))[
        10_000:
    ].mean() > 0.998


def test_explain_speaks_of_values():
    why = MODEL.explain(G.y, G.edges, G.train, x=G.x)
    assert why.scores.shape == (600,) and why.columns.index[0] == 0
    assert why.held_out.loc["both", "r2"] == pytest.approx(score(why.scores), abs=0.07)
    ends = why.scores.numpy()[G.edges]
    assert why.link_pattern.iloc[0, 0] == pytest.approx(np.corrcoef(ends)[0, 1])
    assert why.plot().axes[1].get_xlabel() == "to column"


def test_select_prefers_a_low_error():
    found = select(
        AutoPropagate,
        G.y,
        G.edges,
        G.train,
        metric="mae",
        regression=True,
        grid={"seed": [0, 1]},
    )
    assert found.score == found.table["score"].min() > 0
    with pytest.raises(ValueError, match="regression=True"):
        select(AutoPropagate, G.y, G.edges, regression=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AutoPropagate()(G.y, G.edges), "regression=True"),
        (lambda: AutoPropagate()(G.x, G.edges), "regression=True"),
        (lambda: AutoPropagate()((1e6 * abs(G.y)).round(), G.edges), "regression=True"),
        (lambda: AutoPropagate().intervals(G.y > 0, G.edges), "regression=True"),
        (lambda: AutoPropagate(regression=True, multilabel=True), "Leave multilabel"),
        (lambda: predict(np.full(600, np.inf)), "infinite"),
        (lambda: predict(pandas.Categorical(["low", "high"] * 300)), "needs numbers"),
        (lambda: predict(G.y * np.nan), "no labelled node"),
        (lambda: predict(G.x * [1, np.nan, 1, 1]), "Column 1 of y"),
        (lambda: MODEL.intervals(G.y, G.edges, coverage=90), "coverage"),
        (lambda: MODEL.intervals(G.y, G.edges, range(8)), "need 9 known values"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_county_income_beats_the_published_c_gnn(real_data):
    z = np.load(real_data / "regression/county_income.npz")
    parts = z["x_data"], z["x_indices"], z["x_indptr"]
    x, test = scipy.sparse.csr_array(parts, z["x_shape"]), z["test_mask"][:, 0]
    found = MODEL(z["y"], z["edge_index"], z["train_mask"][:, 0], x=x)
    assert r2_score(z["y"][test], found[test]) > 0.791


@pytest.mark.parametrize("seed", range(4))
def test_large_values_that_a_feature_explains_stay_and_codes_beside_them_go(seed):
    rng = np.random.default_rng(seed)
    is_large, noise = rng.random(2000) < 0.013, rng.normal(size=2000)
    y = 10 + noise + is_large * rng.normal(100, 5, 2000)
    y[np.flatnonzero(~is_large)[:3]] = -9999
    with pytest.warns(UserWarning, match="3 of the labels, such as -9999"):
        found = MODEL(y, G.edges, range(1000), x=np.c_[is_large, noise]).numpy()
    assert r2_score(y[1000:], found[1000:]) > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_values_that_are_mostly_zero_keep_their_total(sign):
    ratios = []
    for rng in map(np.random.default_rng, range(4)):
        x = rng.normal(size=(2500, 3))
        y = np.where(x[:, 0] > 1.85, sign * rng.normal(200, 30, 2500), 0)
        found = MODEL(y, G.edges, range(900), x=x)
        ratios.append(float(found[900:].sum()) / y[900:].sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_grow_with_the_coverage_also_where_time_holds_out_few(seed):
    rng, period = np.random.default_rng(seed), np.repeat(np.arange(40), 10)
    y = 3 * rng.normal(size=40)[period] + 0.1 * rng.normal(size=400)
    source = rng.integers(400, size=2400)
    edges = np.stack([source, 10 * period[source] + rng.integers(10, size=2400)])
    fitted = MODEL.fit(y, edges, period < 18, time=period)
    bounds = torch.stack([torch.stack(fitted.intervals(k)) for k in (0.8, 0.9, 0.99)])
    assert (bounds.diff(dim=1).diff(dim=0) >= 0).all()


def test_a_loaded_model_gives_bounds_for_a_new_graph(tmp_path):
    old, new = valued_graph(2000), valued_graph(2500)
    MODEL.fit(old.y, old.edges, old.train, x=old.x).save(tmp_path / "model")
    for labels in ({}, {"y": new.y, "mask": new.train}):
        there = load(tmp_path / "model").on(new.edges, x=new.x, **labels)
        lower, upper = (bound.numpy() for bound in there.intervals(0.9))
        inside = ((lower <= new.y) & (new.y <= upper))[new.test]
        assert inside.mean() == pytest.approx(0.9, abs=0.06)


def test_the_error_at_one_held_out_node_does_not_shift_all_values():
    """On a map, a handful of labels form few regions, and a lone one may be held out."""
    edges, place = grid(40, 40)
    for count, seed in product((5, 8), range(20)):
        noise = torch.randn(1600, generator=torch.manual_seed(seed))
        y = (place[:, 0] / 6).sin() + noise
        known = torch.randperm(1600, generator=torch.manual_seed(seed + 99))[:count]
        level = MODEL(y, edges, known).mean()
        assert abs(level - y[known].mean()) < 0.5 * y[known].std(), seed
