import shutil
import warnings

import numpy as np
import pytest
import scipy.sparse
import torch
import torch_geometric.transforms as T
from torch_geometric.data import Batch, Data, HeteroData, InMemoryDataset
from torch_geometric.loader import DataLoader
from torch_geometric.utils import coalesce, to_dense_adj

from pyg_relprop import (
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepPropagate,
)
from pyg_relprop.core import memory

import reference
from reference import adjacency, assert_close, iterate, prior, random_graph

BOTH = T.Compose([TwoHopOperator(), CosineOperator(k=4)])


def graph(seed=0, n=40, weighted=False):
    y, edges, mask, weight = random_graph(seed, n, 4 * n, weighted=weighted)
    edges, weight = coalesce(edges, weight)
    return Data(y=y, edge_index=edges, train_mask=mask, edge_weight=weight, num_nodes=n)


def scores(data):
    two_step = TwoStepPropagate(0.5)(data.y, data.two_hop, data.train_mask)
    return torch.cat(
        [two_step, CosinePropagate()(data.y, data.cosine, data.train_mask)], 1
    )


def expected_scores(data):
    matrix = adjacency(data.edge_index, data.num_nodes, data.edge_weight)
    start = prior(data.y, data.train_mask)
    two_step = iterate(reference.walk(matrix, 2), start, 0.5)
    cosine = iterate(reference.cosine(matrix, 4, "both"), start, 0.1)
    return torch.cat([torch.from_numpy(two_step), torch.from_numpy(cosine)], 1)


class Graphs(InMemoryDataset):
    processed_file_names = ["data.pt"]

    def __init__(self, root, count, **options):
        self.count = count
        super().__init__(str(root), **options)
        self.load(self.processed_paths[0])

    def process(self):
        graphs = [graph(seed, 20 + seed, weighted=True) for seed in range(self.count)]
        self.save(
            [self.pre_transform(data) for data in graphs], self.processed_paths[0]
        )


@pytest.mark.parametrize("weighted", [False, True])
def test_adds_operators_and_nothing_else(weighted):
    data = graph(weighted=weighted)
    out = BOTH(data)
    assert set(out.keys()) - set(data.keys()) == {"two_hop", "cosine"}
    assert out.edge_index is data.edge_index
    for copy in (out, out.clone(), out.to("cpu"), out.cpu(), out.detach()):
        assert_close(scores(copy), expected_scores(data))


def test_clone_copies_and_to_converts():
    out = BOTH(graph(weighted=True))
    assert (
        out.clone().cosine.parts[0].basis.data_ptr()
        != out.cosine.parts[0].basis.data_ptr()
    )
    assert out.clone().to("meta").two_hop.parts[0].adjacency.col.is_meta
    double = out.two_hop.to(torch.float64).parts[0].adjacency
    assert (double.value.dtype, double.col.dtype) == (torch.float64, torch.int32)


@pytest.mark.parametrize("count", [1, 3])
def test_cache_loads_safely_and_batches_keep_graphs_apart(tmp_path, count):
    Graphs(tmp_path, count, pre_transform=BOTH)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dataset = Graphs(tmp_path, count, pre_transform=BOTH)
    torch.load(dataset.processed_paths[0], weights_only=True)
    batch = next(iter(DataLoader(dataset, batch_size=3))).to("cpu")
    expected = [expected_scores(data) for data in dataset]
    assert_close(scores(batch), torch.cat(expected))
    assert_close(scores(batch.to_data_list()[-1]), expected[-1])


def test_no_score_crosses_between_graphs():
    labelled, blank = graph(), graph()
    blank.train_mask = blank.train_mask & False
    before = Batch.from_data_list([BOTH(labelled), BOTH(blank)])
    after = BOTH(Batch.from_data_list([labelled, blank]))
    for batch in (before, after):
        assert torch.equal(scores(batch)[40:], torch.full((40, 6), 1 / 3))
        assert_close(scores(batch)[:40], expected_scores(labelled))


