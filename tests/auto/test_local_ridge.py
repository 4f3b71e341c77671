"""The kernel ridges on the errors of another learner, each in one cell of similar nodes."""

from dataclasses import replace

import pytest
import torch
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import r2_score
from torch.nn.functional import normalize
from torch_geometric.data import HeteroData

from pyg_relprop import AutoPropagate, load
from pyg_relprop.auto.learners.local_ridge import LocalRidge
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.evaluation import accuracy, roc_auc
from pyg_relprop.folds.stratified import Folds
from pyg_relprop.preprocessing.cells import Cells

from reference import assert_close, random_graph
from stack import (
    BY_NAME,
    as_of_links,
    inputs_of,
    local_ridges,
    output_of,
    scores_alone,
    train_with,
)

ON_FEATURES, IN_CONTEXT = BY_NAME["local features"], BY_NAME["local context"]
COUNT = 4000
TRAIN, TEST = torch.arange(COUNT) % 4 > 0, torch.arange(COUNT) % 4 == 0


def clusters(seed, count=COUNT, centres=500):
    """Many small clusters, each with a random number. No smooth function tells those."""
    generator = torch.manual_seed(seed)
    cluster = torch.randint(centres, (count,), generator=generator)
    x = torch.randn(centres, 12, generator=generator)[cluster]
    x += 0.2 * torch.randn(x.shape, generator=generator)
    return torch.randn(centres, 3, generator=generator)[cluster], x


def scores_of(*inputs, is_corrected=True, **options):
    """The kernel has too few landmarks, as the usual one has beside many more labels."""
    first = replace(
        as_of_links(replace(BY_NAME["own features"], landmarks=64)), name="first"
    )
    local = as_of_links(replace(ON_FEATURES, corrects="first"), cost=lambda *_: 0)
    learners = [first, replace(local, name="local")][: 1 + is_corrected]
    return train_with(learners, *inputs, **options).scores


def after_guesses(learner, y, edges, mask, x):
    """As if the corrected learner had given random probabilities, which are also returned."""
    inputs = inputs_of(y, edges, mask, x=x)
    target, folds = inputs.target, inputs.labels.num_folds
    shape = len(y), 1 if learner.is_log_odds else folds, target.width
    said = (
        torch.randn(shape, generator=torch.manual_seed(0))
        .softmax(2)
        .expand(-1, folds, -1)
    )
    output = (
        target.log_odds(said)
        if learner.is_log_odds
        else target.emphasised(said - target.baseline)
    )
    outputs, scales = (
        {learner.corrects: 3 * output},
        {learner.corrects: torch.tensor(3.0)},
    )
    return replace(
        inputs, last=replace(inputs.last, outputs=outputs, scales=scales)
    ), said


def unit_length(rows, labelled):
    return rows / rows[labelled].var(0, correction=0).sum().sqrt()


@pytest.mark.parametrize("learner", [ON_FEATURES, IN_CONTEXT], ids=lambda one: one.name)
def test_one_cell_is_a_kernel_ridge_on_the_errors_that_each_fold_sees(learner):
    y, edges, mask, _ = random_graph(0, n=120, m=300)
    x = torch.randn(120, 5, generator=torch.manual_seed(0))
    inputs, said = after_guesses(learner, y, edges, mask, x)
    found = output_of(replace(learner, short_rows=0), inputs)
    links = torch.zeros(120, 120).index_put_((*edges,), torch.tensor(1.0))
    around = [normalize(side, p=1) @ said[:, 0] for side in (links, links.T)]
    context = [*map(torch.sqrt, [said[:, 0], *around]), inputs.description.degrees]
    parts = [unit_length(part, mask) * (learner.context / 4) ** 0.5 for part in context]
    rows = torch.cat([unit_length(inputs.description.embedded, mask), *parts], dim=1)
    rows, labels = unit_length(rows, mask).double(), inputs.labels
    errors = labels.truth().rows[:, None] - said[mask]
    for fold, is_hidden in enumerate(labels.folds.hidden.T):
        peer = KernelRidge(learner.strength, kernel="rbf", gamma=learner.gamma)
        peer.fit(rows[mask][~is_hidden], errors[~is_hidden, fold])
        asked = torch.cat([labels.all.index[is_hidden], (~mask).nonzero()[:, 0]])
        assert_close(found[asked, fold], torch.tensor(peer.predict(rows[asked])), 1e-3)


