"""What every method promises."""

import copy
import random

import numpy as np
import pandas
import pytest
import scipy.sparse
import torch
from torch_geometric import EdgeIndex
from torch_geometric.data import Data, HeteroData
from torch_geometric.nn import MessagePassing
from torch_geometric.utils import to_torch_coo_tensor

import pyg_relprop
from pyg_relprop import CosineOperator, CosinePropagate, TwoHopOperator, predict
from pyg_relprop.core import memory

from reference import TORCH_STATES, adjacency, assert_close, random_graph

METHODS = [
    "OneStepPropagate",
    "TwoStepPropagate",
    "CosinePropagate",
    "GhostEdges",
    "LinBP",
    "SupervisedBlockmodel",
    "AutoPropagate",
]
Y, EDGES, MASK, WEIGHT = random_graph(3, weighted=True)
PATH = [[0, 1, 2], [1, 2, 3]]


@pytest.fixture(params=METHODS)
def method(request):
    return getattr(pyg_relprop, request.param)


def test_is_a_module(method):
    model = method()
    assert isinstance(model, MessagePassing)
    assert repr(model).startswith(f"{method.__name__}(")
    assert torch.equal(copy.deepcopy(model)(Y, EDGES, MASK), model(Y, EDGES, MASK))


def test_has_no_side_effects(method):
    inputs = [tensor.clone() for tensor in (Y, EDGES, MASK, WEIGHT)]
    states = torch.get_rng_state(), np.random.get_state()[1].copy(), random.getstate()
    assert torch.equal(method()(*inputs), method()(*inputs))
    assert all(map(torch.equal, inputs, (Y, EDGES, MASK, WEIGHT)))
    assert torch.equal(states[0], torch.get_rng_state())
    assert (states[1] == np.random.get_state()[1]).all()
    assert states[2] == random.getstate()


def test_labels_outside_the_mask_change_nothing(method):
    expected = method()(Y, EDGES, MASK)
    for outside in (-1, 0, 99, -7, 0.5, torch.inf):
        changed = torch.where(MASK, Y, outside)
        assert torch.equal(method()(changed, EDGES, MASK), expected)


def test_forms_of_labels_and_masks(method):
    expected, index = method()(Y, EDGES, MASK), MASK.nonzero()[:, 0]
    hidden = torch.where(MASK, Y, -1)
    forms = [
        (Y[:, None], MASK[:, None]),
        (Y.to(torch.uint8), index.int()),
        (Y.float(), index.flip(0).repeat(2)),
        (hidden, None),
        (hidden.short(), torch.ones_like(MASK)),
        (torch.where(MASK, Y, torch.nan)[:, None], None),
        (torch.eye(3)[Y], MASK),
        (torch.eye(3)[Y].long() * MASK[:, None], None),
    ]
    for y, mask in forms:
        assert_close(method()(y, EDGES, mask), expected, 1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_forms_of_graphs(method, weighted):
    adj_t = to_torch_coo_tensor(EDGES.flip(0), WEIGHT if weighted else None, 40)
    weight = WEIGHT if weighted else None
    if not weighted:
        adj_t = adj_t.bool().float()
    expected = method()(Y, EDGES, MASK, weight)
    for edges in (
        EDGES.int(),
        EdgeIndex(EDGES, sparse_size=(40, 40)),
        EDGES.T.contiguous().T,
    ):
        assert_close(method()(Y, edges, MASK, weight), expected)
    for matrix in (adj_t, adj_t.to_sparse_csr(), adj_t.to_sparse_csc()):
        assert_close(method()(Y, matrix, MASK), expected, 1e-3)


def test_operators(method):
    edges = torch.cat([EDGES, EDGES.flip(0)], dim=1)
    data = CosineOperator()(TwoHopOperator()(Data(edge_index=edges, y=Y)))
    operator = data.cosine if method is CosinePropagate else data.two_hop
    assert_close(method()(Y, operator, MASK), method()(Y, edges, MASK))
    with pytest.raises(ValueError, match="apply the transform again"):
        method()(Y[:30], operator, MASK[:30])
    with pytest.raises(ValueError, match="holds its own weights"):
        method()(Y, operator, MASK, WEIGHT)
    with pytest.raises(TypeError, match="data.cosine"):
        method()(Y, data.two_hop if method is CosinePropagate else data.cosine, MASK)


@pytest.mark.parametrize(
    "dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64]
)
def test_float_type_follows_the_input(method, dtype):
    assert method()(Y.to(dtype), EDGES, MASK).dtype == dtype
    assert method()(Y, EDGES, MASK, WEIGHT.to(dtype)).dtype == torch.promote_types(
        dtype, torch.float32
    )


@pytest.mark.parametrize("state", TORCH_STATES)
def test_torch_state_changes_nothing(method, state):
    with TORCH_STATES[state]():
        scores = method()(Y, EDGES, MASK)
        classes = predict(scores, Y, MASK)
    expected = method()(Y, EDGES, MASK)
    assert scores.dtype == (torch.float64 if state == "float64" else torch.float32)
    assert_close(scores, expected, 1e-4 if state == "float64" else 0)
    assert torch.equal(classes, predict(expected, Y, MASK))


def _read_only(tensor):
    array = tensor.numpy().astype(tensor.numpy().dtype.newbyteorder())[..., ::-1].copy()
    array.flags.writeable = False
    return array[..., ::-1]


def _pandas(tensor):
    if tensor.dim() == 2:
        return pandas.DataFrame(tensor.T.numpy(), columns=["from", "to"])
    return pandas.Series(tensor.numpy()).convert_dtypes()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "convert", [np.asarray, torch.Tensor.tolist, _read_only, _pandas]
)
def test_containers(method, convert):
    scores = method()(*map(convert, (Y, EDGES, MASK, WEIGHT)))
    assert torch.equal(scores, method()(Y, EDGES, MASK, WEIGHT))