def test_format_1_still_opens(project):
    stored = torch.load(project / "tests/stored/operators_v1.pt", weights_only=True)
    data = Data(**stored)
    assert_close(scores(data), expected_scores(data))


def test_format_2_still_opens(project, tmp_path):
    (tmp_path / "processed").mkdir()
    shutil.copy(
        project / "tests/stored/operators_v2.pt", tmp_path / "processed/data.pt"
    )
    dataset = Graphs(tmp_path, 3)
    expected = torch.cat([expected_scores(data) for data in dataset])
    assert_close(scores(Batch.from_data_list(list(dataset))), expected)


def test_an_operator_of_an_older_cache_is_stale_on_fewer_nodes(project):
    stored = torch.load(project / "tests/stored/operators_v1.pt", weights_only=True)
    with pytest.raises(ValueError, match="y or x has 6 rows.*stale"):
        scores(Data(**stored).subgraph(torch.arange(6)))


def test_a_newer_format_is_refused():
    (operator,) = BOTH(graph()).two_hop.parts
    with pytest.raises(ValueError, match="Upgrade"):
        operator.__setstate__(operator.__getstate__() | {"version": 99})


@pytest.mark.parametrize("layout", [None, torch.sparse_coo, torch.sparse_csr])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("attr", ["edge_weight", None])
def test_after_to_sparse_tensor(layout, weighted, attr):
    data = graph(weighted=weighted)
    sparse = T.ToSparseTensor(attr, layout=layout)(data.clone())
    assert_close(scores(BOTH(sparse)), expected_scores(data))


@pytest.mark.parametrize("mode", ["out", "in"])
@pytest.mark.parametrize("library", ["torch", "torch_sparse"])
def test_adj_t_keeps_directions(mode, library):
    pytest.importorskip(library)
    data = graph()
    layout = torch.sparse_csr if library == "torch" else None
    adj_t = T.ToSparseTensor(layout=layout)(data.clone()).adj_t
    similarity = reference.cosine(adjacency(data.edge_index, 40), 4, mode)
    expected = iterate(similarity, prior(data.y, data.train_mask), 0.1)
    assert_close(
        CosinePropagate(k=4, mode=mode)(data.y, adj_t, data.train_mask), expected
    )


def test_weights_come_from_the_named_attribute_only():
    plain, weighted = graph(weighted=True), graph(weighted=True)
    del plain.edge_weight
    plain.strength = weighted.edge_weight
    plain.edge_attr = weighted.edge_weight[:, None].repeat(1, 8)
    named = T.Compose(
        [
            TwoHopOperator(edge_weight="strength"),
            CosineOperator(4, edge_weight="strength"),
        ]
    )
    assert_close(scores(named(plain)), expected_scores(weighted))
    assert_close(scores(BOTH(plain)), expected_scores(plain))
    assert_close(
        scores(BOTH(T.ToSparseTensor("edge_attr")(plain.clone()))),
        expected_scores(plain),
    )
    with pytest.raises(ValueError, match="edge features"):
        TwoHopOperator(edge_weight="edge_attr")(plain)
    with pytest.raises(ValueError, match="no edge weights named 'strenght'"):
        TwoHopOperator(edge_weight="strenght")(plain)


@pytest.mark.parametrize("transform", [TwoHopOperator, CosineOperator])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_misspelt_weight_is_refused_in_every_form(transform, sparse):
    plain = graph(weighted=True)
    typed = HeteroData({("a", "to", "a"): plain.to_dict()}, a={"num_nodes": 40})
    for data in (plain, typed):
        data = T.ToSparseTensor(layout=torch.sparse_csr)(data) if sparse else data
        with pytest.raises(ValueError, match="no edge weights named 'strenght'"):
            transform(edge_weight="strenght")(data)


