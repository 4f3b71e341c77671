"""What goes by name gives the result of the same input in numbered rows and columns."""

import io
import json
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import networkx
import numpy as np
import pandas
import polars
import pytest
import torch
from torch_geometric.data import Data, HeteroData, InMemoryDataset

from pyg_relprop import AutoPropagate, TwoStepPropagate, compare, load, suggest
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import accuracy

COUNT = 150
DATA = BlockPattern("assortative", num_nodes=COUNT, ratio=0.3, mean_degree=8)[0]
Y, EDGES = DATA.y.numpy(), DATA.edge_index.numpy()
RNG = np.random.default_rng(0)
X = RNG.normal(size=(COUNT, 3)) + 2 * np.eye(3)[Y]
IDS, CLASSES = (
    np.array([f"n{i}" for i in range(COUNT)]),
    np.array(["ant", "bee", "cat"]),
)
ORDER, TRAIN = RNG.permutation(COUNT), np.arange(COUNT) < 45
KNOWN = np.where(TRAIN, Y, -1)
METHOD = TwoStepPropagate(0.9, tol=1e-7)
PLAIN = METHOD(KNOWN, EDGES)


def network(ids=IDS):
    graph = networkx.DiGraph()
    graph.add_nodes_from(ids.tolist())
    graph.add_edges_from(ids[EDGES.T].tolist())
    return graph


def table(ids=IDS):
    return pandas.DataFrame(ids[EDGES.T], columns=["source", "target"])


def same(found, expected):
    return found.shape == expected.shape and found.allclose(expected, atol=1e-4)


@pytest.fixture(scope="module")
def fitted():
    labels = pandas.Series(CLASSES[Y], IDS)
    return AutoPropagate().fit(labels.iloc[ORDER], network(), TRAIN)


@pytest.mark.parametrize("ids", [IDS, np.arange(COUNT), 1000 + 7 * np.arange(COUNT)])
def test_an_index_is_aligned_with_networkx(ids):
    y, mask = (pandas.Series(k, ids).iloc[ORDER] for k in (Y, TRAIN))
    assert same(METHOD(y, network(ids), mask), PLAIN)
    assert same(METHOD(y[mask], network(ids)), PLAIN)
    assert same(METHOD(y, network(ids), y.index[mask]), PLAIN)
    assert same(METHOD(y[mask].rename(str), network(ids)), PLAIN)


@pytest.mark.parametrize("ids", [IDS, 1 + np.arange(COUNT), 10**12 + np.arange(COUNT)])
def test_the_rows_of_a_table_of_edges_follow_the_index(ids):
    y = pandas.Series(KNOWN, ids).iloc[ORDER]
    assert same(METHOD(y, table(ids)), PLAIN[ORDER])


def test_features_and_labels_in_different_orders():
    x, y = pandas.DataFrame(X, IDS), pandas.Series(Y, IDS)[TRAIN][::-1]
    expected = AutoPropagate()(KNOWN, EDGES, x=X)
    for graph in (table(), network(), EDGES):
        assert same(AutoPropagate()(y, graph, x=x), expected)


def test_an_index_that_holds_no_ids_leaves_the_rows_in_place():
    for index in (2 * np.arange(COUNT) + 1, np.arange(COUNT) % 7, IDS[ORDER]):
        assert same(METHOD(pandas.Series(KNOWN, index), EDGES), PLAIN)
    assert same(METHOD(pandas.Series(KNOWN), network()), PLAIN)
    assert same(METHOD(pandas.Series(Y)[TRAIN][::-1], EDGES), PLAIN)


@pytest.mark.parametrize(
    ("y", "graph", "mask", "message"),
    [
        (pandas.Series(KNOWN, ORDER), EDGES, None, "sort_index.*reset_index"),
        (
            pandas.Series(KNOWN, [*IDS[1:], "N0"]),
            network(),
            None,
            "'N0', which is no node",
        ),
        (pandas.Series([0, 1], ["n3", "n3"]), network(), None, "'n3' twice"),
        (KNOWN, table(), None, "which row is which node"),
        (pandas.Series(Y, 1 + np.arange(COUNT)), EDGES + 1, [3, 4], "ids or rows"),
    ],
    ids=range(5),
)
def test_two_readings_are_refused(y, graph, mask, message):
    with pytest.raises(ValueError, match=message):
        METHOD(y, graph, mask)


