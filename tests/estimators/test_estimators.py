import pickle

import networkx
import numpy as np
import pandas
import polars
import pytest
import torch
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TunedThresholdClassifierCV,
    cross_val_predict,
    cross_val_score,
)
from sklearn.utils import estimator_checks
from torch_geometric.data import Data, HeteroData

from pyg_relprop import AutoPropagate, NodeClassifier, NodeRegressor
from pyg_relprop.datasets import BlockPattern

COUNT = 120
DATA = BlockPattern("assortative", num_nodes=COUNT, ratio=0.1, mean_degree=8)[0]
Y, INDEX = DATA.y.numpy(), DATA.edge_index.numpy()
X = np.random.default_rng(0).normal(size=(COUNT, 3)) + 1.5 * np.eye(3)[Y]
IDS, NAMES = (
    np.array([f"n{i}" for i in range(COUNT)]),
    np.array(["ant", "bee", "cat"])[Y],
)
EDGES = pandas.DataFrame(IDS[INDEX.T], columns=["source", "target"])
FEATURES = pandas.DataFrame(X, IDS, [*"abc"])
KNOWN = np.arange(40)


def network():
    graph = networkx.DiGraph()
    graph.add_nodes_from(IDS.tolist())
    graph.add_edges_from(EDGES.to_numpy().tolist())
    return graph


WRONG = {"y": DATA.y.roll(1), "train_mask": torch.ones(COUNT, dtype=torch.bool)}
GRAPHS = {
    "pandas": (EDGES, FEATURES, IDS),
    "ids in a column": (EDGES, FEATURES.reset_index(names="id"), IDS[:, None]),
    "polars": (
        polars.from_pandas(EDGES),
        polars.from_pandas(FEATURES.reset_index(names="node")),
        IDS,
    ),
    "networkx": (network(), FEATURES[::-1], IDS),
    "numbers": (pandas.DataFrame(INDEX.T), X, np.arange(COUNT)),
    "data": (Data(edge_index=DATA.edge_index, x=X, **WRONG), None, np.arange(COUNT)),
}


@pytest.mark.parametrize("form", GRAPHS)
def test_it_gives_the_scores_of_the_layer(form):
    edges, features, ids = GRAPHS[form]
    model = NodeClassifier(edges, features).fit(ids[KNOWN], NAMES[KNOWN])
    expected = AutoPropagate().fit(Y, INDEX, KNOWN, x=X).scores.numpy()
    np.testing.assert_allclose(
        model.predict_proba(ids[::-1]), expected[::-1], atol=1e-4
    )
    assert model.predict(ids).tolist() == model.classes_[expected.argmax(1)].tolist()


def test_weights_types_and_directions():
    once = INDEX[:, INDEX[0] < INDEX[1]]
    is_alike = Y[once[0]] == Y[once[1]]
    edges = pandas.DataFrame(
        {"source": once[0], "target": once[1], "calls": 1 + is_alike}
    )
    edges["kind"] = np.where(is_alike, "trusts", "blocks")
    told = {"weight": "calls", "edge_type": "kind", "undirected": True}
    found = (
        NodeClassifier(edges, X, **told)
        .fit(KNOWN, Y[KNOWN])
        .predict_proba(range(COUNT))
    )
    both = pandas.concat([edges, edges])
    expected = AutoPropagate().fit(
        Y, np.c_[once, once[::-1]], KNOWN, both["calls"], x=X, edge_type=both["kind"]
    )
    np.testing.assert_allclose(found, expected.scores, atol=1e-4)


def test_hetero_data_gives_the_nodes_of_its_labelled_type():
    data = HeteroData(tag={"num_nodes": 3}, paper={"num_nodes": COUNT, **WRONG})
    data["paper", "has", "tag"].edge_index = torch.stack([torch.arange(COUNT), DATA.y])
    assert NodeClassifier(data).fit(KNOWN, Y[KNOWN]).score(np.arange(COUNT), Y) == 1
    assert data["paper"].y.equal(WRONG["y"]) and "train_mask" in data["paper"]


@pytest.mark.parametrize("kind", [NodeClassifier, NodeRegressor])
def test_the_labels_of_a_held_out_fold_are_never_seen(kind):
    (train, test), *_ = KFold(3).split(IDS)
    changed = Y.copy()
    changed[test] = (Y[test] + 1) % 3
    first, second = (
        cross_val_predict(kind(EDGES, FEATURES, rounds=0), IDS, y, cv=KFold(3))
        for y in (Y, changed)
    )
    assert (first[test] == second[test]).all() and (first[train] != second[train]).any()


