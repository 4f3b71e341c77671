"""Tables of edges, networkx graphs, dictionaries and categories, and labels that mislead."""

import warnings

import networkx
import numpy as np
import pandas
import polars
import pyarrow
import pytest
import torch

from pyg_relprop import AutoPropagate, CosinePropagate, TwoStepPropagate, select

RNG = np.random.default_rng(0)
EDGES, Y = RNG.integers(40, size=(2, 200)), RNG.integers(3, size=40)
KNOWN = np.where(np.arange(40) < 20, Y, -1)
METHOD = CosinePropagate(k=4)  # It tells the directions apart.


@pytest.mark.parametrize("kind", [pandas.DataFrame, polars.DataFrame, pyarrow.table])
@pytest.mark.parametrize("names", ["target source", "dst src", "To From", "target a"])
def test_a_table_of_edges_goes_by_its_names(kind, names):
    table = kind(dict(zip(names.split(), EDGES[::-1], strict=True)))
    assert METHOD(KNOWN, table).equal(METHOD(KNOWN, EDGES))
    assert not METHOD(KNOWN, table).equal(METHOD(KNOWN, EDGES[::-1]))


def test_further_columns_of_edges():
    table = pandas.DataFrame({"weight": 1, "source": EDGES[0], "target": EDGES[1]})
    with pytest.warns(UserWarning, match="column 'weight' is not read"):
        assert METHOD(KNOWN, table).equal(METHOD(KNOWN, EDGES))
    twins = table[["source", "target"]].set_axis(["id", "id"], axis=1)
    assert METHOD(KNOWN, twins.astype("category")).equal(METHOD(KNOWN, EDGES))
    with pytest.raises(ValueError, match="which row is which node"):
        METHOD(KNOWN, twins.astype(str).astype("category"))
    three = pandas.DataFrame({name: RNG.permutation(EDGES[0]) for name in "abc"})
    with pytest.raises(ValueError, match="names 'source' and 'target'"):
        METHOD(KNOWN, three)


@pytest.mark.filterwarnings("ignore:Every row of the table")
@pytest.mark.parametrize("kind", [pandas.DataFrame, polars.DataFrame, pyarrow.table])
@pytest.mark.parametrize("extra", [RNG.random(200), RNG.integers(1990, 2020, 200)])
def test_ends_without_usual_names_go_by_their_content(kind, extra, caplog):
    table = kind({"when": extra, "payer": EDGES[0], "payee": EDGES[1]})
    assert METHOD(KNOWN, table).equal(METHOD(KNOWN, EDGES))
    assert "column 'payer' as the source" in caplog.text


def test_two_kinds_of_node_with_the_same_ids_are_refused():
    table = pandas.DataFrame({"user_id": EDGES[0], "movie_id": EDGES[1]})
    with pytest.raises(ValueError, match="two kinds of thing"):
        METHOD(KNOWN, table)


@pytest.mark.parametrize("method", [METHOD, AutoPropagate()])
@pytest.mark.parametrize("name", [int, "node {}".format])
@pytest.mark.parametrize("kind", [networkx.Graph, networkx.MultiDiGraph])
def test_networkx_and_a_dictionary(method, name, kind):
    graph = kind()
    graph.add_nodes_from(map(name, range(41)))
    graph.add_edges_from((name(a), name(b)) for a, b in EDGES.T)
    edges = EDGES if graph.is_directed() else np.c_[EDGES, EDGES[::-1]]
    labels = {name(node): "abc"[Y[node]] for node in reversed(range(20))}
    assert method(labels, graph).allclose(method([*KNOWN, -1], edges), atol=1e-4)


def test_dictionaries_of_numbers_and_their_faults():
    assert METHOD(dict(enumerate(Y[:20])), EDGES).equal(METHOD(KNOWN, EDGES))
    with pytest.raises(ValueError, match="'Ada', which is no node"):
        METHOD({"Ada": 1}, EDGES)
    with pytest.warns(UserWarning, match="Row i is taken as node i"):
        scores = METHOD(KNOWN, networkx.DiGraph(EDGES.T.tolist()))
    assert scores.equal(METHOD(KNOWN, EDGES))


@pytest.mark.parametrize("mark", ["unknown", "unlabelled", "null"])
def test_a_category_that_means_unknown(mark):
    y = pandas.Series(np.array([*"abc", mark])[KNOWN], dtype="category")
    with pytest.warns(UserWarning, match=f"labels '{mark}' are taken as unknown"):
        assert METHOD(y, EDGES).equal(METHOD(KNOWN, EDGES))


def test_a_region_called_na_is_a_class():
    y = pandas.Categorical.from_codes(KNOWN, ["EU", "NA", "APAC"])
    assert METHOD(y, EDGES).equal(METHOD(KNOWN, EDGES))


@pytest.mark.parametrize("method", [TwoStepPropagate(), AutoPropagate(regression=True)])
def test_all_labels_without_a_mask_get_a_warning(method):
    with pytest.warns(UserWarning, match="no mask"):
        method(Y, EDGES)
    with warnings.catch_warnings(action="error", category=UserWarning):
        method(Y, EDGES, np.arange(40))
        TwoStepPropagate()(torch.rand(40, 3), EDGES)
        select(TwoStepPropagate, Y, EDGES)
        AutoPropagate().fit(Y, EDGES)


@pytest.mark.parametrize("method", [TwoStepPropagate(), AutoPropagate()])
def test_a_stray_class_id_is_refused_at_once(method):
    with pytest.raises(ValueError, match="999,999, but only 4 different"):
        method([999_999, *KNOWN[1:]], EDGES)