def test_a_data_object_is_aligned_too():
    data = Data(y=pandas.Series(Y, IDS).iloc[ORDER], edge_index=network())
    data.train_mask = pandas.Series(TRAIN, IDS)[::-1]
    plain = Data(y=DATA.y, edge_index=EDGES, train_mask=TRAIN, num_nodes=COUNT)
    first, second = (
        compare(k, ["two-step"], runs=1).rows[0].scores for k in (data, plain)
    )
    assert first == second


def test_the_weights_of_networkx():
    graph = networkx.Graph(
        [(0, 0, {"weight": 3}), (0, 1, {"weight": 0.1}), (1, 2), (2, 3)]
    )
    edges, y = [[0, 0, 1, 2], [0, 1, 2, 3]], [0, -1, -1, 1]
    assert same(METHOD(y, graph), METHOD(y, edges, edge_weight=[3, 0.1, 1, 1]))
    assert not same(METHOD(y, graph), METHOD(y, edges))


@pytest.mark.parametrize("kind", [list, np.array, pandas.Series, pandas.DataFrame])
def test_strings_are_labels_and_none_outside_the_mask_counts(kind):
    y = np.where(TRAIN, CLASSES[Y], "aardvark").tolist()
    assert same(METHOD(kind(y), EDGES, TRAIN), PLAIN)


def test_a_metric_needs_a_name_for_each_column():
    assert accuracy(PLAIN, CLASSES[Y]) == accuracy(PLAIN, Y)
    with pytest.raises(ValueError, match="2 names"):
        accuracy(PLAIN[Y > 0], CLASSES[Y][Y > 0])


def test_results_show_names(fitted):
    assert fitted.class_names == [*CLASSES] and fitted.node_names == [*IDS]
    pattern = fitted.explain().link_pattern
    assert [*pattern.index] == [*pattern.columns] == [*CLASSES]
    why = fitted.explain(node="n99")
    assert why.column == CLASSES[fitted.scores[99].argmax()]
    assert set(why.labels.index) <= set(IDS[TRAIN])


def test_later_labels_go_by_name(fitted):
    some = TRAIN & (Y > 0)
    expected = fitted.predict(EDGES, y=Y, mask=some)
    names = np.where(some, CLASSES[Y], None)
    for y in (names, pandas.Categorical(names, ["cat", "bee"])):
        assert fitted.predict(EDGES, y=y).equal(expected)
    with pytest.raises(ValueError, match="class dog, which"):
        fitted.predict(EDGES, y=np.where(some, "dog", None))
    aside = pandas.Series(CLASSES[Y], IDS)[~TRAIN & (Y > 0)][::-1]
    sets = fitted.prediction_sets(0.8, y=aside, mask=aside.index)
    assert sets.equal(fitted.prediction_sets(0.8, y=Y, mask=~TRAIN & (Y > 0)))


@pytest.mark.parametrize("task", ["multilabel", "regression"])
def test_columns_of_y_go_by_name(task):
    y = pandas.DataFrame(np.eye(3)[Y], columns=CLASSES)
    model = AutoPropagate(**{task: True}).fit(y, EDGES, TRAIN)
    expected = model.predict(EDGES, y=y.assign(bee=np.nan).to_numpy(), mask=TRAIN)
    assert model.predict(EDGES, y=y[["cat", "ant"]], mask=TRAIN).equal(expected)
    with pytest.raises(ValueError, match="column 'dog'"):
        model.predict(EDGES, y=y.assign(dog=0), mask=TRAIN)


@pytest.mark.parametrize("titles", ["ant bee cat", "p(ant) p(bee) p(cat)", "u v w"])
def test_columns_of_base_go_by_name(titles):
    base, told = pandas.DataFrame(X, columns=titles.split()), {"base_held_out": True}
    turned = base.iloc[:, [2, 0, 1]]
    first = base if titles == "u v w" else turned
    model = AutoPropagate().fit(CLASSES[Y], EDGES, TRAIN, base=first, **told)
    assert same(model.scores, AutoPropagate()(Y, EDGES, TRAIN, base=X, **told))
    assert model.predict(EDGES, base=turned).equal(model.predict(EDGES, base=X))
    with pytest.raises(ValueError, match="Name a column after each"):
        model.predict(EDGES, base=base.set_axis([*base.columns[:2], "dog"], axis=1))


