"""A ``Data`` object that names its nodes gives the result of the same one in numbered rows."""

import networkx
import numpy as np
import pandas
import pytest
import torch
from torch_geometric.data import Data, HeteroData

from pyg_relprop import (
    AddHeldOutScores,
    AutoPropagate,
    CosineOperator,
    CosinePropagate,
    NodeClassifier,
    TwoHopOperator,
    TwoStepPropagate,
)

from small_graphs import run

COUNT, RNG = 90, np.random.default_rng(0)
ROWS, ORDER = np.arange(COUNT), RNG.permutation(COUNT)
Y, EDGES = RNG.integers(3, size=COUNT), RNG.integers(COUNT, size=(2, 5 * COUNT))
X, TRAIN = (3 * np.eye(3)[Y] + RNG.normal(size=(COUNT, 3))).astype("f4"), ROWS < 30
PLAIN = Data.from_dict(
    {
        name: torch.from_numpy(value)
        for name, value in {"edge_index": EDGES, "y": Y, "x": X}.items()
    }
)
KINDS = {
    "text": np.char.add("n", ROWS.astype(str)),
    "from 1": ROWS + 1,
    "gaps": 7 * ROWS,
}


@pytest.fixture(params=KINDS)
def ids(request):
    return KINDS[request.param]


def network(ids):
    graph = networkx.DiGraph()
    graph.add_nodes_from(ids.tolist())
    graph.add_edges_from(ids[EDGES.T].tolist())
    return graph


def shuffled(rows, ids):
    kind = pandas.Series if rows.ndim == 1 else pandas.DataFrame
    return kind(rows, ids).iloc[ORDER]


@pytest.fixture(params=["table", "networkx"])
def named(request, ids):
    """Builds a graph whose rows are those of PLAIN."""
    if request.param == "table":
        edges = pandas.DataFrame({"source": ids[EDGES[0]], "target": ids[EDGES[1]]})
        given = {"edge_index": edges, "y": pandas.Series(Y, ids)}
    else:
        given = {"edge_index": network(ids), "y": shuffled(Y, ids)}
    return lambda **more: Data(**given | more)


def plain(**more):
    return PLAIN.clone().update({k: torch.as_tensor(v) for k, v in more.items()})


@pytest.fixture(scope="module")
def fitted():
    return AutoPropagate().fit(plain(train_mask=TRAIN))


def test_a_fit_keeps_the_ids(named, ids, fitted):
    data = named(x=shuffled(X, ids), train_idx=pandas.Index(ids[TRAIN]))
    found = AutoPropagate().fit(data)
    assert found.node_names == ids.tolist() and found.scores.equal(fitted.scores)


def test_the_other_arguments_of_a_prediction_go_by_the_ids(named, ids, fitted):
    given = {"x": shuffled(X, ids), "y": shuffled(Y, ids), "mask": shuffled(TRAIN, ids)}
    found = fitted.predict(named(), nodes=pandas.Index(ids[ORDER]), **given)
    assert found.equal(fitted.predict(PLAIN, y=Y, mask=TRAIN)[ORDER])


def test_a_base_goes_by_the_ids(named, ids):
    def scores(data, base):
        return AutoPropagate().fit(data, base=base, base_held_out=True).scores

    numbered = Data(edge_index=PLAIN.edge_index, y=PLAIN.y, train_mask=TRAIN)
    found = scores(named(train_mask=TRAIN), shuffled(X, ids))
    assert found.equal(scores(numbered, X))


def scored(data, **options):
    found = run(data, ["majority"], **options).predictions()
    return found.query("part == 'test'")["node"].tolist()


def test_splits_under_any_usual_name_go_by_the_ids(named, ids):
    train, valid = pandas.Index(ids[:30]), pandas.Index(ids[30:50])
    for split in (
        {"idx_train": train, "valid_idx": valid},
        {"split_idx": {"train": train, "valid": valid}},
        {"train_mask": TRAIN, "valid_mask": shuffled(np.isin(ids, valid), ids)},
    ):
        assert scored(named(**split)) == ids[50:].tolist()


def test_years_go_by_the_ids(named, ids):
    latest = scored(plain(year=ROWS), shift="time")
    assert scored(named(year=shuffled(ROWS, ids)), shift="time") == ids[latest].tolist()


