"""The checks of test_devices.py, which need a process of their own."""

import pickle
from unittest.mock import patch

import torch
from torch_geometric.data import Data

import pyg_relprop
from pyg_relprop import CosineOperator, TwoHopOperator, predict, select
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.linalg import davidson, hubs
from pyg_relprop.utils.torch_state import seeded

from pretend_device import DEVICE, WAITS, PretendMode
from reference import QUICK_LAYERS, adjacency, assert_close, cosine, random_graph
from stack import local_corrections, padded, train_with, ungated

CPU = torch.device("cpu")
Y, EDGES, MASK, WEIGHT = random_graph(0, n=400, m=2400, weighted=True)


def check_methods():
    for name, options in (QUICK_LAYERS | {"AutoPropagate": {}}).items():
        model = getattr(pyg_relprop, name)(**options)
        expected = model(Y, EDGES, MASK, WEIGHT)
        for labels, graph in ((DEVICE, DEVICE), (DEVICE, CPU), (CPU, DEVICE)):
            weight = WEIGHT.double() if graph == CPU else WEIGHT.to(graph)
            scores = model(Y.to(labels), EDGES.to(graph), MASK.to(graph), weight)
            assert scores.device == labels, name
            assert_close(scores.cpu(), expected, 1e-3)


def check_linear_layers():
    x = torch.randn(400, 3, generator=torch.manual_seed(0))
    for conv in (pyg_relprop.TwoStepConv(), pyg_relprop.CosineConv(k=3)):
        assert_close(
            conv(x.to(DEVICE), EDGES, WEIGHT).cpu(), conv(x, EDGES, WEIGHT), 1e-3
        )


def check_features():
    x = torch.randn(400, 6, generator=torch.manual_seed(0)) + torch.eye(6)[Y]
    model, mask = pyg_relprop.AutoPropagate(), MASK & (torch.arange(400) < 300)
    expected = model(Y, EDGES, mask, x=x, val_mask=~MASK)
    for place in (DEVICE, CPU):
        scores = model(Y.to(DEVICE), EDGES, mask, x=x.to(place), val_mask=~MASK)
        assert_close(scores.cpu(), expected, 1e-3)


def check_waits():
    WAITS.clear()
    for seed in range(3):
        y, edges, mask, _ = random_graph(seed, n=400, m=2400, weighted=True)
        x = torch.randn(400, 6, generator=torch.manual_seed(seed)) + torch.eye(6)[y]
        for features in (None, x):
            pyg_relprop.AutoPropagate()(y.to(DEVICE), edges, mask, x=features)
    assert 0 < len(WAITS) / 6 < 200, len(WAITS) / 6


def check_relations():
    types = (Y[EDGES[0]] == Y[EDGES[1]]).long()
    for name, value in (("edge_type", types), ("edge_attr", types + WEIGHT / 10)):
        found, expected = (
            pyg_relprop.AutoPropagate()(Y.to(d), EDGES, MASK, **{name: value.to(d)})
            for d in (DEVICE, CPU)
        )
        assert_close(found.cpu(), expected, 1e-2)


def check_large_graphs():
    x = torch.randn(400, 6, generator=torch.manual_seed(0)) + 2 * torch.eye(6)[Y]
    found, expected = (
        pyg_relprop.AutoPropagate()(
            padded(Y, -1).to(place), EDGES, MASK.nonzero(), x=padded(x, torch.nan)
        )
        for place in (DEVICE, CPU)
    )
    assert_close(found.cpu(), expected, 1e-2)


def check_all_labels():
    words = torch.rand(400, 60, generator=torch.manual_seed(0)) < 0.1
    x = torch.cat([2 * torch.eye(3)[Y] + WEIGHT[:400, None], words], dim=1)
    learner = ungated("all labels", epochs=1, random_features=16)
    found, expected = (
        train_with(["linear features", learner], Y.to(d), EDGES, MASK, x=x).scores
        for d in (DEVICE, CPU)
    )
    assert_close(found.cpu(), expected, 1e-2)


def check_local_ridges():
    x = torch.randn(400, 3, generator=torch.manual_seed(0)) + torch.eye(3)[Y]
    found, expected = (
        local_corrections(Y.to(d), EDGES, MASK, x=x) for d in (DEVICE, CPU)
    )
    assert_close(found.cpu(), expected, 1e-2)