def test_unknown_labels_in_containers(method):
    listed = [int(c) if known else None for c, known in zip(Y, MASK, strict=True)]
    forms = [
        listed,
        pandas.Series(listed, dtype="Int64"),
        pandas.Series(listed).map(dict(enumerate("abc"))).astype("category"),
        [None if c is None else "abc"[c] for c in listed],
        np.ma.masked_array(Y.numpy().astype(np.uint32), ~MASK.numpy()),
        scipy.sparse.csr_array((torch.eye(3)[Y] * MASK[:, None]).numpy()),
    ]
    expected = method()(Y, EDGES, MASK)
    for y in forms:
        assert_close(method()(y, tuple(EDGES.numpy())), expected)


@pytest.mark.parametrize("weight", [None, WEIGHT])
def test_scipy_rows_are_sources(method, weight):
    matrix = adjacency(EDGES, 40, weight).astype(float if weight is None else "f4")
    options = {"mode": "out"} if method is CosinePropagate else {}
    expected = method(**options)(Y, EDGES, MASK, weight)
    for form in ("csr_array", "csc_matrix", "coo_array", "lil_matrix", "dok_array"):
        scores = method(**options)(Y, getattr(scipy.sparse, form)(matrix), MASK)
        assert scores.dtype == torch.float32
        assert_close(scores, expected, 1e-3)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_rounding_keeps_winners_and_ties(method, dtype):
    y, edges, mask, _ = random_graph(0, n=300, m=330)
    mask &= torch.arange(300) < 60
    low, full = (
        method()(torch.eye(3)[y].to(t), edges, mask) for t in (dtype, torch.float32)
    )
    assert torch.equal(predict(low, unreached=-1), predict(full, unreached=-1))
    assert_close(low, full, 2 * torch.finfo(dtype).eps)


def test_minus_one_as_a_class_warns(method):
    with pytest.warns(UserWarning, match="labels of -1 mean unknown"):
        method()(torch.where(Y == 0, 1, -1), EDGES, MASK)