def test_the_tools_of_scikit_learn():
    model = NodeClassifier(EDGES, FEATURES, rounds=0)
    assert cross_val_score(model, IDS, NAMES, cv=2).mean() > 0.9
    search = GridSearchCV(
        model, {"undirected": [False, True]}, cv=2, scoring="neg_log_loss"
    )
    found = search.fit(IDS[:80], NAMES[:80]).best_estimator_
    assert found.score(IDS[80:], NAMES[80:]) > 0.9
    assert (
        pickle.loads(pickle.dumps(found)).predict_proba(IDS) == found.predict_proba(IDS)
    ).all()
    with pytest.raises(NotFittedError):
        clone(found).predict(IDS)
    signs = np.where(Y == 0, 1, -1)  # -1 is a class here, and does not mean unknown.
    tuned = TunedThresholdClassifierCV(model, cv=2).fit(IDS[:80], signs[:80])
    assert tuned.score(IDS[80:], signs[80:]) > 0.85


def test_tasks_and_several_values():
    flags, values = np.c_[Y == 0, Y < 2].astype(int), np.c_[Y, 100 * X[:, 0]]
    assert (
        NodeClassifier(EDGES, FEATURES)
        .fit(IDS[:60], flags[:60])
        .score(IDS[60:], flags[60:])
        > 0.85
    )
    assert (
        NodeRegressor(EDGES, FEATURES)
        .fit(IDS[:60], values[:60])
        .score(IDS[60:], values[60:])
        > 0.8
    )


@pytest.mark.parametrize("kind", [NodeClassifier, NodeRegressor])
@pytest.mark.parametrize(
    "check",
    # The other checks fit on rows of numbers, which are no ids.
    [
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "get_params_invariance",
        "set_params",
        "estimators_unfitted",
    ],
)
def test_the_checks_of_scikit_learn(kind, check):
    getattr(estimator_checks, f"check_{check}")(kind.__name__, kind())


@pytest.mark.parametrize(
    ("features", "ids", "labels", "message"),
    [
        (None, ["n1", "Ada"], "ab", "'Ada', which is no node"),
        (None, ["n1", "n2", "n1"], "abb", "n1 has two labels"),
        (None, np.eye(2), "ab", "one column of node ids"),
        (FEATURES.reset_index(drop=True), ["n1", "n2"], "ab", "set_index"),
    ],
)
def test_refusals(features, ids, labels, message):
    with pytest.raises(ValueError, match=message):
        NodeClassifier(EDGES, features).fit(ids, [*labels])


@pytest.mark.parametrize("labels", [NAMES, Y + 1], ids=["text", "from 1"])
def test_the_fitted_model_takes_and_shows_names(labels):
    model = NodeClassifier(EDGES, FEATURES[::-1]).fit(IDS[KNOWN], labels[KNOWN])
    fitted, names = model.model_, [*map(str, model.classes_)]
    assert fitted.node_names == [*IDS[::-1]]
    assert [*fitted.explain().link_pattern.index] == names
    why = fitted.explain(node="n100")
    assert why.column == str(*model.predict(["n100"]))
    assert len(why.labels) and {*why.labels.index} <= {*IDS[KNOWN]}
    aside = pandas.Series(labels, IDS)[40:]
    sets = fitted.prediction_sets(0.9, y=aside, mask=aside.index).flip(0)
    assert sets[range(40, COUNT), Y[40:]].float().mean() >= 0.9 > sets.float().mean()


def test_the_fitted_model_knows_the_columns_of_y():
    model = NodeRegressor(EDGES).fit(IDS[KNOWN], FEATURES.iloc[KNOWN])
    assert model.model_.class_names == [*"abc"]


def test_a_model_of_undirected_types_refuses_edges_that_go_one_way():
    edges = EDGES[INDEX[0] < INDEX[1]].assign(kind=lambda table: table.index % 2)
    model = NodeClassifier(edges, edge_type="kind", undirected=True)
    fitted, y = model.fit(IDS[KNOWN], NAMES[KNOWN]).model_, pandas.Series(NAMES, IDS)
    given = {"y": y.reindex(model.nodes_), "mask": IDS[KNOWN]}
    with pytest.raises(ValueError, match="both directions"):
        fitted.predict(edges[["source", "target"]], edge_type=edges["kind"], **given)
    back = edges.rename(columns={"source": "target", "target": "source"})
    both = pandas.concat([edges, back])
    found = fitted.predict(both[["source", "target"]], edge_type=both["kind"], **given)
    assert found.allclose(fitted.scores, atol=1e-3)
