import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
import torch
import torch_geometric.transforms as T
from torch_geometric.data import Batch, HeteroData, InMemoryDataset
from torch_geometric.loader import NodeLoader
from torch_geometric.sampler import BaseSampler, HeteroSamplerOutput

from pyg_relprop import (
    AutoPropagate,
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepConv,
    TwoStepPropagate,
    compare,
    select,
)
from pyg_relprop.references import training

from reference import assert_close

BOTH = T.Compose([TwoHopOperator(), CosineOperator(k=5)])
LAYERS = [
    (TwoStepPropagate, "two_hop"),
    (CosinePropagate, "cosine"),
    (AutoPropagate, "two_hop"),
]


@pytest.fixture
def data(monkeypatch):
    """Papers, which come second, meet through authors and venues without features."""
    monkeypatch.setattr(training, "MAX_EPOCHS", 25)
    random, papers = torch.manual_seed(0), torch.arange(90)
    y, part = papers % 3, papers // 30
    data = HeteroData(author={"num_nodes": 30}, paper={"y": y}, venue={"num_nodes": 4})
    data["paper"].x = torch.eye(3)[y] + 0.3 * torch.randn(90, 3, generator=random)
    for position, name in enumerate(("train", "val", "test")):
        data["paper"][f"{name}_mask"] = part == position
    authors = y.repeat(3) + 3 * torch.randint(10, (270,), generator=random)
    data["author", "writes", "paper"].edge_index = torch.stack(
        [authors, papers.repeat(3)]
    )
    venues = torch.randint(4, (90,), generator=random)
    data["paper", "in", "venue"].edge_index = torch.stack([papers, venues])
    return data


@pytest.mark.parametrize(("layer", "name"), LAYERS)
def test_operators_take_the_labelled_types_rows(data, layer, name):
    merged, paper = BOTH(data.to_homogeneous()), data["paper"]
    expected = layer()(merged.y, merged[name], merged.train_mask)
    operator = BOTH(data).clone()[name]
    found = layer()(paper.y, operator, paper.train_mask)
    if (
        layer is AutoPropagate
    ):  # It then predicts the papers alone, which is another fit.
        assert found.argmax(1).equal(expected[30:120].argmax(1))
    else:
        assert_close(found, expected[30:120])
    assert_close(layer()(merged.y, operator, merged.train_mask), expected)
    assert (
        select(layer, paper.y, operator, paper.train_mask, paper.val_mask).score > 0.8
    )


@pytest.mark.parametrize(("layer", "name"), LAYERS[:2])
def test_batches_and_caches(data, layer, name, tmp_path):
    torch.save(BOTH(data)[name], tmp_path / "operator.pt")
    operator, paper = torch.load(tmp_path / "operator.pt"), data["paper"]
    expected = layer()(paper.y, operator, paper.train_mask).repeat(2, 1)
    before = Batch.from_data_list([BOTH(data)] * 2)
    for batch in (before, BOTH(Batch.from_data_list([data] * 2))):
        scores = layer()(batch["paper"].y, batch[name], batch["paper"].train_mask)
        assert_close(scores, expected)


class AllNodes(BaseSampler):
    """The seeds in their order, and every node of the other types."""

    sample_from_edges = None

    def sample_from_nodes(self, index):
        node = {
            "author": torch.arange(30),
            "paper": index.node,
            "venue": torch.arange(4),
        }
        return HeteroSamplerOutput(node, {}, {}, {}, metadata=(index.input_id, None))