def test_edge_types_go_by_name():
    edges = RNG.integers(COUNT, size=(2, 3000))  # Only their types tell.
    kinds = np.where(Y[edges[0]] == Y[edges[1]], "trusts", "blocks")
    model = AutoPropagate().fit(Y, edges, TRAIN, edge_type=kinds)
    turned = pandas.Categorical(kinds, ["trusts", "blocks"])
    first, second = (
        model.predict(edges, y=KNOWN, edge_type=k) for k in (kinds, turned)
    )
    swapped = model.predict(
        edges, y=KNOWN, edge_type=turned.rename_categories(["blocks", "trusts"])
    )
    assert (
        same(first, second) and not same(first, swapped) and accuracy(first, Y) > 0.95
    )
    with pytest.raises(ValueError, match="knows only 'blocks', 'trusts'"):
        model.predict(edges, edge_type=turned.codes)


def test_relations_of_merged_graphs_go_by_name():
    def merged(*names):
        data = HeteroData(
            v={"y": DATA.y, "num_nodes": COUNT, "train_mask": torch.tensor(TRAIN)}
        )
        for name in names:
            is_kept = (Y[EDGES[0]] == Y[EDGES[1]]) == (name == "trusts")
            data["v", name, "v"].edge_index = DATA.edge_index[:, is_kept]
        return data.to_homogeneous()

    old, new = merged("trusts", "blocks"), merged("blocks", "trusts")
    model = AutoPropagate().fit(old)
    assert same(model.predict([new, old]), model.predict([old, old]))


def test_a_model_asks_for_the_weights_of_its_fit():
    model = AutoPropagate().fit(
        KNOWN, EDGES, edge_weight=np.arange(1, EDGES.shape[1] + 1)
    )
    with pytest.raises(ValueError, match="fitted with edge weights"):
        model.predict(EDGES, y=KNOWN)


def test_fit_and_suggest_find_the_split_as_compare_does():
    class Published(InMemoryDataset):
        def get_idx_split(self):
            return {"train": torch.arange(45), "test": torch.arange(45, COUNT)}

    dataset = Published()
    dataset.data = Data(y=DATA.y, edge_index=DATA.edge_index, num_nodes=COUNT)
    assert len(AutoPropagate().fit(dataset).suspects()) == 45
    data = Data(y=torch.tensor(KNOWN), edge_index=DATA.edge_index, num_nodes=COUNT)
    assert suggest(COUNT, data).sort().values.equal(torch.arange(45, COUNT))
    data.known_mask = torch.tensor(TRAIN)
    for call in (AutoPropagate().fit, lambda graph: suggest(3, graph)):
        with pytest.raises(ValueError, match="'known_mask' but no train_mask"):
            call(data)


def test_predicting_in_threads_leaves_the_warnings_alone():
    days = pandas.date_range("2020-01-01", periods=COUNT).strftime("%d.%m.%Y")[ORDER]
    x = pandas.DataFrame({"size": X[:, 0], "day": days})
    model, before = AutoPropagate().fit(KNOWN, EDGES, x=x), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model.predict, [Data(edge_index=EDGES, x=x)] * 40))
    assert warnings.filters == before


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """It has saved a model of the classes 10, 2 and 7, from columns that flags have named."""
    monkeypatch.chdir(tmp_path)
    calls = np.where(Y[EDGES[0]] == Y[EDGES[1]], 5, 0.1)
    pandas.DataFrame({"b": EDGES[1], "a": EDGES[0], "calls": calls}).to_csv(
        "e.csv", index=False
    )
    area = pandas.Series(np.array([10, 2, 7])[Y], dtype="Int64").where(TRAIN)
    nodes = pandas.DataFrame({"area": area, "kind": ORDER % 2, "size": X[:, 0]})
    nodes.to_csv("n.csv", index_label="who")

    def run(flags):
        status = main(["predict", *flags.split()])
        out, err = capsys.readouterr()
        return err if status else pandas.read_csv(
            io.StringIO(out), index_col="node"
        ), err

    columns = (
        "--source-column a --target-column b --weight-column calls --label-column area"
    )
    run.first = run(
        f"--edges e.csv --labels n.csv --features n.csv {columns} --save-model m"
    )
    run.calls, run.nodes = calls, nodes
    return run


