import numpy as np
import pandas
import pytest
import scipy.sparse

from user_graph import CLASSES, EDGES, LABELS, NODES, node_rows, saved, workbook

X = np.random.default_rng(0).normal(size=(20, 3)).round(3)
FRAME = pandas.DataFrame(X, pandas.Index(NODES, name="node"), ["a", "b", "c"])
SHUFFLED = FRAME.sample(frac=1, random_state=0)
Y = np.array([node % 3 for node in NODES])


def by_node(graph):
    return graph.features_of(NODES)


FORMS = {
    "csv": SHUFFLED.to_csv(),
    "no header": SHUFFLED.to_csv(header=False),
    "unnamed": pandas.DataFrame(X, NODES).to_csv(),
    "years": pandas.DataFrame(X, NODES, [2019, 2020, "now"]).to_csv(),
    "numbered": pandas.DataFrame(X, FRAME.index.rename("gene")).to_csv(),
    "node last": SHUFFLED.assign(who=SHUFFLED.index).to_csv(index=False),
    "row numbers": SHUFFLED.reset_index().to_csv(),
    "names": SHUFFLED.assign(name=[f"Ann {n}" for n in NODES]).to_csv(),
    "decimal comma": SHUFFLED.to_csv(sep=";", decimal=","),
    "rows as nodes": FRAME.to_csv(index=False, header=False),
    "rows under a header": FRAME.to_csv(index=False),
    "parquet": saved(SHUFFLED.to_parquet),
    "lists": saved(pandas.DataFrame({"e": X.tolist()}, FRAME.index).to_parquet),
    "rows under numbers": pandas.DataFrame(X).to_csv(index=False),
    "xlsx": workbook(Sheet1=SHUFFLED.reset_index()),
    "npy": saved(lambda file: np.save(file, X)),
    "npz": saved(lambda file: scipy.sparse.save_npz(file, scipy.sparse.csr_array(X))),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_node_gets_its_own_row(read_contents, form):
    np.testing.assert_allclose(by_node(read_contents(EDGES, LABELS, FORMS[form])), X)


@pytest.mark.parametrize("others", [0, 9000])
def test_categories_gaps_and_absent_nodes(read_contents, others):
    """With the other nodes' thousands of towns, the table is too wide to be dense."""
    towns = [f"{1000 + k},1,T{k // 2},7" for k in range(others)]
    edges = EDGES + "".join(f"1,{1000 + k}\n" for k in range(others))
    features = (
        "id,age,town,code\n1,30,Ulm,7\n2,NA,Ulm,8\n3,-1,Bonn,7\n"
        "4,,,7\n5,?,Bonn,8\n99,1,Ulm,7"
    )
    features = "\n".join([features, *towns])
    graph = read_contents(edges, LABELS, features, categorical=["code"])
    assert graph.x.shape == (20 + others, 5 + others // 2)
    gap = np.nan
    np.testing.assert_equal(
        by_node(graph)[:6, [0, 1, 2, -2, -1]].tolist(),
        [
            [30, 1, 0, 1, 0],
            [gap, 1, 0, 0, 1],
            [-1, 0, 1, 1, 0],
            [gap, 0, 0, 1, 0],
            [gap, 0, 1, 0, 1],
            [gap, 0, 0, 0, 0],
        ],
    )
    notes = " ".join(graph.notes)
    assert f"15 of {20 + others:,} nodes have no features" in notes
    assert "left out 1 nodes" in notes


LEAKS = {
    "copy": {"club": Y},
    "renamed": {"club": np.array(["red", "green", "blue"])[Y]},
    "scaled": {"club": 0.5 - Y},
    "only where known": {"club": [CLASSES.get(node) for node in NODES]},
    "one-hot": {f"is_{c}": Y == c for c in range(3)},  # noqa: SIM300
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_is_refused_until_it_is_skipped(read_contents, kind):
    labels = node_rows("{n},{c}", "node,label") + "11,2\n12,0\n13,1\n14,2\n15,0\n"
    features = FRAME.assign(**LEAKS[kind]).to_csv()
    with pytest.raises(
        ValueError, match=f"leak.*--skip-features {','.join(LEAKS[kind])}"
    ):
        read_contents(EDGES, labels, features)
    graph = read_contents(EDGES, labels, features, skip_features=list(LEAKS[kind]))
    np.testing.assert_allclose(by_node(graph), X)


def test_a_leak_in_an_array(read_contents):
    features = saved(lambda file: np.save(file, np.column_stack([X, Y])))
    with pytest.raises(ValueError, match="leak.*--skip-features 4"):
        read_contents(EDGES, LABELS, features)
    graph = read_contents(EDGES, LABELS, features, skip_features=["4"])
    np.testing.assert_allclose(by_node(graph), X)


def test_chance_and_telling_features_are_no_leak(read_contents):
    words = np.random.default_rng(0).integers(2, size=(20, 200))
    features = saved(lambda file: np.save(file, words))
    assert (
        by_node(read_contents(EDGES, "1,a\n2,b\n3,a\n4,b\n", features)).shape[1] == 200
    )
    telling = FRAME.assign(near=Y + X[:, 0] / 10, part=Y == 0).to_csv()
    assert by_node(read_contents(EDGES, LABELS, telling)).shape[1] == 5


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (FRAME.to_csv() + "3,1,1,1\n", "line 22: node '3' has features on line 4"),
        (FRAME.to_csv() + "21,1,1.5x,1\n", "line 22: '1.5x' in column 'b'"),
        (FRAME.to_csv() + "21,inf,1,1\n", "line 22: 'inf' in column 'a'"),
        (FRAME.rename(index="n{}".format).to_csv(), "names no node of the graph"),
        (saved(lambda file: np.save(file, X[:15])), "15 rows .* reach 20"),
        (LABELS, "leak"),
    ],
    ids=range(6),
)
def test_refusals(read_contents, features, message):
    with pytest.raises(ValueError, match=message):
        read_contents(EDGES, LABELS, features)
