"""Which rows of a comparison get types and edge features, and what the table says of it."""

import pytest
import torch
from torch_geometric.data import Data, HeteroData

from pyg_relprop import AutoPropagate, compare
from pyg_relprop.evaluation import Comparison
from pyg_relprop.references import training

OPTIONS = {"runs": 1, "labelled": 0.5, "progress": False}


@pytest.fixture
def data(monkeypatch):
    """One relation joins like nodes, and the other unlike ones."""
    monkeypatch.setattr(training, "MAX_EPOCHS", 40)
    random = torch.manual_seed(0)
    y = torch.randint(2, (300,), generator=random)
    edges = torch.randint(300, (2, 2400), generator=random)
    signs = (y[edges[0]] == y[edges[1]]).long()
    return Data(y=y, edge_index=edges, edge_type=signs, num_nodes=300)


def hetero(data):
    typed = HeteroData(user={"y": data.y, "num_nodes": 300})
    for sign, name in enumerate(("blocks", "trusts")):
        typed["user", name, "user"].edge_index = data.edge_index[
            :, data.edge_type == sign
        ]
    return typed


@pytest.mark.parametrize("form", [Data.clone, hetero])
def test_typed_rows_beat_the_merged_graph(data, form):
    methods = ["auto", AutoPropagate(), "rgcn", "two-step"]
    *typed, merged = compare(form(data), methods, **OPTIONS).rows
    assert min(row.mean for row in typed) > 0.85 > 0.7 > merged.mean
    assert [row.also_given for row in typed] == [["node and edge types"]] * 3
    assert merged.also_given == []


def test_rgcn_reads_features_along_its_relations(data):
    data.x = data.y[:, None] + 2 * torch.randn(300, 1)
    data.x[:20] = 0
    rgcn, gcn = compare(data, "rgcn,gcn", **OPTIONS).rows
    assert rgcn.mean > 0.85 > 0.75 > gcn.mean and "layers" in rgcn.params[0]
    del data.edge_type
    assert (
        compare(data, "rgcn", **OPTIONS)
        .rows[0]
        .note.endswith("needs node or edge types")
    )


def test_rivals_get_edge_features_where_nodes_have_none(data):
    data.edge_attr = data.y[data.edge_index[0], None] + torch.randn(2400, 1) / 2
    methods = "auto-features,mlp,two-step"
    ours, mlp, _ = rows = compare(data, methods, **OPTIONS).rows
    assert min(ours.mean, mlp.mean) > 0.9
    assert ["edge features" in row.also_given for row in rows] == [True, True, False]
    data.x = torch.randn(300, 2)
    ours, mlp, _ = rows = compare(data, methods, **OPTIONS).rows
    assert ours.mean > 0.9 > 0.7 > mlp.mean
    assert ["edge features" in row.also_given for row in rows] == [True, False, False]


def test_every_format_says_who_got_the_types(data, tmp_path):
    single = compare(
        data, "auto,majority", name="g", output=tmp_path / "t.json", **OPTIONS
    )
    several = compare({"g": data}, "auto,majority", **OPTIONS)
    for table in (Comparison.load(tmp_path / "t.json"), several):
        for text in (table.to_text(), table.to_markdown(), table.to_latex()):
            assert "The node and edge types of g went to auto." in text
    assert list(single.to_dataframe()["also_given"]) == ["node and edge types", ""]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("edge_type", torch.zeros(5).long(), "No method uses the edge types"),
        ("edge_attr", torch.zeros(5), "No method uses edge_attr"),
        ("edge_attr", ["text"] * 2400, "The edge features are left out"),
    ],
)
def test_unusable_edge_values_cost_no_row(data, name, value, message):
    data.x, data[name] = data.y[:, None] + torch.rand(300, 1) / 2, value
    with pytest.warns(UserWarning, match=message):
        assert compare(data, "auto-features", **OPTIONS).rows[0].mean > 0.9


def test_own_functions_see_the_types(data):
    def vote(given):
        source, target = given.edge_index
        known = torch.where(given.train_mask, 2.0 * given.y - 1, 0)
        votes = known[source] * (2 * given.edge_type - 1)
        return torch.zeros(300).index_add_(0, target, votes)

    for form in (data, hetero(data)):
        assert compare(form, [vote], **OPTIONS).rows[0].mean > 0.9
