"""A name keeps its meaning, whichever type a tool gives it or however it writes it."""

import io

import numpy as np
import pandas
import pytest

from pyg_relprop import AutoPropagate, NodeClassifier, TwoStepPropagate
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern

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
