"""The public calls on CUDA, against the CPU's results."""

import pickle

import pytest
import torch
from torch_geometric.data import Data, HeteroData
from torch_geometric.loader import DataLoader

import pyg_relprop
from pyg_relprop import (
    AddHeldOutScores,
    AutoPropagate,
    CosineConv,
    CosineOperator,
    CosinePropagate,
    TwoHopOperator,
    TwoStepConv,
    TwoStepPropagate,
    load,
    predict,
    select,
    suggest,
)
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.evaluation.methods import METHODS

from reference import QUICK_LAYERS, assert_close, matmul_precision, random_graph
from small_graphs import featured, run
from stack import local_corrections, padded

pytestmark = pytest.mark.skipif(
    not torch.cuda.is_available(), reason="torch finds no CUDA device"
)

Y, EDGES, MASK, WEIGHT = random_graph(0, n=400, m=2400, weighted=True)
DATA = featured(1500, noise=0.8)
NOISE = torch.randn(1500, 3, generator=torch.manual_seed(1))
IS_ALIKE = DATA.y[DATA.edge_index].diff(dim=0)[0] == 0
CLASSES = {
    "y": DATA.y,
    "edge_index": DATA.edge_index,
    "mask": DATA.train_mask,
    "x": DATA.x,
    "val_mask": DATA.val_mask,
}
# The options of the layer, and the arguments that differ from those of CLASSES.
FITS = {
    "classes": ({}, {}),
    "links alone": ({}, {"x": None}),
    "sparse features": ({}, {"x": DATA.x.relu().to_sparse_csr()}),
    "half precision": ({}, {"x": DATA.x.half()}),
    "missing features": ({}, {"x": DATA.x.where(NOISE[:, :1] < 1, torch.nan)}),
    "directed": ({}, {"edge_index": DATA.edge_index[:, ::2]}),
    "weights": ({}, {"edge_weight": 1.0 + IS_ALIKE}),
    "edge types": ({}, {"edge_type": IS_ALIKE.long()}),
    "edge features": ({}, {"edge_attr": IS_ALIKE.float()[:, None], "x": None}),
    "time": ({}, {"time": torch.arange(1500)}),
    "groups": ({}, {"groups": torch.arange(1500) % 9}),
    "base": ({}, {"base": DATA.x + NOISE}),
    "held-out base": ({}, {"base": DATA.x + NOISE, "base_held_out": True}),
    "some nodes": ({}, {"nodes": DATA.test_mask}),
    "trees": ({}, {"y": (NOISE[:, 0].sin().abs() > 0.6).long(), "x": NOISE}),
    "joint trees": ({}, {"y": (9 * NOISE[:, 0]).long() % 12, "x": NOISE}),
    "multi-label": ({"multilabel": True}, {"y": (DATA.x + NOISE > 0.5).float()}),
    "tasks without variety": (
        {"multilabel": True},
        {"y": torch.stack([DATA.y == 0, DATA.y < 0, DATA.y >= 0], 1), "x": None},
    ),
    "regression": ({"regression": True}, {"y": DATA.y + NOISE[:, 0] / 2}),
}
STATES = {
    "default device": lambda: torch.device("cuda"),
    "autocast": lambda: torch.autocast("cuda"),
    "tf32": lambda: matmul_precision("high"),
}


def on_cuda(arguments):
    return {k: v.cuda() if torch.is_tensor(v) else v for k, v in arguments.items()}


def assert_alike(found, expected):
    """Rounding may tip a close choice of the fit, which moves a few scores a little."""
    assert found.is_cuda and found.shape == expected.shape
    assert (found.cpu() - expected).abs().mean() < 0.005


