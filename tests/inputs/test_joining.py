"""Separate graphs are joined by their names, in ``compare`` as in a fit."""

import numpy as np
import pandas
import polars
import pyarrow
import pytest
import torch
from torch_geometric.data import Batch, Data, Dataset, HeteroData

from pyg_relprop import AutoPropagate

from small_graphs import run

NAMES, COUNT = np.array(["cat", "dog", "eel"]), 90


def drawn(seed):
    """The features tell the class, and the links are noise."""
    stream = np.random.default_rng(seed)
    y = stream.integers(3, size=COUNT)
    x = 8 * np.eye(3)[y] + stream.normal(size=(COUNT, 3))
    return y, x, torch.from_numpy(stream.integers(COUNT, size=(2, 3 * COUNT)))


def table(rows, order):
    return pandas.DataFrame(rows, columns=NAMES).iloc[:, order]


FORMS = {
    "strings": lambda y, x, order: (list(NAMES[y]), x),
    "categories": lambda y, x, order: (pandas.Categorical(NAMES[y], NAMES[order]), x),
    "one-hot": lambda y, x, order: (table(np.eye(3)[y], order), x),
    "pandas": lambda y, x, order: (y, table(x, order)),
    "text": lambda y, x, order: (y, table(0 * x, order).assign(kind=NAMES[y])),
    "arrow": lambda y, x, order: (y, pyarrow.table(table(x, order))),
    "polars": lambda y, x, order: (
        polars.Series(NAMES[y]),
        polars.from_pandas(table(x, order)),
    ),
}


def graph(form, seed, is_typed=False):
    y, x, edge_index = drawn(seed)
    y, x = FORMS[form](y, x, np.roll(range(3), seed))
    if not is_typed:
        return Data(x=x, y=y, edge_index=edge_index, num_nodes=COUNT)
    data = HeteroData(pet={"x": x, "y": y, "num_nodes": COUNT})
    data["pet", f"meets {seed % 2}", "pet"].edge_index = edge_index
    return data


class Several(Dataset):
    def __init__(self, graphs):
        super().__init__()
        self.graphs = graphs

    def len(self):
        return len(self.graphs)

    def get(self, place):
        return self.graphs[place]


@pytest.mark.parametrize("is_typed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_training_and_test_graphs_in_their_own_orders(form, is_typed):
    first, second, third = (graph(form, seed, is_typed) for seed in range(3))
    parts = {"train": [first, second], "test": third}
    assert run(parts, ["boosted-trees"]).rows[0].mean > 0.95


@pytest.mark.parametrize("form", FORMS)
def test_the_graphs_of_a_data_set_in_their_own_orders(form):
    dataset = Several([graph(form, seed) for seed in range(3)])
    assert run(dataset, ["boosted-trees"], labelled=0.5).rows[0].mean > 0.95


def test_the_classes_of_joined_graphs_keep_their_names():
    parts = {"train": graph("categories", 0), "test": graph("categories", 1)}
    found = run(parts, ["majority"]).predictions()
    assert list(found["label"]) == list(NAMES[drawn(1)[0]])


def merged(seed):
    """The type of its one link tells an item's class."""
    y, data = torch.from_numpy(drawn(seed)[0]), HeteroData()
    for kind in np.roll(["item", "tag"], seed).tolist():
        data[kind].y = y if kind == "item" else torch.full((COUNT,), -1)
        data[kind].num_nodes = COUNT
    for label in np.roll(range(3), seed):
        data["item", f"has {NAMES[label]}", "tag"].edge_index = (
            (y == label).nonzero().T.repeat(2, 1)
        )
    return data.to_homogeneous()


def test_merged_types_go_by_their_names():
    seen = []

    def spy(data):
        seen.append(data)
        return lambda asked: seen.append(asked) or torch.ones(asked.num_nodes, 3)

    rows = run({"train": merged(0), "test": merged(1)}, ["auto", spy]).rows
    assert rows[0].mean > 0.95
    assert seen[-1].node_type.tolist() == np.repeat([0, 1, 1, 0], COUNT).tolist()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("x", table(np.eye(COUNT, 3), [0, 1])),
        ("x", np.eye(COUNT, 3)),
        ("y", list(NAMES[drawn(1)[0]])),
    ],
)
def test_names_in_only_one_graph_are_refused(name, value):
    graphs = [graph("pandas", 0), graph("pandas", 1).update({name: value})]
    with pytest.raises(ValueError, match=f"The {name} of the graphs differ"):
        run(dict(zip(["train", "test"], graphs, strict=True)), ["majority"])
    with pytest.raises(ValueError, match=f"The {name} of the graphs differ"):
        AutoPropagate().fit(graphs)


def plain(seed):
    y, x, edge_index = drawn(seed)
    return Data(x=torch.tensor(x).float(), y=torch.tensor(y), edge_index=edge_index)


def test_a_mask_finds_no_label_in_a_graph_that_has_none():
    fitted, labelled, new = AutoPropagate().fit(plain(0)), plain(1), plain(2)
    labelled.train_mask, truth = torch.ones(COUNT, dtype=torch.bool), new.pop("y")
    scores = fitted.predict([labelled, new], mask=torch.arange(2 * COUNT))
    assert scores[COUNT:].argmax(1).equal(truth)


def test_a_list_of_batches_is_one_graph():
    fitted, graphs = AutoPropagate().fit(plain(0)), [*map(plain, range(1, 5))]
    batches = [Batch.from_data_list(graphs[:3]), Batch.from_data_list(graphs[3:])]
    assert fitted.predict(batches).equal(fitted.predict(graphs))
    assert fitted.predict([batches[0], graphs[3]]).equal(fitted.predict(graphs))
    assert "y" in batches[0] and "y" in graphs[3]