def test_limits(method, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda _: 10**9)
    with pytest.raises(ValueError, match="class 2,000,000,000.*without gaps"):
        method()(Y.masked_fill(MASK, 2 * 10**9), EDGES, MASK)
    with pytest.raises(ValueError, match="2,000,000,000 classes would take 320.0 GB"):
        method(num_classes=2 * 10**9)(Y, EDGES, MASK)
    with pytest.raises(ValueError, match="100,000 nodes and 100,000 classes"):
        method()(torch.arange(100_000), EDGES)


@pytest.mark.parametrize(
    ("y", "edges", "classes"),
    [
        pytest.param([0, 1, -1, -1, -1, -1], PATH, 2, id="trailing isolated nodes"),
        pytest.param([0, 1, -1, -1], [[0, 2], [1, 3]], 2, id="unlabelled component"),
        pytest.param([0, 1, -1], [[], []], 2, id="no edges"),
        pytest.param([0], [[], []], 1, id="one node"),
        pytest.param([0, 0, -1, -1], PATH, 1, id="one class"),
        pytest.param([2, -1, -1, -1], PATH, 3, id="one label"),
        pytest.param([0, 3, -1, 3], PATH, 4, id="missing classes"),
        pytest.param(
            [0, 1, -1], [[0, 0, 0, 1, 2], [0, 1, 1, 2, 2]], 2, id="loops, repeats"
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:All known labels")
def test_odd_but_valid_graphs(method, y, edges, classes):
    scores = method()(torch.tensor(y), torch.tensor(edges, dtype=torch.long))
    assert scores.shape == (len(y), classes)
    assert_close(scores.sum(1), torch.ones(len(y)), 1e-5)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_extreme_units_of_weight(method, unit):
    assert_close(method()(Y, EDGES, MASK, unit * WEIGHT).sum(1), torch.ones(40))


def test_num_classes(method):
    scores = method(num_classes=5)(Y, EDGES, MASK)
    assert scores.shape == (40, 5)
    with pytest.raises(ValueError, match="num_classes is 2"):
        method(num_classes=2)(Y, EDGES, MASK)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edge_index": EDGES + 3}, "out of range"),
        ({"edge_index": EDGES - 1}, "negative node id"),
        ({"edge_index": EDGES.T}, r"shape \[2, num_edges\]"),
        ({"edge_index": EDGES.float()}, "integers"),
        ({"edge_index": torch.eye(39).to_sparse()}, "39 nodes"),
        ({"edge_index": torch.ones(40, 3).to_sparse()}, "square"),
        ({"edge_index": HeteroData()}, "to_homogeneous|neither edge_index"),
        ({"edge_index": {("a", "to", "b"): EDGES}}, "to_homogeneous"),
        ({"edge_weight": -WEIGHT}, "negative"),
        ({"edge_weight": WEIGHT / 0}, "finite"),
        ({"edge_weight": WEIGHT[1:]}, "one an edge"),
        ({"edge_weight": WEIGHT[:, None].repeat(1, 8)}, "edge features"),
        ({"mask": MASK[1:]}, "39 entries"),
        ({"mask": MASK[:, None].repeat(1, 10)}, "Choose one split"),
        ({"mask": MASK & False}, "no labelled node"),
        ({"mask": MASK.long()}, r"\.bool\(\)"),
        ({"mask": torch.tensor([40])}, "out of range"),
        ({"y": Y * 0 - 1}, "no labelled node"),
        ({"y": Y - 100}, "Number classes from 0"),
        ({"y": Y / 3}, "fractions"),
        ({"y": torch.ones(40, 3)}, "multilabel=True"),
        ({"y": torch.eye(3)[Y] - 0.5}, "softmax"),
    ],
)
def test_bad_input(method, change, message):
    with pytest.raises(ValueError, match=message):
        method()(**{"y": Y, "edge_index": EDGES, "mask": MASK} | change)


@pytest.mark.parametrize("name", METHODS[:4])
@pytest.mark.parametrize("alpha", [-0.1, 1, float("nan"), "0.5"])
def test_bad_alpha(name, alpha):
    with pytest.raises(ValueError, match=r"'alpha' must be a number in \[0, 1\)"):
        getattr(pyg_relprop, name)(alpha=alpha)