@pytest.fixture(params=[False, True], ids=["default", "deterministic"])
def either_mode(request, monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(request.param)
    yield
    torch.use_deterministic_algorithms(False)


@pytest.mark.parametrize("weight", [None, WEIGHT], ids=["plain", "weighted"])
@pytest.mark.parametrize("name", QUICK_LAYERS)
def test_the_layers(name, weight, either_mode):
    layer = getattr(pyg_relprop, name)(**QUICK_LAYERS[name])
    given = {"y": Y, "edge_index": EDGES, "mask": MASK, "edge_weight": weight}
    expected = layer(**given)
    for arguments in (on_cuda(given), given | {"y": Y.cuda()}):
        scores = layer(**arguments)
        assert scores.is_cuda
        assert_close(scores.cpu(), expected, 1e-3)
    assert_close(layer(**on_cuda(given) | {"y": Y}), expected, 1e-3)


@pytest.mark.parametrize(
    ("layer", "transform", "name"),
    [
        (TwoStepPropagate, TwoHopOperator(), "two_hop"),
        (TwoStepPropagate, TwoHopOperator(explicit=True), "two_hop"),
        (CosinePropagate, CosineOperator(5), "cosine"),
    ],
)
def test_the_transforms(layer, transform, name, either_mode):
    data = Data(y=Y, edge_index=EDGES, num_nodes=400)
    expected = layer()(Y, transform(data)[name], MASK)
    for moved in (transform(data).cuda(), transform(data.clone().cuda())):
        scores = layer()(moved.y, moved[name], MASK.cuda())
        assert_close(scores.cpu(), expected)
    renumbered = moved.subgraph(torch.arange(400).flip(0).cuda())
    with pytest.raises(ValueError, match="apply the transform again"):
        layer()(renumbered.y, renumbered[name], MASK.cuda())
    assert predict(scores, moved.y, MASK).is_cuda
    assert accuracy(scores, moved.y, ~MASK) == accuracy(scores.cpu(), Y, ~MASK)
    assert roc_auc(scores, moved.y) == pytest.approx(roc_auc(scores.cpu(), Y))
    found = select(layer, moved.y, moved[name], MASK.cuda())
    assert abs(found.score - select(layer, Y, moved[name].cpu(), MASK).score) < 0.02


@pytest.mark.parametrize(
    ("transform", "name"),
    [(TwoHopOperator(), "two_hop"), (CosineOperator(5), "cosine")],
)
def test_operators_in_pinned_batches_and_files(transform, name, tmp_path):
    graphs = [transform(featured(count)) for count in (200, 300)]
    expected = torch.cat([data[name] @ data.x for data in graphs])
    (batch,) = DataLoader(graphs, batch_size=2, pin_memory=True)
    assert batch.x.is_pinned()
    batch = batch.to("cuda", non_blocking=True)
    assert_close((batch[name] @ batch.x).cpu(), expected)
    torch.save(batch[1], tmp_path / "graph")
    for place in ("cpu", "cuda"):
        data = torch.load(tmp_path / "graph", place, weights_only=False)
        assert data[name].device == data.x.device
        assert_close((data[name] @ data.x).cpu(), expected[200:])


@pytest.mark.parametrize("state", STATES)
def test_torch_state_changes_nothing(state):
    def results():
        data = CosineOperator(5)(TwoHopOperator(explicit=True)(moved))
        table = run(moved, ["gcn", "auto-features"])
        weight = torch.ones_like(moved.edge_index[0]).float().requires_grad_()
        return [
            TwoStepPropagate()(data.y, data.two_hop, data.train_mask),
            CosinePropagate()(data.y, data.cosine, data.train_mask),
            TwoStepConv()(data.x, data.edge_index, weight),
            AutoPropagate()(**given),
            data.x.new_tensor([row.mean for row in table.rows]),
        ]

    moved, given = DATA.clone().cuda(), on_cuda(CLASSES)
    with STATES[state]():
        found = results()
    for scores, expected in zip(found, results(), strict=True):
        assert_close(scores, expected, 1e-5)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("layer", [TwoStepPropagate(0.9), CosinePropagate(k=3)])
def test_gradients_under_autocast(layer, dtype):
    gradients = []
    for device in ("cpu", "cuda"):
        logits = NOISE[:400].to(device, dtype, copy=True).requires_grad_()
        soft = logits.softmax(1)
        with torch.autocast("cuda"):
            scores = layer(soft, EDGES.to(device), MASK.to(device))
        scores.square().sum().backward()
        gradients.append(logits.grad.cpu())
    assert gradients[0].any()
    assert_close(*gradients, 1e-3)


@pytest.mark.parametrize("kind", [TwoStepConv, CosineConv])
def test_the_linear_layers_and_their_gradients(kind, either_mode):
    found = []
    for device in ("cpu", "cuda"):
        given = NOISE[:400], WEIGHT, torch.tensor(0.3)
        x, weight, alpha = leaves = [
            k.to(device, copy=True).requires_grad_() for k in given
        ]
        out = kind(alpha)(x, EDGES.to(device), weight)
        found.append([out, *torch.autograd.grad(out.square().mean(), leaves)])
    for expected, on_device in zip(*found, strict=True):
        assert_close(on_device.cpu(), expected, 1e-3)


def test_the_local_ridges(either_mode):
    expected, found = (
        local_corrections(**given) for given in (CLASSES, on_cuda(CLASSES))
    )
    assert_alike(found, expected)


@pytest.mark.parametrize("name", FITS)
def test_auto_propagate(name, either_mode, tmp_path):
    options, changes = FITS[name]
    given = CLASSES | changes
    expected, found = (
        AutoPropagate(**options).fit(**arguments)
        for arguments in (given, on_cuda(given))
    )
    assert_alike(found.scores, expected.scores)
    assert_alike(found.held_out, expected.held_out)
    assert found.suspects().is_cuda
    marks = found.explain().held_out - expected.explain().held_out
    assert marks.abs().max(axis=None) < 0.02
    if "regression" in options:
        assert_alike(found.intervals()[0], expected.intervals()[0])
    else:
        assert_alike(
            found.prediction_sets().float(), expected.prediction_sets().float()
        )

    assert b"cuda" not in pickle.dumps(found)
    found.save(tmp_path / "model")
    of_fits = "val_mask", "time", "groups", "base_held_out"
    asked = {key: value for key, value in given.items() if key not in of_fits}
    for arguments in (asked, asked | {"y": None, "mask": None}):
        assert_alike(
            found.predict(**on_cuda(arguments)),
            load(tmp_path / "model").predict(**arguments),
        )


def test_a_screening_sample_on_a_large_graph():
    given = {
        "y": padded(DATA.y, -1),
        "edge_index": DATA.edge_index,
        "mask": DATA.train_mask.nonzero(),
        "x": padded(DATA.x, torch.nan),
    }
    assert_alike(AutoPropagate()(**on_cuda(given)), AutoPropagate()(**given))


def test_node_types(either_mode):
    data = HeteroData({"paper": {k: DATA[k] for k in ("x", "y", "train_mask")}})
    data["author"].num_nodes = 1500
    data["author", "writes", "paper"].edge_index = DATA.edge_index
    found, expected = (AutoPropagate().fit(k) for k in (data.clone().cuda(), data))
    assert_alike(found.scores, expected.scores)
    data = TwoHopOperator()(data)
    found, expected = (
        TwoStepPropagate()(k["paper"].y, k.two_hop, k["paper"].train_mask)
        for k in (data.clone().cuda(), data)
    )
    assert_alike(found, expected)


def test_held_out_scores_and_suggestions():
    moved = DATA.clone().cuda()
    assert_alike(*(AddHeldOutScores()(data).held_out for data in (moved, DATA)))
    for x in (moved.x, None):
        nodes = suggest(6, moved.edge_index, x=x, y=moved.y, mask=moved.train_mask)
        assert len(nodes.unique()) == 6 and not moved.train_mask[nodes].any()


@pytest.mark.parametrize("method", [*METHODS, "mlp+auto", "mlp+correct-and-smooth"])
def test_compare(method):
    data = featured(600)
    data.edge_type = data.edge_index.sum(0) % 2
    found, expected = (
        run(data, [method], metric=["accuracy", "roc_auc"], device=device)
        for device in ("cuda", "cpu")
    )
    # A network's dropout draws other numbers on CUDA.
    assert abs(found.rows[0].mean - expected.rows[0].mean) < 0.05
    assert len(found.predictions()) == len(expected.predictions())
    assert torch.cuda.get_device_name() in found.to_json()
