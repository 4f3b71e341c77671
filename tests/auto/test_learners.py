"""Each family of base learners, against dense transcriptions of its formulas and peers."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor
from torch_geometric.nn import APPNP

from pyg_relprop.auto import structure
from pyg_relprop.auto.learners import projection
from pyg_relprop.auto.learners.boosting import LEAVES, boost_jointly, forest_of
from pyg_relprop.auto.learners.forest import Forest, with_gaps_both_ways
from pyg_relprop.auto.learners.table import LEARNERS
from pyg_relprop.auto.targets import Classes, Truth
from pyg_relprop.core.graph import Graph
from pyg_relprop.linalg.assembly import Edges

from reference import adjacency, assert_close, random_graph, undirected
from stack import (
    BY_NAME,
    as_of_links,
    inputs_of,
    output_of,
    scores_alone,
    train_with,
    with_guesses,
)

Y, EDGES, MASK, WEIGHT = random_graph(0, weighted=True)
X = torch.randn(40, 5, generator=torch.manual_seed(0))
DIRECTED = adjacency(EDGES, 40, WEIGHT)
SETTINGS = structure.LinkSettings(is_directed=False)
EYE = torch.eye(40, dtype=torch.float64)


def unit_mean(matrix):
    return torch.tensor(matrix / matrix[matrix > 0].mean())


SIDES = [unit_mean(side) for side in (undirected(DIRECTED), DIRECTED, DIRECTED.T)]
LINKS = SIDES[0]
MEANS = [torch.nn.functional.normalize(side, p=1) for side in SIDES]
ROOT = LINKS.sum(1).clamp(min=1e-9).rsqrt()
STEP = ROOT[:, None] * LINKS * ROOT


@pytest.fixture(scope="module")
def inputs():
    return with_guesses(inputs_of(Y, EDGES, MASK, WEIGHT, x=X))


def cosine(links, self_weight=0, power=0.5):
    rarity = (links.sum(0) + self_weight).clamp(min=1e-9) ** -SETTINGS.rarity
    length = (links.square() + self_weight**2 * EYE) @ rarity
    rows = (links + self_weight * EYE) * rarity.sqrt()
    scale = length.clamp(min=1e-9) ** -power
    return scale[:, None] * (rows @ rows.T) * scale / (scale.square() * length).mean()


def capped(links):
    values, vectors = torch.linalg.eigh(cosine(links))
    return vectors * values.clamp(max=SETTINGS.eigenvalue_cap) @ vectors.T


def appnp(x, restart, steps):
    root = (LINKS.sum(1) + 1).rsqrt()
    current = x = x.double()
    for _ in range(steps):
        current = (1 - restart) * root[:, None] * (
            LINKS + EYE
        ) * root @ current + restart * x
    return current


def level(rows):
    squares = rows.double().square().sum(1, keepdim=True)
    return rows / (squares + 0.1 * squares.mean()).sqrt()


def balance(*parts, weights=None):
    weights = torch.tensor(weights or [1.0] * len(parts))
    centred = [part.double() - part.double().mean(0) for part in parts]
    shares = weights / weights.sum()
    scaled = [
        p * (s / p.square().sum(1).mean()).sqrt()
        for p, s in zip(centred, shares, strict=True)
    ]
    return torch.cat(scaled, dim=1)


def gaussian(points, gamma):
    return (-gamma * torch.cdist(points, points).square()).exp()


def degree_profile():
    own = torch.stack([side.sum(1) for side in SIDES], dim=1).log1p()
    around = torch.cat([mean @ own for mean in MEANS], dim=1)
    own, around = (
        (d - d.mean(0)) / (d.std(0, correction=0) + 1e-3) for d in (own, around)
    )
    return torch.cat([own, around / 3**0.5], dim=1)


def folds_of(inputs):
    """For each fold, the nodes whose labels it sees, and those labels less their mean."""
    index = MASK.nonzero()[:, 0]
    emphasis = (Y[index].bincount() + 1) ** -0.3
    for seen in inputs.labels.visible[..., 0].T > 0:
        rows = torch.eye(3).double()[Y[index[seen]]]
        yield index[seen], (rows - rows.mean(0)) * emphasis


def dense_kernel(learner, inputs):
    x, name = inputs.description.embedded.double(), learner.name
    if name == "role":
        position = inputs.graph.spectrum.position
        return gaussian(balance(degree_profile(), position), learner.gamma)
    if name.startswith("shared"):
        return cosine(SIDES[learner.side], learner.self_weight, learner.power)
    if name == "weak patterns":
        return capped(LINKS) @ capped(LINKS)
    near = torch.cat([mean @ x for mean in MEANS], dim=1)
    points = {
        "own features": lambda: balance(level(x)),
        "smoothed features": lambda: balance(
            level(appnp(x, learner.restart, learner.steps))
        ),
        "features around": lambda: balance(
            level(x),
            near,
            MEANS[0] @ MEANS[0] @ x,
            degree_profile(),
            weights=list(learner.parts.values()),
        ),
    }[name]()
    return gaussian(points, learner.gamma)


@pytest.mark.parametrize(
    "name",
    [
        *("own features", "smoothed features", "features around", "role"),
        *("shared neighbours", "shared targets", "shared sources", "weak patterns"),
    ],
)
def test_kernel_learners_are_kernel_ridge_regressions(inputs, name):
    learner = BY_NAME[name]
    if hasattr(learner, "tolerance"):
        learner = replace(learner, strength=0.7, tolerance=1e-4, steps=60)
    else:
        learner = replace(learner, strengths=(0.7,))
    found, kernel = output_of(learner, inputs), dense_kernel(learner, inputs)
    for fold, (nodes, targets) in enumerate(folds_of(inputs)):
        peer = KernelRidge(0.7, kernel="precomputed").fit(
            kernel[nodes][:, nodes], targets
        )
        assert_close(found[:, fold], torch.tensor(peer.predict(kernel[:, nodes])), 2e-3)


def test_strong_patterns_are_capped():
    """Three dense groups give three eigenvalues far over the cap."""
    y = torch.arange(120) % 3
    is_linked = torch.rand(120, 120, generator=torch.manual_seed(0)) < 0.7 * (
        y[:, None] == y
    )
    graph = inputs_of(y, is_linked.nonzero().T).graph
    found, own = graph.spectrum, torch.eye(120)
    plain, lowered = (
        c.between(graph.everyone, own, graph.everyone) for c in (found.cosine, found)
    )
    values, vectors = torch.linalg.eigh(plain)
    assert values[-3] > 2 * SETTINGS.eigenvalue_cap
    assert_close(
        lowered, vectors * values.clamp(max=SETTINGS.eigenvalue_cap) @ vectors.T, 0.02
    )
    assert_close(found.diagonal[:, 0], lowered.diag())


def test_linear_features_rank_as_discriminant_analysis_does():
    """With unequal classes, plain least squares would scale each by its size."""
    seed, shares = torch.manual_seed(0), torch.tensor([0.7, 0.2, 0.07, 0.03])
    y = torch.multinomial(shares, 20_000, True, generator=seed)
    x = torch.randn(20_000, 20, generator=seed) + 0.3 * torch.eye(20)[y]
    found = output_of(BY_NAME["linear features"], inputs_of(y, EDGES, x=x)).mean(1)
    peer = torch.tensor(LinearDiscriminantAnalysis().fit(x, y).decision_function(x))
    found, peer = (v - v.mean(0) - v.mean(1, True) + v.mean() for v in (found, peer))
    assert torch.cosine_similarity(found.flatten(), peer.flatten(), 0) > 0.97


@pytest.mark.parametrize(
    "kind", [HistGradientBoostingClassifier, HistGradientBoostingRegressor]
)
def test_a_forest_predicts_as_scikit_learn_does(kind):
    """Also at gaps that it has seen or not, at thresholds, and with trees of one leaf."""
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 500, 6)).round(1)
    x[::5, 0], new[rng.random(new.shape) < 0.2] = np.nan, np.nan
    y = np.isnan(x[:, 0]) | (x[:, 1] * x[:, 2] > 0.2)
    for leaf in (5, 400):
        model = kind(max_iter=20, max_leaf_nodes=LEAVES, min_samples_leaf=leaf).fit(
            x, y
        )
        expected = getattr(model, "decision_function", model.predict)(new)
        intercept = (
            np.log(y.sum() / (~y).sum()) if hasattr(model, "classes_") else y.mean()
        )
        found = forest_of(model)(with_gaps_both_ways(new))[:, 0]
        assert found + intercept == pytest.approx(expected)


@pytest.mark.parametrize("leaves", [2, 16, 17, 64])
def test_a_forest_of_several_outputs_reaches_every_leaf(leaves):
    x, y = np.random.default_rng(0).normal(size=(2, 400, 3)).astype("float32")
    models = [
        DecisionTreeRegressor(max_leaf_nodes=leaves).fit(x, part) for part in (y, y * y)
    ]
    trees = [
        {"left": tree.children_left, "right": tree.children_right}
        | {"column": tree.feature, "threshold": tree.threshold}
        | {"value": tree.value[..., 0]}
        for tree in (model.tree_ for model in models)
    ]
    found = Forest.of(trees, leaves)(with_gaps_both_ways(x))
    assert found == pytest.approx(sum(model.predict(x) for model in models))


@pytest.mark.parametrize("seed", range(3))
def test_joint_trees_tell_gaps_and_close_values_apart(seed):
    """float32 would join the values of one column, and overflow at those of the other."""
    rng = np.random.default_rng(seed)
    y = rng.integers(12, size=900)
    close = np.where(y % 4 == 0, np.nan, 1e9 + y % 4)
    x = np.c_[close, 1e200 * (y // 4), np.full(900, np.nan), rng.normal(size=900)]
    even = torch.full((12,), 1 / 12)
    target = Classes(torch.arange(12), even, 50 * even, even)
    truth = Truth(torch.eye(12)[y[:600]], torch.ones(600, 12, dtype=torch.bool))
    forest = boost_jointly(x[:600], truth, target, 10, seed)
    assert (forest(with_gaps_both_ways(x[600:])).argmax(1) == y[600:]).all()


def damped_walks(length):
    return sum((SETTINGS.damping * STEP).matrix_power(k) for k in range(1, length + 1))


@pytest.mark.parametrize("length", [1, 4])
def test_nearby_labels_are_the_log_shares_of_a_damped_walk(inputs, length):
    learner = replace(BY_NAME["nearby labels"], lengths=(length,))
    found, walks = output_of(learner, inputs), damped_walks(length)
    baseline = (Y[MASK].bincount() + 0.5) / (MASK.sum() + 1.5)
    for fold, (nodes, _) in enumerate(folds_of(inputs)):
        votes = walks[:, nodes] @ torch.eye(3).double()[Y[nodes]]
        mass = votes.sum(1, keepdim=True)
        fair = votes * mass.mean() * baseline / votes.mean(0)
        caution = learner.caution * mass.mean()
        shares = (fair + caution * baseline) / (mass + caution)
        logs = ((shares + learner.floor / 3) / (baseline + learner.floor / 3)).log()
        assert_close(found[:, fold], logs - logs.mean(1, keepdim=True), 1e-3)


def test_nearby_residuals_are_what_a_model_on_features_leaves(inputs):
    learner, said = (
        BY_NAME["nearby residuals"],
        torch.randn(inputs.last.predictions.shape),
    )
    constants = learner.constants
    last = replace(inputs.last, outputs={constants["reads"][0]: said})
    found, walks = (
        output_of(learner, replace(inputs, last=last)),
        damped_walks(constants["steps"]),
    )
    for fold, (nodes, targets) in enumerate(folds_of(inputs)):
        own = said[nodes, fold].double()
        slope = (own * targets).sum(0) / own.square().sum(0)
        residuals = targets - slope * own
        mass = walks[:, nodes].sum(1, keepdim=True)
        expected = (
            walks[:, nodes] @ residuals / (mass + constants["caution"] * mass.mean())
        )
        assert_close(
            found[:, fold], constants["gain"] * expected + slope * said[:, fold], 1e-3
        )


def without_diagonal(matrix):
    return matrix - matrix.diag().diag()


@pytest.mark.parametrize(
    "name",
    ["unlike the neighbours", "two steps away", "look-alikes", "look-alikes nearby"],
)
def test_predictions_are_spread_by_a_matrix(inputs, name):
    learner, x = BY_NAME[name], balance(level(inputs.description.embedded))
    alike = without_diagonal(
        x @ torch.linalg.solve(x.T @ x + 0.003 * 40 * torch.eye(5), x.T) + 1 / 40
    )
    matrix = {
        "unlike the neighbours": -STEP,
        "two steps away": without_diagonal(capped(LINKS)),
        "look-alikes": alike,
        "look-alikes nearby": appnp(alike, 0.2, 5),
    }[name]
    predictions = inputs.last.predictions.double()
    centred = (predictions - predictions.mean(0)) * (Y[MASK].bincount() + 1) ** -0.3
    assert_close(
        output_of(learner, inputs), torch.einsum("ij,jfc->ifc", matrix, centred), 2e-3
    )


def test_the_projection_is_a_ridge_regression(inputs):
    values, nodes = inputs.last.predictions, inputs.graph.predicted
    x, flat = balance(inputs.description.embedded), values.flatten(1)
    expected = torch.tensor(Ridge(0.1 * 40).fit(x, flat).predict(x)).view(values.shape)
    project = projection.Projection(inputs.description, 0.1, 0).fit(values)
    assert_close(project(nodes), expected, 1e-4)
    some = nodes.subset(torch.tensor([3, 4, 31]))
    assert_close(project(some), expected[some.places], 1e-4)


def test_link_pattern_is_a_ridge_regression_on_out_of_fold_rows(inputs):
    learner, labels, centred = (
        BY_NAME["link pattern"],
        inputs.labels,
        inputs.last.centred.double(),
    )
    matrices = [*MEANS, without_diagonal(MEANS[0] @ MEANS[0])]
    parts = [torch.einsum("ij,jfc->ifc", matrix, centred) for matrix in matrices]
    unseen = labels.scatter(labels.visible)[..., 0] == 0
    parts = [part / part[unseen].square().mean().sqrt() for part in parts]
    degrees = learner.degree_size * degree_profile()[:, None, :3].expand(
        -1, labels.num_folds, -1
    )
    rows = torch.cat([*parts, degrees], dim=2)
    held, fold_of = labels.held.numbers, labels.held_fold
    rows, truth = rows - rows[held, fold_of].mean(0), torch.eye(3).double()[Y[held]]
    table, truth = rows[held, fold_of], truth - truth.mean(0)
    peer, found = (
        Ridge(learner.strengths[0] * 15 * 3, fit_intercept=False),
        output_of(learner, inputs),
    )
    for fold in range(labels.num_folds):
        expected = peer.fit(table[fold_of != fold], truth[fold_of != fold]).predict(
            rows[:, fold]
        )
        assert_close(found[:, fold], torch.tensor(expected), 1e-3)
    left_out = torch.tensor(peer.fit(table[1:], truth[1:]).predict(table[:1]))
    assert_close(learner.fit(inputs).out_of_fold[:1], left_out, 1e-3)


WITHOUT_BASE = [learner for learner in LEARNERS if learner.name != "base"]


@pytest.mark.parametrize(("count", "classes"), [(300, 2), (30, 8)])
def test_no_label_returns_to_its_node(count, classes):
    """The labels are noise, so a learner that beats chance has seen them."""
    cheap = [learner for learner in WITHOUT_BASE if not learner.is_gated]
    hits = {f"kept {learner.name}": [] for learner in cheap}
    for seed in range(600 // count):
        y, edges, _, _ = random_graph(seed, n=300, m=900, classes=classes)
        x = torch.randn(300, 20, generator=torch.manual_seed(seed))
        # As models on links, those on features cannot be given up as noise.
        kept = [as_of_links(own) for own in cheap]
        for name, score in scores_alone(
            train_with(kept, y, edges, torch.arange(count), x=x)
        ).items():
            hits[name].append(score)
    means = {name: np.mean(scores) for name, scores in hits.items()}
    assert all(mean < 1 / classes + 0.08 for mean in means.values()), means


@pytest.mark.parametrize(
    "labelled_type", [None, torch.arange(100, 4300)], ids=["all", "one type"]
)
def test_any_nodes_are_predicted_as_among_all(labelled_type):
    """Also in chunks of rows, and without any of the held nodes."""
    y, edges, _, weight = random_graph(1, n=4500, m=12_000, weighted=True)
    graph = Graph(Edges(*edges, weight), 4500, labelled_type=labelled_type)
    x = torch.randn(4500, 6, generator=torch.manual_seed(0))
    inputs = with_guesses(inputs_of(y, graph, torch.arange(100, 112), x=x))
    outputs = dict.fromkeys(["own features", "all labels"], inputs.last.predictions)
    scales = dict.fromkeys(outputs, torch.tensor(1.0))
    inputs = replace(inputs, last=replace(inputs.last, outputs=outputs, scales=scales))
    everyone = inputs.graph.predicted
    some = everyone.subset(slice(300, None, 7))
    for learner in WITHOUT_BASE:
        whole = output_of(learner, inputs)
        assert len(whole) == (4500 if labelled_type is None else 4200)
        assert_close(output_of(learner, inputs, some), whole[some.places], 1e-3)


def test_other_node_types_count_as_zeros():
    own = torch.arange(10, 30)
    graph = structure.Structure(
        Graph(Edges(*EDGES, WEIGHT), 40, labelled_type=own), SETTINGS
    )
    x, twice = torch.eye(20)[:, None], without_diagonal(MEANS[0] @ MEANS[0])
    assert_close(graph.mean(x, graph.predicted)[:, 0], MEANS[0][own][:, own])
    assert_close(
        graph.mean_two_steps_away(x, graph.predicted)[:, 0], twice[own][:, own]
    )


def test_triangles(inputs):
    walks = (LINKS > 0).double().matrix_power(3).diag()
    assert_close(inputs.graph.triangles.degree(torch.float32)[:, 0], walks)


def test_smoothing_is_appnp():
    links = torch.cat([EDGES, EDGES.flip(0)], dim=1).unique(dim=1)
    links, x = links[:, links[0] != links[1]], torch.eye(3)[Y]
    graph = inputs_of(Y, links).graph
    assert_close(graph.smooth(x, graph.everyone, 0.2, 5), APPNP(5, 0.2)(x, links), 1e-5)
