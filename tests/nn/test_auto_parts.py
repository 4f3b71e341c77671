"""The parts of AutoPropagate, against dense transcriptions and peers."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from sklearn.linear_model import Ridge, RidgeCV
from torch_geometric.nn import APPNP

from pyg_relprop.inputs.features import Features, read_block
from pyg_relprop.inputs.targets import read_labels
from pyg_relprop.nn.auto import model, ridge, settings
from pyg_relprop.nn.auto.feature_evidence import describe, feature_plan
from pyg_relprop.nn.auto.link_evidence import link_plan
from pyg_relprop.nn.auto.logistic import SharedLogistic, Truth
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import Structure

from reference import adjacency, assert_close, checked_graph, random_graph, undirected

Y, EDGES, MASK, WEIGHT = random_graph(0, weighted=True)
DIRECTED = adjacency(EDGES, 40, WEIGHT)


def unit_mean(matrix):
    return torch.tensor(matrix / matrix[matrix > 0].mean())


def cosine(links, self_weight=0, power=0.5):
    rarity = (links.sum(0) + self_weight).clamp(min=1e-9) ** -settings.RARITY
    length = (links.square() + self_weight**2 * torch.eye(40)) @ rarity
    rows = (links + self_weight * torch.eye(40)) * rarity.sqrt()
    scale = length.clamp(min=1e-9) ** -power
    return scale[:, None] * (rows @ rows.T) * scale / (scale.square() * length).mean()


def dense_kernel(name, graph):
    links = unit_mean(undirected(DIRECTED))
    values, vectors = torch.linalg.eigh(cosine(links))
    capped = vectors * values.clamp(max=settings.EIGENVALUE_CAP) @ vectors.T
    points = graph.roles.points.double()
    roles = (-settings.ROLE_SHARPNESS * torch.cdist(points, points).square()).exp()
    return {
        "shared neighbours": (
            cosine(links, settings.SELF_WEIGHT, settings.SELF_POWER),
            settings.SHARED_RIDGE,
        ),
        "weak patterns": (capped @ capped, settings.WEAK_RIDGE),
        "role": (roles, settings.ROLE_RIDGE),
        "shared targets": (cosine(unit_mean(DIRECTED)), settings.DIRECTED_RIDGE),
        "shared sources": (cosine(unit_mean(DIRECTED.T)), settings.DIRECTED_RIDGE),
    }[name]


@pytest.mark.parametrize(
    "name",
    ["shared neighbours", "weak patterns", "role", "shared targets", "shared sources"],
)
def test_kinds_are_kernel_ridge_regressions(monkeypatch, name):
    monkeypatch.setattr(settings, "EIGENVALUE_CAP", 2.0)
    monkeypatch.setattr(settings, "SOLVE_TOLERANCE", 1e-4)
    graph = Structure(checked_graph(EDGES, WEIGHT, 40))
    runs = Runs(read_labels(Y, MASK), 0)
    (kind,) = (kind for kind in link_plan(graph).first if kind.name == name)
    found, (kernel, strength) = kind.compute(runs), dense_kernel(name, graph)
    for run, known in enumerate(runs.known[..., 0].T > 0):
        nodes = runs.labels.index[known]
        system = kernel[nodes][:, nodes] + strength * torch.eye(len(nodes))
        targets = runs.excess(runs.targets)[known].double()
        expected = kernel[:, nodes] @ torch.linalg.solve(
            system, targets - targets.mean(0)
        )
        assert_close(found[:, run], expected, 2e-3)


def test_walks():
    links = torch.tensor(undirected(DIRECTED))
    scale = links.sum(1).clamp(min=1e-9).rsqrt()
    step = settings.DAMPING * scale[:, None] * links * scale
    x = torch.eye(3)[Y]
    found = Structure(checked_graph(EDGES, WEIGHT, 40)).walks(x, [1, 4])
    for length, sums in zip([1, 4], found, strict=True):
        powers = sum(step.matrix_power(k) for k in range(1, length + 1))
        assert_close(sums, powers @ x.double(), 1e-5)


@pytest.mark.parametrize(("count", "classes"), [(300, 2), (30, 8)])
def test_no_label_returns_to_its_node(count, classes):
    """The labels are noise, so evidence that beats chance has seen them."""
    hits = {}
    for seed in range(600 // count):
        y, edges, _, _ = random_graph(seed, n=300, m=900, classes=classes)
        runs = Runs(read_labels(y, torch.arange(count)), 0)
        graph = Structure(checked_graph(edges, None, 300))
        x = torch.randn(300, 20, generator=torch.manual_seed(seed))
        nodes = describe(Features([read_block(x, torch.arange(300))], 300), graph)
        plan = feature_plan(nodes, graph, link_plan(graph))
        first = {kind.name: runs.unit(kind.compute(runs)) for kind in plan.first}
        found, _ = model.gather(plan, first, graph, runs)
        for name, values in found.items():
            right = runs.held_out(values).argmax(1) == runs.held.classes
            hits.setdefault(name, []).extend(right.tolist())
    for name, right in hits.items():
        assert np.mean(right) < 1 / classes + 0.08, name


def test_echoes():
    graph, own = Structure(checked_graph(EDGES, WEIGHT, 40)), torch.eye(40)
    assert_close(graph.echo[:, 0], graph.mean(graph.mean(own)).diag())
    assert_close(graph.self_similarity[:, 0], graph.capped.to(graph.capped, own).diag())


def test_smoothing_is_appnp():
    links = torch.cat([EDGES, EDGES.flip(0)], dim=1).unique(dim=1)
    links, x = links[:, links[0] != links[1]], torch.eye(3)[Y]
    found = Structure(checked_graph(links, None, 40)).smooth(x, 0.2, 5)
    assert_close(found, APPNP(5, 0.2)(x, links), 1e-5)


def test_held_ridge_matches_refitting():
    runs = Runs(read_labels(Y), 0)
    rows, targets = (
        torch.randn(40, 6, generator=torch.manual_seed(0)).double().split(4, 1)
    )
    weights, left_out = ridge.held_ridge(rows, targets, runs, 3.0)
    peer, others = Ridge(3, fit_intercept=False), runs.run_of != 1
    assert_close(
        left_out[:1], torch.tensor(peer.fit(rows[1:], targets[1:]).predict(rows[:1]))
    )
    assert_close(
        weights[1].T, torch.tensor(peer.fit(rows[others], targets[others]).coef_)
    )


@pytest.mark.parametrize("noise", [0.1, 1, 10])
def test_the_ridge_is_the_one_that_leave_one_out_prefers(monkeypatch, noise):
    monkeypatch.setattr(settings, "ABOUT_AS_GOOD", 0)
    rows, errors = (
        torch.randn(30, 12, generator=torch.manual_seed(0)).double().split(10, 1)
    )
    targets, ridges = rows[:, :2] + noise * errors, settings.FEATURE_RIDGES
    found = ridge.choose_ridge(rows.T @ rows, rows.T @ targets, rows, targets, ridges)
    assert found == RidgeCV(ridges, fit_intercept=False).fit(rows, targets).alpha_


@pytest.mark.parametrize("has_tasks", [False, True])
def test_the_mix_is_the_constrained_optimum(has_tasks):
    seed = torch.manual_seed(1)
    targets = torch.eye(3)[torch.randint(3, (50,), generator=seed)].double()
    noise = torch.randn(50, 3, 3, generator=seed).double()
    design = noise + targets[..., None] * torch.tensor([2, -1, -1])
    given = torch.rand(50, 3, generator=seed) < 0.7 if has_tasks else None

    def loss(params):
        logits = design @ torch.tensor(params[:3]) + torch.tensor(params[3:])
        if has_tasks:
            chances = logits.sigmoid().where(targets > 0, 1 - logits.sigmoid())[given]
        else:
            chances = logits.softmax(1)[targets > 0]
        return ((params - 0.2) ** 2).sum() - float(chances.log().sum())

    bounds = 2 * [(0, None)] + 4 * [(None, None)]
    expected = minimize(loss, np.zeros(6), bounds=bounds).x
    prior, precision = (torch.full((6,), value).double() for value in (0.2, 2.0))
    found = SharedLogistic(design, Truth(targets, given)).fit(prior, precision, 2)
    assert found[1] == 0 > found[2]
    assert_close(found, torch.tensor(expected), 1e-3)