def check_fitted_models():
    x = torch.randn(400, 6, generator=torch.manual_seed(0)) + 2 * torch.eye(6)[Y]
    for fitted_on, other in ((DEVICE, CPU), (CPU, DEVICE)):
        fitted = pyg_relprop.AutoPropagate().fit(Y.to(fitted_on), EDGES, MASK, x=x)
        assert len(fitted.explain().held_out) == 3
        scores = fitted.predict(EDGES, x=x, y=Y.to(other), mask=MASK)
        assert_close(scores.cpu(), fitted.scores.cpu(), 1e-2)
        assert fitted.predict(EDGES.to(other), x=x).device == other
        assert fitted.held_out.device == fitted_on
        assert b"pretend" not in pickle.dumps(fitted)


def check_values():
    model, y = pyg_relprop.AutoPropagate(regression=True), Y.float().exp()
    found, expected = (model(v, EDGES, MASK) for v in (y.to(DEVICE), y))
    assert found.device == DEVICE and (found.cpu() - expected).abs().mean() < 0.05
    assert model.intervals(y.to(DEVICE), EDGES, MASK)[0].device == DEVICE


def check_uses():
    x = torch.randn(400, 3, generator=torch.manual_seed(0)) + 2 * torch.eye(3)[Y]
    for task, y in (("multilabel", torch.eye(3)[Y]), ("regression", x.sum(1))):
        found, expected = (
            pyg_relprop.AutoPropagate(**{task: True}).fit(y.to(d), EDGES, MASK, x=x)
            for d in (DEVICE, CPU)
        )
        assert found.suspects()[0].cpu() == expected.suspects()[0]
        marks = found.explain().held_out - expected.explain().held_out
        assert marks.abs().max(axis=None) < 0.02


def check_the_rest():
    data = Data(y=Y, edge_index=EDGES, num_nodes=400)
    cases = (
        (pyg_relprop.TwoStepPropagate, TwoHopOperator(explicit=True), "two_hop"),
        (pyg_relprop.CosinePropagate, CosineOperator(5), "cosine"),
    )
    for layer, transform, name in cases:
        operator = transform(data)[name]
        expected = layer()(Y, operator, MASK)
        for given in (operator, transform(data.clone().to(DEVICE))[name]):
            scores = layer()(Y.to(DEVICE), given, MASK)
            assert_close(scores.cpu(), expected)
        assert predict(scores, Y, MASK).device == DEVICE
        assert accuracy(scores, Y, MASK) == accuracy(expected, Y.to(DEVICE), MASK)
        assert abs(roc_auc(scores, Y) - roc_auc(expected, Y)) < 0.01
        best = [select(layer, y, operator, MASK) for y in (Y, Y.to(DEVICE))]
        assert abs(best[0].score - best[1].score) < 0.02


@patch.object(hubs, "COUNT", 40)
@patch.object(davidson, "MIN_COLUMNS", 0)
@patch("pyg_relprop.linalg.singular.top_eigenpairs", None)
def check_hubs():
    targets = (400 * (EDGES[1] / 400) ** 3).long()
    data = Data(edge_index=torch.stack([EDGES[0], targets]), num_nodes=400)
    expected = cosine(adjacency(data.edge_index, 400), 2, "out")
    basis = CosineOperator(2, "out")(data.to(DEVICE)).cosine.parts[0].basis.cpu()
    assert_close(basis @ basis.T, expected)


# The pretend device has no random generator of its own.
@patch("pyg_relprop.evaluation.running.seeded", lambda seed, _: seeded(seed, CPU))
def check_compare():
    data = Data(y=Y, edge_index=EDGES, num_nodes=400)
    seen = []

    def note(given):
        seen.append(given.edge_index.device)
        return torch.ones(400, 3)

    tables = [
        pyg_relprop.compare(
            data, ["two-step", note], runs=1, device=place, progress=False
        )
        for place in (DEVICE, None)
    ]
    assert seen == [DEVICE, CPU], tables
    assert abs(tables[0].rows[0].mean - tables[1].rows[0].mean) < 0.02


if __name__ == "__main__":
    with PretendMode():
        check_methods()
        check_linear_layers()
        check_features()
        check_waits()
        check_relations()
        check_large_graphs()
        check_all_labels()
        check_local_ridges()
        check_fitted_models()
        check_values()
        check_uses()
        check_the_rest()
        check_hubs()
        check_compare()
    print("checked")
