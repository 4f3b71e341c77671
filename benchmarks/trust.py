"""AutoPropagate beside another model, and its help with labelling."""

from functools import partial
from statistics import fmean

import torch
from torch import Tensor
from torch_geometric.data import Data

from benchmarks import real
from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.measure import Setup, Values
from benchmarks.scores import cell, figures_of, score, title
from pyg_relprop import AutoPropagate, compare, evaluation, suggest

SEEDS = range(5)
WITH_LOGITS = (
    "actor chameleon_filtered citeseer cora cora_ml minesweeper photo words_en"
)
MODELS = "mlp", "gcn", "graphsage"
# The MLP's logits are refined from the links alone, and all three with the features too.
REFINED = "given", "given+correct-and-smooth", "given+auto", "given+auto-features"
LABELLED = "cora", "citeseer", "cora_ml", "actor", "amherst41"
PER_CLASS = 3, 10
TRAINING_NODES = {"cora_ml": 140, "cora": 140, "citeseer": 600}


def _base(case: str, method: str, setup: Setup) -> Values:
    """A ``case`` names a graph and the model whose logits are given, or a graph alone."""
    name, _, model = case.partition(", ")
    data = real.graph(setup.data / f"featured/{name}.npz")
    data.update({mask: data[mask][:, 0] for mask in real.MASKS})
    options = {"metric": real.metric(name), "runs": 1}
    if not model:
        return score(data, method, **options)
    logits = real.read(setup.data / f"logits/{name}.npz")[model]
    methods = [("given", lambda _: logits.float().softmax(1))]
    methods += [method] * (method != "given")
    table = compare(data, methods, on_error="raise", progress=False, **options)
    said = table.predictions(rows=method).query("part == 'test'")
    gap = (said["confidence"] - (said["label"] == said["prediction"])).mean()
    return {"score": 100 * table.rows[-1].mean, "overconfidence": 100 * float(gap)}


def _methods_of_base() -> dict[str, tuple[str, ...]]:
    methods: dict[str, tuple[str, ...]] = {}
    for name in WITH_LOGITS.split():
        methods[name] = ("auto-features",)
        for model in MODELS:
            methods[f"{name}, {model}"] = REFINED if model == "mlp" else REFINED[::3]
    return methods


def _rows_of_base(stored: Stored) -> Rows:
    yield [
        *("graph", "metric", "model", "alone", "C&S", "`+auto`", "`+auto-features`"),
        *("`auto-features`", "confidence less accuracy"),
    ]
    for name in WITH_LOGITS.split():
        for model in MODELS:
            case, plain = f"{name}, {model}", cell(stored[name, "auto-features"])
            cells = [cell(stored.get((case, method))) for method in REFINED]
            gap = stored[case, REFINED[-1]]["overconfidence"]
            yield [name, title(name), model, *cells, plain, f"{gap:+.1f}"]


def _accuracy_from(data: Data, nodes: Tensor) -> float:
    scores = AutoPropagate()(data.y, data.edge_index, nodes, x=data.x)
    return evaluation.accuracy(scores, data.y.index_fill(0, nodes, -1))


def _labelling(name: str, method: str, setup: Setup) -> Values:
    data = real.graph(setup.data / f"featured/{name}.npz")

    def accuracy(per_class: int, seed: int) -> float:
        count = per_class * (int(data.y.max()) + 1)
        if method == "suggest":
            nodes = suggest(count, data.edge_index, x=data.x, seed=seed)
        else:
            nodes = torch.randperm(len(data.y), generator=torch.manual_seed(seed))
        return 100 * _accuracy_from(data, nodes[:count])

    return {
        f"{k} a class": fmean(accuracy(k, seed) for seed in SEEDS) for k in PER_CLASS
    }


def _rows_of_labelling(stored: Stored) -> Rows:
    yield ["graph", "3 a class, random", "suggested", "10 a class, random", "suggested"]
    for name in LABELLED:
        ways = stored[name, "auto-features"], stored[name, "suggest"]
        yield [name, *(f"{way[f'{k} a class']:.1f}" for k in PER_CLASS for way in ways)]


_OF_SETS = (
    "covered, set aside",
    "size, set aside",
    "covered, held out",
    "size, held out",
)


def _sets(name: str, setup: Setup) -> Values:
    """With 200 nodes each to validate and to calibrate."""
    data, found = real.graph(setup.data / f"featured/{name}.npz"), []
    count = TRAINING_NODES[name]
    for seed in range(10):
        order = torch.randperm(len(data.y), generator=torch.manual_seed(seed))
        train, val, aside, test = order.tensor_split([count, count + 200, count + 400])
        fitted = AutoPropagate().fit(
            data.y, data.edge_index, train, x=data.x, val_mask=val
        )
        for options in ({"y": data.y, "mask": aside}, {}):
            sets = fitted.prediction_sets(0.95, **options).float()
            found += [100 * sets[test, data.y[test]].mean(), sets[test].sum(1).mean()]
    means = torch.tensor(found).view(-1, 4).mean(0).tolist()
    return dict(zip(_OF_SETS, means, strict=True))


def _rows_of_sets(stored: Stored) -> Rows:
    yield ["graph", "training nodes", _OF_SETS[0], "size", _OF_SETS[2], "size"]
    for (name, _), values in stored.items():
        cells = (f"{values[k]:.{2 if k.startswith('size') else 1}f}" for k in _OF_SETS)
        yield [name, str(TRAINING_NODES[name]), *cells]


TABLES = [
    Table("base", figures_of(_methods_of_base(), _base), _rows_of_base),
    Table(
        "labelling",
        figures_of(dict.fromkeys(LABELLED, ["auto-features", "suggest"]), _labelling),
        _rows_of_labelling,
    ),
    Table(
        "sets",
        [Figure(k, "prediction_sets", partial(_sets, k)) for k in TRAINING_NODES],
        _rows_of_sets,
    ),
]