def test_other_attributes_of_such_names_are_left_alone(named, ids):
    of_edges = pandas.Series(range(5 * COUNT)).sample(frac=1, random_state=0)
    data = named(train_mask=TRAIN, split="public", time=of_edges, year=2020)
    assert scored(data) == ids[30:].tolist()


def test_years_of_numbered_nodes_in_another_order_are_refused():
    year = shuffled(ROWS, ROWS)
    for data in (PLAIN.clone().update({"year": year}), typed(y=Y, year=year)):
        with pytest.raises(ValueError, match="index of time holds the numbers"):
            scored(data, shift="time")


def test_several_graphs_keep_ids_that_tell_their_nodes_apart(fitted):
    old, new = (np.char.add(name, ROWS.astype(str)) for name in "ab")
    first, second = (Data(edge_index=network(i), y=PLAIN.y) for i in (old, new))
    assert scored({"train": first, "test": second}) == new.tolist()
    assert scored({"train": first, "test": first.clone()}) == (COUNT + ROWS).tolist()
    x = pandas.concat([shuffled(X, new), shuffled(X, old)])
    assert fitted.predict([first, second], x=x).equal(fitted.predict([PLAIN, PLAIN]))


def test_an_estimator_takes_the_ids(named, ids):
    def chances(data, ids):
        return NodeClassifier(data).fit(ids[TRAIN], Y[TRAIN]).predict_proba(ids)

    assert (chances(named(x=shuffled(X, ids)), ids) == chances(PLAIN, ROWS)).all()


def test_held_out_scores_are_appended_to_their_own_rows(named, ids):
    transform = AddHeldOutScores(attr_name=None)
    found = transform(named(x=shuffled(X, ids), train_mask=TRAIN))
    assert found.x.equal(transform(plain(train_mask=TRAIN)).x)


@pytest.mark.parametrize(
    ("transform", "layer", "name"),
    [
        (TwoHopOperator(), TwoStepPropagate(), "two_hop"),
        (CosineOperator(4), CosinePropagate(), "cosine"),
    ],
)
def test_the_tables_follow_the_rows_of_an_operator(ids, transform, layer, name):
    tables = {"y": shuffled(Y, ids), "train_mask": shuffled(TRAIN, ids)}
    data = transform(Data(edge_index=network(ids), **tables))
    found = layer(data.y, data[name], data.train_mask)
    assert found.equal(layer(Y, transform(PLAIN)[name], TRAIN))
    assert scored(data) == ids[30:].tolist()


def typed(**attributes):
    data = HeteroData(paper={"num_nodes": COUNT, **attributes})
    data["paper", "paper"].edge_index = PLAIN.edge_index
    return data


def test_the_tables_of_a_node_type_follow_its_labels():
    ids = KINDS["text"]
    y, x, mask = pandas.Series(Y, ids), shuffled(X, ids), shuffled(TRAIN, ids)
    expected = AutoPropagate().fit(typed(y=Y, x=X, train_mask=TRAIN)).scores
    found = AutoPropagate().fit(data := typed(y=y, x=x, train_mask=mask))
    assert found.scores.equal(expected) and found.node_names == ids.tolist()
    assert AutoPropagate().fit(y, data, mask, x={"paper": x}).scores.equal(expected)
    assert scored(data) == ids[30:].tolist()


def test_an_estimator_refuses_labels_of_other_nodes():
    ids = KINDS["text"]
    model, y = NodeClassifier(network(ids)), shuffled(Y, ids)
    with pytest.raises(ValueError, match="index of y names other nodes"):
        model.fit(ids, y)
    assert (model.fit(ids, y.loc[ids]).predict(ids) == Y).all()
    # A split of a table leaves the numbers of its rows in any order.
    model = NodeClassifier(network(ROWS)).fit(ROWS, pandas.Series(Y, ORDER))
    assert (model.predict(ROWS) == Y).all()


def test_the_columns_of_later_labels_are_known_in_any_case():
    y = pandas.DataFrame(X, columns=["age", "size", "rank"])
    fitted = AutoPropagate(regression=True).fit(y, EDGES, TRAIN)
    other = y.iloc[:, ::-1].rename(columns=str.upper)
    assert fitted.predict(EDGES, y=other, mask=TRAIN).equal(
        fitted.predict(EDGES, y=y, mask=TRAIN)
    )