def test_the_command_says_what_it_read_and_its_model_reads_alike(command):
    first, said = command.first
    assert (
        f"Read {COUNT} nodes, {EDGES.shape[1]:,} edges, and 45 labels for 3 classes."
        in said
    )
    again, _ = command("--edges e.csv --labels n.csv --features n.csv --model m")
    assert (
        again.index.equals(first.index)
        and (again["class"] == first["class"]).mean() > 0.98
    )
    table(np.arange(COUNT)).to_csv("plain.csv", index=False)
    assert (
        "--weight-column" in command("--edges plain.csv --features n.csv --model m")[0]
    )


def test_integer_labels_go_by_the_names_of_the_commands_model(command):
    given = {
        "x": command.nodes[["kind", "size"]],
        "edge_weight": command.calls,
        "mask": TRAIN,
    }
    model = load("m")
    scores = model.predict(EDGES, y=np.array([10, 2, 7])[Y], **given)
    assert model.class_names == ["2", "7", "10"]
    assert accuracy(scores[:, [2, 0, 1]], Y) > 0.95


@pytest.mark.parametrize("edges", ["", "a,b,calls\n"])
def test_new_nodes_without_edges(command, tmp_path, edges):
    (tmp_path / "none.csv").write_text(edges)
    found, _ = command("--edges none.csv --features n.csv --model m")
    assert len(found) == COUNT and ((found["class"] == 10) == (Y == 0)).mean() > 0.7


@pytest.mark.parametrize(
    "change",
    [
        {"file_flags": {"items": {"no_guard": True}}},
        {"file_flags": {"items": {"output": "other.csv"}}},
        {"file_flags": {"items": {"edge_features": 7}}},
        {"num_classes": 10**11},
    ],
)
def test_a_model_file_sets_only_options_of_reading(command, change):
    with zipfile.ZipFile("m") as old, zipfile.ZipFile("edited", "w") as new:
        manifest = json.loads(old.read("model.json"))
        manifest["content"][0]["items"] |= change
        new.writestr("model.json", json.dumps(manifest))
        for name in old.namelist()[1:]:
            new.writestr(name, old.read(name))
    assert "damaged" in command("--edges e.csv --features n.csv --model edited")[0]


@pytest.mark.parametrize("name", ["edge_weight", "edge_type", "edge_attr"])
def test_a_column_of_edges_in_another_order_than_their_table_is_refused(name):
    column = pandas.Series(1 + (Y[EDGES[0]] == Y[EDGES[1]]))
    edges, layer = table(np.arange(COUNT)), AutoPropagate(rounds=0)
    shuffled = edges.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=f"{name} has the index .* in another order"):
        layer(KNOWN, shuffled, **{name: column})
    expected = layer(KNOWN, edges, **{name: column})
    in_order = column[shuffled.index]
    for given in (in_order, in_order.to_numpy(), in_order.set_axis(in_order.index + 9)):
        assert (layer(KNOWN, shuffled, **{name: given}) - expected).abs().max() < 1e-3


@pytest.mark.parametrize("inductive", [False, True])
@pytest.mark.parametrize(
    "ids", [IDS, 7 * np.arange(COUNT) + 3], ids=["text", "numbers"]
)
def test_compare_knows_the_ids_of_the_nodes(ids, inductive, tmp_path):
    masks = {"train_mask": torch.tensor(TRAIN), "test_mask": torch.tensor(~TRAIN)}
    data = Data(edge_index=network(ids), y=pandas.Series(Y, ids), **masks)
    right = pandas.DataFrame(np.eye(3)[Y], ids)
    runs = {"shuffled": right.iloc[ORDER], "numbered": right.reset_index(drop=True)}
    methods = [(name, [scores]) for name, scores in runs.items()]
    found = compare(data, methods, runs=1, inductive=inductive)
    assert [row.mean for row in found.rows] == [1, 1]
    found.save(tmp_path / "table.json")
    for saved in (found, found.load(tmp_path / "table.json")):
        shown = saved.predictions(rows="shuffled").join(data.y.rename("y"), on="node")
        assert len(shown) == (~TRAIN).sum() and shown["label"].equals(shown["y"])


