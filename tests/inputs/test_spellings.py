"""A name keeps its meaning, whichever type a tool gives it or however it writes it."""

import io
import warnings

import numpy as np
import pandas
import polars
import pyarrow
import pytest
from torch_geometric.data import HeteroData

from pyg_relprop import AutoPropagate, NodeClassifier, TwoStepPropagate
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy, log_loss, mae

COUNT = 120
DATA = BlockPattern("assortative", num_nodes=COUNT, ratio=0.3, mean_degree=8)[0]
Y, EDGES = DATA.y.numpy(), DATA.edge_index.numpy()
RNG = np.random.default_rng(0)
TRAIN, ORDER = np.arange(COUNT) < 60, RNG.permutation(COUNT)
KNOWN = np.where(TRAIN, Y, -1)
CODES = 7 * np.where(RNG.random(COUNT) < 0.7, Y, 0) + 3
METHOD = TwoStepPropagate(0.9, tol=1e-7)
PLAIN = METHOD(KNOWN, EDGES)

ID_TYPES = {
    "text": lambda ids: ids.astype(str),
    "float": lambda ids: ids.astype(float),
    "unsigned": lambda ids: ids.astype("u8"),
    "object": lambda ids: ids.astype(object),
    "category": pandas.Categorical,
    # read_csv infers the type of each chunk of a long file anew.
    "mixed": lambda ids: [str(i) if i % 5 == k % 3 else i for k, i in enumerate(ids)],
}


def as_table(source, target):
    return pandas.DataFrame({"source": source, "target": target})


@pytest.mark.parametrize("kind", ID_TYPES)
@pytest.mark.parametrize("role", ["source", "target", "index"])
@pytest.mark.parametrize("first", [1000, 2**60])
def test_the_type_of_a_column_of_ids_changes_no_score(kind, role, first):
    if kind == "float" and first > 2**53:
        first = 2**53 - COUNT
    ids = first + np.arange(COUNT)
    columns = {"source": ids[EDGES[0]], "target": ids[EDGES[1]], "index": ids[ORDER]}
    columns[role] = ID_TYPES[kind](columns[role])
    y = pandas.Series(KNOWN[ORDER], columns.pop("index"))
    assert METHOD(y, as_table(**columns)).allclose(PLAIN[ORDER], atol=1e-4)


@pytest.mark.parametrize("kind", ID_TYPES)
def test_an_estimator_finds_each_node_once(kind):
    ids, convert = 1000 + np.arange(COUNT), ID_TYPES[kind]
    edges = as_table(ids[EDGES[0]], convert(ids[EDGES[1]]))
    model = NodeClassifier(edges).fit(convert(ids[TRAIN]), Y[TRAIN])
    assert len(model.nodes_) == COUNT and model.score(ids[~TRAIN], Y[~TRAIN]) > 0.8


@pytest.mark.parametrize(("first", "dtype"), [(2**53, "f8"), (2**24, "f4")])
def test_ids_that_lost_digits_are_refused(first, dtype):
    edges = as_table(first + EDGES[0], (first + EDGES[1]).astype(dtype))
    with pytest.raises(ValueError, match="lost digits"):
        METHOD(pandas.Series(KNOWN, first + np.arange(COUNT)), edges)


def test_a_missing_end_is_named():
    edges = as_table(*EDGES).astype(float)
    edges.loc[5, "target"] = None
    with pytest.raises(ValueError, match="edge 5 is missing"):
        METHOD(KNOWN, edges)


@pytest.mark.parametrize("kind", ["text", "float", "object"])
def test_node_numbers_of_any_type_in_another_order_are_refused(kind):
    y = pandas.Series(KNOWN[ORDER], ID_TYPES[kind](ORDER))
    with pytest.raises(ValueError, match=r"\.rename\(int\)\.sort_index\(\)"):
        METHOD(y, EDGES)
    assert METHOD(y.rename(int).sort_index(), EDGES).allclose(PLAIN, atol=1e-4)


@pytest.mark.parametrize(
    "spellings",
    [
        [[11, 22, 33], ["11.0", "22.0", "33.0"], ["11,0", "22,0", "33"]],
        [[0.5, 1.25, 2], ["0,5", "1,25", "2,0"]],
        [[True, False, False], ["TRUE", "FALSE", "FALSE"], ["true", "false", "0"]],
    ],
    ids=["whole", "fractions", "booleans"],
)
def test_categories_go_by_their_value(spellings):
    columns = [pandas.Series(levels)[Y].to_numpy() for levels in spellings]
    for seen in columns[:2]:
        x = pandas.DataFrame({"code": pandas.Categorical(seen)})
        model = AutoPropagate().fit(KNOWN, EDGES, x=x)
        expected = model.predict(EDGES, x=x)
        for column in columns:
            assert model.predict(EDGES, x=x.assign(code=column)).equal(expected)