ORDER = torch.randperm(90, generator=torch.manual_seed(0))
SAMPLES = {
    "renumbered": lambda data: data.subgraph({"paper": ORDER}),
    "rotated": lambda data: data.subgraph({"paper": torch.arange(90).roll(1)}),
    "fewer authors": lambda data: data.subgraph({"author": torch.arange(20)}),
    "no venues": lambda data: data.node_type_subgraph(["author", "paper"]),
    "a loader": lambda data: next(
        iter(NodeLoader(data, AllNodes(), ("paper", ORDER), batch_size=90))
    ),
    "in a batch": lambda data: Batch.from_data_list(
        [data, data.subgraph({"paper": ORDER})]
    ),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize(("layer", "name"), LAYERS[:2])
def test_a_sample_with_all_labelled_nodes_is_refused(data, layer, name, sample):
    part = SAMPLES[sample](BOTH(data))
    with pytest.raises(ValueError, match="apply the transform again"):
        layer()(part["paper"].y, getattr(part, name), part["paper"].train_mask)


@pytest.mark.parametrize(("layer", "name"), LAYERS[:2])
def test_whole_graphs_keep_their_operator(data, layer, name):
    def scores(graph):
        return layer()(
            graph["paper"].y, getattr(graph, name), graph["paper"].train_mask
        )

    assert not hasattr(data, name)
    whole = BOTH(data)
    expected = scores(whole)
    assert_close(scores(BOTH(whole.subgraph({"paper": ORDER}))), expected[ORDER], 1e-3)
    assert_close(scores(whole), expected)
    assert_close(scores(whole.subgraph({"paper": torch.arange(90)})), expected)
    for batch in (
        Batch.from_data_list([whole] * 2),
        BOTH(Batch.from_data_list([data] * 2)),
    ):
        assert_close(scores(batch), expected.repeat(2, 1))
    assert_close(scores(Batch.from_data_list([whole] * 2)[1]), expected)


def test_a_compiled_model_reads_the_operator(data):
    conv = TwoStepConv()

    def model(graph):
        return conv(graph["paper"].x, graph.two_hop)

    torch.compiler.reset()
    compiled, whole = torch.compile(model, backend="aot_eager"), BOTH(data)
    assert_close(compiled(whole), model(whole))
    with pytest.raises(ValueError, match="apply the transform again"):
        compiled(whole.subgraph({"paper": ORDER}))


@pytest.mark.slow
def test_a_cache_notices_a_sample_in_a_process_without_the_transform(data, tmp_path):
    InMemoryDataset.save([BOTH(data)], str(tmp_path / "data.pt"))
    program = """
import torch
from torch_geometric.data import InMemoryDataset
from pyg_relprop import TwoStepConv
dataset = InMemoryDataset()
dataset.load("data.pt")
for order in torch.arange(90), torch.arange(90).flip(0):
    data = dataset[0].subgraph({"paper": order})
    print(len(TwoStepConv()(data["paper"].x, data.two_hop)))
"""
    command = sys.executable, "-c", program
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "90\n" and "apply the transform again" in run.stderr


def test_edge_types_without_weights_weigh_one(data):
    data["in"].edge_weight = torch.full((90,), 0.1)
    merged = TwoHopOperator()(data).two_hop.parts[0].adjacency
    assert merged.value.unique().tolist() == pytest.approx([0.1, 1, 2, 3])


def test_compare_equals_the_merged_graph(data):
    methods = ["two-step", "cosine", "mlp", "gcn", "graphsage", "correct-and-smooth"]
    forms = data, data.to_homogeneous(), T.ToSparseTensor()(data.clone())
    typed, merged, sparse = (
        [row.mean for row in compare(form, methods, runs=1).rows] for form in forms
    )
    assert typed == merged == sparse and min(typed) > 0.7


def test_the_labelled_type_is_found_or_named(data):
    expected = compare(data, "two-step").rows[0].scores
    data["author"].y = torch.arange(30) % 2
    for call in (compare, TwoHopOperator(), CosineOperator()):
        with pytest.raises(ValueError, match="labels: author, paper. Choose one"):
            call(data)
    assert compare(data, "two-step", node_type="paper").rows[0].scores == expected
    walk = TwoHopOperator(node_type="author")(data).two_hop
    assert TwoStepPropagate()(data["author"].y, walk).shape == (30, 2)
    with pytest.raises(ValueError, match="Nearest: paper"):
        compare(data, node_type="papers")


def test_an_id_cannot_spill_into_the_next_type(data):
    data["writes"].edge_index[0, 0] = 30
    with pytest.raises(ValueError, match="id 30, out of range for 30 nodes"):
        TwoHopOperator()(data)


def test_acm(real_data, monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 20)
    z = np.load(real_data / "special/acm.npz")
    names = "y", "train_mask", "val_mask", "test_mask"
    data = HeteroData(paper={name: z[name] for name in names})
    parts = z["x_data"], z["x_indices"], z["x_indptr"]
    data["paper"].x = scipy.sparse.csr_array(parts, shape=z["x_shape"])
    for kind in ("author", "subject"):
        data["paper", "has", kind].edge_index = z[f"paper_{kind}"]
    assert all(row.mean > 0.7 for row in compare(data, "two-step,mlp", runs=1).rows)