@pytest.mark.parametrize("convert", [np.asarray, torch.Tensor.tolist])
def test_containers_on_data(convert):
    data = graph(weighted=True)
    names = "y", "edge_index", "train_mask", "edge_weight"
    other = Data(**{name: convert(data[name]) for name in names})
    assert_close(scores(BOTH(other)), expected_scores(data))


@pytest.mark.parametrize("name", ["edge_index", "adj", "adj_t"])
def test_scipy_matrix_on_data(name):
    data = graph(weighted=True)
    matrix = scipy.sparse.csr_array(adjacency(data.edge_index, 40, data.edge_weight))
    other = Data(**{name: matrix.T if name == "adj_t" else matrix})
    found = CosineOperator(4, "out")(other).cosine.parts[0].basis
    expected = reference.cosine(matrix.toarray(), 4, "out")
    assert_close(found @ found.T, expected)


@pytest.mark.parametrize("route", ["built", "cloned", "loaded"])
def test_operators_from_inference_mode_pass_gradients(tmp_path, route):
    data = BOTH(graph(weighted=True))
    torch.save(data.to_dict(), tmp_path / "data.pt")
    with torch.inference_mode():
        if route == "built":
            other = BOTH(graph(weighted=True))
        elif route == "cloned":
            other = data.clone()
        else:
            other = Data(**torch.load(tmp_path / "data.pt"))
        scores(other)

    def gradient(data):
        data.y = torch.eye(3)[graph().y].add(0.1).requires_grad_()
        return torch.autograd.grad(scores(data).square().sum(), data.y)[0]

    assert gradient(data).abs().max() > 0.01
    data.y = graph().y
    assert torch.equal(gradient(other), gradient(data))


@pytest.mark.parametrize("transform", [TwoHopOperator(), CosineOperator()])
def test_a_node_id_of_billions_is_refused(monkeypatch, transform):
    monkeypatch.setattr(memory, "memory_limit", lambda _: 8e9)
    with pytest.raises(ValueError, match="2,000,000,001 nodes would take 48.0 GB"):
        transform(Data(edge_index=torch.tensor([[0], [2 * 10**9]])))


@pytest.mark.parametrize("weighted", [False, True])
def test_explicit_square(weighted):
    data = graph(weighted=weighted)
    batch = Batch.from_data_list([TwoHopOperator(explicit=True)(data)] * 2)
    square = to_dense_adj(batch.two_hop_index, batch.batch, batch.two_hop_weight)
    assert_close(
        square[1], reference.walk(adjacency(data.edge_index, 40, data.edge_weight), 2)
    )


def test_explicit_refuses_a_large_square():
    star = torch.stack([torch.zeros(10**5).long(), torch.arange(10**5)])
    with pytest.raises(ValueError, match="max_entries=50,000,000"):
        TwoHopOperator(explicit=True)(Data(edge_index=star, num_nodes=10**5))


def test_layer_settings_against_a_stored_basis():
    data = CosineOperator(k=8)(graph())
    inputs = data.y, data.cosine, data.train_mask
    assert_close(CosinePropagate(k=4)(*inputs), expected_scores(data)[:, 3:])
    for settings in ({"k": 9}, {"mode": "out"}):
        with pytest.raises(ValueError, match="Build it with CosineOperator"):
            CosinePropagate(**settings)(*inputs)


def test_many_equal_components():
    triangles = torch.arange(600).view(-1, 3)
    edges = torch.stack([triangles.flatten(), triangles.roll(1, 1).flatten()])
    basis = (
        CosineOperator(mode="undirected")(Data(edge_index=edges, num_nodes=600))
        .cosine.parts[0]
        .basis
    )
    assert_close(basis.T @ basis, torch.eye(15))
    # Top vectors are flat on a triangle.
    assert_close(basis[edges[0]], basis[edges[1]])
    assert (basis != 0).sum(0).tolist() == [3] * 15  # None spans two of them.