@pytest.mark.parametrize("other", ["7.10", "07", "True"])
def test_another_code_is_still_a_new_category(other):
    x = pandas.DataFrame({"code": pandas.Categorical(np.array(["7.1", "7", "2"])[Y])})
    model = AutoPropagate().fit(KNOWN, EDGES, x=x)
    with pytest.warns(UserWarning, match=f"new category '{other}'"):
        model.predict(EDGES, x=x.assign(code=other))


WRITERS = {
    "whole": lambda table, path: table.to_csv(path, index=False),
    "floats": lambda table, path: table.astype(float).to_csv(path, index=False),
    "commas": lambda table, path: table.astype(float).to_csv(
        path, index=False, sep=";", decimal=","
    ),
}


@pytest.fixture
def predict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    kinds = 1 + (Y[EDGES[0]] == Y[EDGES[1]])
    tables = {
        "edges": as_table(*EDGES).assign(kind=kinds),
        "labels": pandas.DataFrame({"node": range(COUNT), "label": Y})[TRAIN],
        "features": pandas.DataFrame({"node": range(COUNT), "code": CODES}),
    }

    def run(writer, *flags):
        for role, table in tables.items():
            WRITERS[writer](table, f"{role}.csv")
        files = [word for role in tables for word in (f"--{role}", f"{role}.csv")]
        assert main(["predict", *files, *flags]) == 0
        out, err = capsys.readouterr()
        assert "warning" not in err and "new category" not in err
        return pandas.read_csv(io.StringIO(out)).drop(columns="node")

    run.kinds = kinds
    return run


@pytest.mark.parametrize("writer", WRITERS)
def test_a_saved_model_reads_classes_types_and_codes_as_floats_too(predict, writer):
    predict(writer, "--type-column=kind", "--categorical=code", "--save-model=m")
    expected = predict(writer, "--model=m")
    assert all(predict(other, "--model=m").equals(expected) for other in WRITERS)


def test_numbered_edge_types_from_python_are_those_of_a_file(predict):
    x = pandas.DataFrame({"code": CODES})
    model = AutoPropagate().fit(KNOWN, EDGES, x=x, edge_type=predict.kinds)
    model.save("m")
    found = predict("whole", "--model=m", "--type-column=kind")
    expected = model.predict(EDGES, x=x, y=KNOWN, edge_type=predict.kinds).amax(1)
    assert np.allclose(np.sort(found["confidence"]), np.sort(expected), atol=1e-3)


@pytest.mark.parametrize("writer", ["whole", "floats"])
@pytest.mark.parametrize("title", ["p({})", "p({}.0)", "{}"])
def test_scores_go_by_the_value_of_their_class(predict, writer, title):
    chances = pandas.DataFrame(0.1 + 0.7 * np.eye(3)[Y])
    flags = "--base=base.csv", "--base-held-out"
    chances.add_prefix("logit").to_csv("base.csv", index_label="node")
    expected = predict(writer, *flags)
    chances[[2, 0, 1]].rename(columns=title.format).to_csv(
        "base.csv", index_label="node"
    )
    assert predict(writer, *flags).equals(expected)


IDS, CLASSES = (
    np.array([f"n{i}" for i in range(COUNT)]),
    np.array(["ant", "bee", "cat"]),
)
X = pandas.DataFrame(RNG.normal(size=(COUNT, 3)) + 2 * np.eye(3)[Y], columns=[*"abc"])
NAMED_Y, NAMED_EDGES = pandas.Series(KNOWN, IDS), as_table(*IDS[EDGES])


def test_spaces_around_ids_and_classes_do_not_count():
    edges = NAMED_EDGES.assign(target=" " + NAMED_EDGES["target"])
    y = pandas.Series(CLASSES[Y], IDS) + np.where(ORDER % 2, " ", "")
    assert METHOD(y, edges, TRAIN).allclose(PLAIN, atol=1e-4)