def test_the_last_pass_reuses_only_what_a_new_solve_would_give(monkeypatch):
    y, edges, mask, _ = random_graph(1, n=600, m=1500)
    learner = replace(ON_FEATURES, cell_labels=20, landmarks=50)
    inputs, _ = after_guesses(learner, y, edges, mask, clusters(0, 600)[1])
    learner.fit(inputs)
    labels = inputs.first_round(Folds.hiding_nothing(inputs.labels.all)).labels
    nodes, mean = (
        inputs.graph.predicted.subset(~mask),
        inputs.last.outputs["own features"].mean(1, True),
    )

    def predictor(output, cache):
        last = replace(inputs.last, labels=labels, outputs={"own features": output})
        return learner.predictor(replace(inputs, last=last, cache=cache))

    anew = predictor(mean, {})(nodes)
    assert_close(predictor(mean, {})(nodes.subset(slice(3))), anew[:3], 1e-4)
    assert_close(
        predictor(-mean, inputs.cache)(nodes), predictor(-mean, {})(nodes), 1e-4
    )
    monkeypatch.setattr(Cells, "around", lambda *_: pytest.fail("solved again"))
    assert_close(predictor(mean, inputs.cache)(nodes), anew, 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_cell_gets_its_own_labelled_nodes_and_those_beside_it(seed):
    """On a line, cells are intervals, and the nodes nearest to their ends come next."""
    rows = torch.rand(500, 1, generator=torch.manual_seed(seed)).sort(0).values
    nodes = Nodes(*[torch.arange(500)] * 2)
    cells = Cells(lambda some: rows[some.numbers], nodes, 25)
    found = list(cells.around(nodes, 150))
    assert len(found) == 20
    assert sorted(torch.cat([places for places, _ in found]).tolist()) == [*range(500)]
    for places, near in found:
        assert torch.isin(places, near).all()
        assert near.max() - near.min() == 149


@pytest.mark.parametrize("kind", ["classes", "two classes", "multilabel", "regression"])
def test_it_learns_details_that_a_model_of_a_fixed_size_misses(kind):
    (values, x), edges = clusters(1), random_graph(0, n=COUNT, m=COUNT)[1]
    has_gap = torch.arange(COUNT)[:, None] % 7 == torch.arange(3)
    y, metric, options = {
        "classes": (values.argmax(1), accuracy, {}),
        "two classes": ((values[:, 0] > 0).long(), accuracy, {}),
        "multilabel": ((values > 0).float(), roc_auc, {"multilabel": True}),
        "regression": (
            values,
            lambda a, b, m: r2_score(b[m], a[m]),
            {"regression": True},
        ),
    }[kind]
    shown = y.where(~has_gap, torch.nan) if options else y
    before, after = (
        metric(
            scores_of(shown, edges, TRAIN, x=x, is_corrected=flag, **options), y, TEST
        )
        for flag in (False, True)
    )
    assert before < 0.7 and after > 0.8


def test_node_types_with_repeated_and_missing_features():
    values, x = clusters(2, centres=40)
    x = x.round().where(torch.arange(COUNT)[:, None] % 5 != 1, torch.nan)
    x[: COUNT // 3], y = x[0], values.argmax(1)
    y[: COUNT // 3] = y[0].item()
    data = HeteroData(author={"num_nodes": 9}, paper={"num_nodes": COUNT, "y": y})
    papers = torch.arange(COUNT)
    data["author", "writes", "paper"].edge_index = torch.stack([papers % 9, papers])
    scores = scores_of(y, data, TRAIN, x={"paper": x})[9:]
    assert accuracy(scores, y, TEST & ~x[:, 0].isnan()) > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_no_label_returns_to_its_node(seed):
    """The labels are noise, and the links join the nodes of a cluster."""
    x = clusters(seed, 2000, 300)[1]
    edges = torch.stack([torch.arange(2000), torch.cdist(x, x).argsort()[:, 1]])
    y = torch.randint(2, (2000,), generator=torch.manual_seed(seed + 5))
    found = scores_alone(train_with(local_ridges(), y, edges, x=x))
    assert found["kept local features"] < 0.53 and found["kept local context"] < 0.53


def test_it_is_not_tried_without_the_learner_that_it_corrects(monkeypatch):
    y, edges, mask, _ = random_graph(0)
    monkeypatch.setattr(LocalRidge, "fit", lambda *_: pytest.fail("fitted"))
    training = train_with(["own features", IN_CONTEXT], y, edges, mask, x=torch.eye(40))
    assert list(training.stacking.table) == ["own features"]


@pytest.mark.slow
def test_a_saved_model_solves_it_again_with_any_number_of_labels(tmp_path):
    count, train = 9000, torch.arange(9000) % 4 > 0
    (values, x), edges = clusters(3, count, 1500), random_graph(0, n=count, m=count)[1]
    y = values.argmax(1)
    layer = AutoPropagate(exclude=["trees", "in context"], rounds=1)
    fitted = layer.fit(y.where(train, 0), edges, train, x=x)
    assert fitted.explain(node=0).learners.loc["local features", "part"] != 0
    fitted.save(tmp_path / "model")
    model = load(tmp_path / "model")
    plain = accuracy(model.predict(edges, x=x), y, ~train)
    assert accuracy(fitted.scores, y, ~train) > plain + 0.1
    for labels, gain in (
        (6750, 0.1),
        (3000, 0.02),
        (600, -0.02),
        (100, -0.02),
        (1, -0.02),
    ):
        scores = model.predict(edges, x=x, y=y, mask=train.nonzero()[:labels, 0])
        assert accuracy(scores, y, ~train) > plain + gain