@pytest.mark.parametrize("of_labels", [np.array, pandas.Categorical])
@pytest.mark.parametrize("of_classes", [list, pandas.Categorical])
def test_predicted_classes_go_by_their_names(of_labels, of_classes):
    said = np.where(X[:, 1] > X[:, 2], 1, 2)  # Never the first class.
    found = accuracy(of_classes(CLASSES[said]), of_labels(CLASSES[Y]))
    assert found == (said == Y).mean()


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", object])
def test_a_gap_in_a_mask_is_outside(dtype):
    mask = pandas.Series(TRAIN, dtype=dtype).where(TRAIN | (Y == 0))
    assert METHOD(Y, EDGES, mask).equal(PLAIN)
    mask = mask.set_axis(IDS).iloc[ORDER]
    assert METHOD(Y, network(), mask).equal(PLAIN)


def test_a_mask_lists_ids_that_are_tuples():
    ids = {name: divmod(row, 10) for row, name in enumerate(IDS.tolist())}
    graph = networkx.relabel_nodes(network(), ids)
    assert METHOD(Y, graph, [*graph][: TRAIN.sum()]).equal(PLAIN)


def test_an_enum_of_polars_holds_labels():
    y = polars.Series(CLASSES[Y], dtype=polars.Enum(CLASSES.tolist()))
    assert METHOD(y, EDGES, TRAIN).equal(PLAIN)


@pytest.mark.parametrize(
    "graph", [network(), pandas.DataFrame(EDGES.T), DATA.edge_index]
)
def test_compare_says_that_it_needs_a_data_object(graph):
    with pytest.raises(ValueError, match="only Data or only HeteroData"):
        compare(graph, progress=False)


def test_numbered_tasks_in_a_file_go_to_the_columns_of_an_array(tmp_path):
    tasks = np.eye(12, dtype=bool)[np.arange(COUNT) % 12] | np.eye(12, dtype=bool)[Y]
    fitted = AutoPropagate(multilabel=True).fit(tasks, EDGES, TRAIN)
    fitted.save(tmp_path / "model")
    listed = ["|".join(map(str, np.flatnonzero(row))) for row in tasks[TRAIN]]
    labels = pandas.DataFrame({"node": IDS[TRAIN], "label": listed})
    labels.to_csv(tmp_path / "labels.csv", index=False)
    table(IDS).to_csv(tmp_path / "edges.csv", index=False)
    files = {"edges": "edges.csv", "labels": "labels.csv", "model": "model"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in files.items()]
    assert main(["predict", *flags, f"--output={tmp_path / 'out.csv'}"]) == 0
    found = pandas.read_csv(tmp_path / "out.csv", index_col="node").loc[IDS]
    chances = found[[f"p({task})" for task in range(12)]].to_numpy()
    assert chances == pytest.approx(fitted.scores.numpy(), abs=0.02)
    saving = "--multilabel", f"--save-model={tmp_path / 'other'}"
    assert main(["predict", *flags[:2], *saving]) == 0
    scores = load(tmp_path / "other").predict(EDGES, y=tasks, mask=TRAIN)
    assert ((scores > 0.5) == (fitted.scores > 0.5)).float().mean() > 0.95


def test_the_codes_of_unrelated_categories_are_no_nodes():
    ends = [pandas.Series(end, dtype="category") for end in IDS[EDGES[:, :100]]]
    with pytest.raises(ValueError, match="different categories"):
        METHOD(KNOWN, ends)
    with pytest.raises(ValueError, match="mask holds names"):
        METHOD(Y, EDGES, pandas.Categorical(IDS[~TRAIN]))
    alike = [pandas.Categorical(end, IDS) for end in IDS[EDGES]]
    assert METHOD(KNOWN, alike).equal(PLAIN)
    assert METHOD(Y, network(), pandas.Categorical(IDS[TRAIN])).equal(PLAIN)