@pytest.mark.parametrize(
    "index",
    [np.char.upper(IDS), IDS.astype("S"), pandas.MultiIndex.from_arrays([IDS, Y * 0])],
    ids=["case", "bytes", "levels"],
)
def test_an_index_of_other_text_than_the_nodes_is_refused(index):
    with pytest.raises(ValueError, match="index of x names .* no node"):
        AutoPropagate()(NAMED_Y, NAMED_EDGES, x=X.set_axis(index))
    with pytest.raises(ValueError, match="index of y holds no node"):
        METHOD(NAMED_Y.set_axis(index), NAMED_EDGES)


@pytest.mark.parametrize("kind", [pandas.DataFrame, pyarrow.table, polars.from_pandas])
@pytest.mark.parametrize(
    ("title", "ids", "graph"),
    [
        ("paper_id", np.arange(COUNT), (KNOWN, EDGES)),
        ("account", IDS, (NAMED_Y, NAMED_EDGES)),
    ],
    ids=["numbers", "text"],
)
def test_ids_in_a_column_must_be_in_the_order_of_the_rows(kind, title, ids, graph):
    x = X.assign(**{title: ids})
    with pytest.raises(ValueError, match=rf"set_index\('{title}'\)"):
        AutoPropagate()(*graph, x=kind(x.iloc[ORDER].reset_index(drop=True)))
    with warnings.catch_warnings(action="ignore"):  # Text that is left out.
        assert accuracy(AutoPropagate()(*graph, x=kind(x)), Y) > 0.9


@pytest.mark.parametrize(
    "column", [{"rank": ORDER}, {"id": 1 + ORDER}, {"id": ORDER // 2}]
)
def test_other_numbers_than_the_nodes_stay_features(column):
    x = X.assign(**column)
    assert AutoPropagate()(KNOWN, EDGES, x=x).equal(
        AutoPropagate()(KNOWN, EDGES, x=x.to_numpy())
    )


def test_a_table_of_nodes_and_labels_is_not_read_as_soft_labels():
    with pytest.raises(ValueError, match=r"set_index\('node'\)"):
        METHOD(pandas.DataFrame({"node": range(COUNT), "label": Y}), EDGES, TRAIN)


def test_a_shuffled_mask_lets_no_test_label_train():
    mask = pandas.Series(TRAIN).iloc[ORDER]
    with pytest.raises(ValueError, match=r"index of mask .* \.sort_index"):
        METHOD(Y, EDGES, mask)
    listed = pandas.Series(np.flatnonzero(TRAIN)).sample(frac=1, random_state=0)
    assert METHOD(Y, EDGES, listed).allclose(PLAIN, atol=1e-4)


def test_a_shuffled_table_of_one_node_type_is_refused():
    data = HeteroData()
    data["user"].update({"y": DATA.y, "num_nodes": COUNT})
    data["user", "knows", "user"].edge_index = DATA.edge_index
    with pytest.raises(ValueError, match="sort_index"):
        AutoPropagate()(KNOWN, data, x={"user": X.iloc[ORDER]})
    data["user"].x = X.iloc[ORDER]
    with pytest.raises(ValueError, match="sort_index"):
        AutoPropagate().fit(data)


@pytest.mark.parametrize(
    ("features", "first"),
    [(X, 1), (X.to_numpy(), 1), (X.set_axis(1 + ORDER), 0)],
    ids=["table", "array", "index from 1"],
)
def test_an_estimator_refuses_features_that_are_off_by_one(features, first):
    with pytest.raises(ValueError, match="from 0 and the other from 1"):
        NodeClassifier(as_table(*EDGES + first), features).fit([1, 2], [0, 1])


@pytest.mark.parametrize("rows", [slice(1, None), slice(-1)])
def test_an_estimator_takes_a_first_or_last_node_without_features(rows):
    model = NodeClassifier(as_table(*EDGES), X[rows]).fit([1, 2], [0, 1])
    assert len(model.nodes_) == COUNT


@pytest.mark.parametrize("metric", [accuracy, log_loss])
def test_a_metric_aligns_a_table_of_scores_and_a_mask(metric):
    scores = pandas.DataFrame(PLAIN.numpy(), IDS, CLASSES).iloc[ORDER, ::-1]
    y, mask = pandas.Series(CLASSES[Y], IDS), pandas.Series(~TRAIN, IDS)[::-1]
    assert metric(scores, y, mask) == metric(PLAIN, Y, ~TRAIN)
    with pytest.warns(UserWarning, match="taken as unknown"):
        assert metric(scores, y.mask(TRAIN, "unknown")) == metric(PLAIN, Y, ~TRAIN)


def test_a_metric_aligns_values():
    y = X.set_axis(IDS)
    assert mae(y.iloc[ORDER, ::-1] + 1, y) == pytest.approx(1)
