"""The tables of test scores, in percent."""

from collections.abc import Mapping, Sequence
from itertools import chain
from statistics import fmean, stdev

import pandas
import torch

from benchmarks import real
from benchmarks import unseen as unseen_graphs
from benchmarks.measure import Setup, Table
from pyg_relprop import AutoPropagate, compare, predict
from pyg_relprop.evaluation import Comparison, accuracy
from pyg_relprop.evaluation.methods import METHODS
from pyg_relprop.selection.metrics import calibration_error

SPLITS = 3
METRICS = {
    "accuracy": "accuracy",
    "roc_auc": "ROC-AUC",
    "micro_f1": "micro F1",
    "r2": "R²",
}
FEATURED = (
    "actor amazon_fraud blogcatalog chameleon_filtered cora_ml cs pbmc68k "
    "pubmed_tenth words_en"
)
HINDSIGHT = ["majority", "one_step", "two_step", "cosine", "link"]


def cell(scores: Sequence[float]) -> str:
    spread = f" ± {100 * stdev(scores):.1f}" if len(scores) > 1 else ""
    return f"{100 * fmean(scores):.1f}{spread}" if scores else ""


def _run(data: object, methods: Sequence[str], **options: object) -> Comparison:
    return compare(data, methods, on_error="raise", **{"runs": SPLITS} | options)


def by_method(tables: Mapping[str, Comparison]) -> Table:
    """A row for each method, and a column for each graph."""
    yield ["method", *(f"{name}<br>{METRICS[t.metric]}" for name, t in tables.items())]
    columns = [{row.method: row.scores for row in t.rows} for t in tables.values()]
    for method in dict.fromkeys(chain(*columns)):
        yield [f"`{method}`", *(cell(column.get(method, [])) for column in columns)]


def _by_graph(name: str, table: Comparison) -> list[str]:
    return [name, METRICS[table.metric], *(cell(row.scores) for row in table.rows)]


def _beside_rivals(setup: Setup, names: Sequence[str]) -> Table:
    first = ["auto-features", "auto"]
    methods = first + [name for name in METHODS if name not in (*first, "rgcn")]
    options = {"root": real.root(setup), "protocol": "published", "offline": True}
    runs = dict.fromkeys(["Cora", "CiteSeer", "PubMed"], SPLITS)
    return by_method(
        {name: _run(name, methods, runs=runs.get(name), **options) for name in names}
    )


def homophilous(setup: Setup) -> Table:
    return _beside_rivals(setup, ["Cora", "CiteSeer", "PubMed", "Photo"])


def heterophilous(setup: Setup) -> Table:
    return _beside_rivals(setup, ["Texas", "reed98", "amherst41", "Minesweeper"])


def unseen(setup: Setup) -> Table:
    quick = ["auto-features", "auto", "two-step", "boosted-trees"]
    cases = {
        "digits": (unseen_graphs.digits(), "accuracy", [*quick, "graphsage"]),
        "house walls": (unseen_graphs.houses(setup.spdata, "wall"), "accuracy", quick),
        "house prices": (unseen_graphs.houses(setup.spdata, "price"), "r2", quick),
        "turnout": (unseen_graphs.turnout(setup.spdata), "r2", [*quick, "graphsage"]),
    }
    return by_method(
        {
            name: _run(data, rows, metric=metric)
            for name, (data, metric, rows) in cases.items()
        }
    )


def arxiv(setup: Setup) -> Table:
    ours = ["auto", "two-step", "one-step"]
    options = {"root": real.root(setup), "protocol": "published", "offline": True}
    return by_method(
        {
            "ogbn-arxiv": _run("ogbn-arxiv", [*ours, "label-propagation"], **options),
            "arxiv-year": _run("arxiv-year", [*ours, "link"], runs=1, **options),
        }
    )


def networks(setup: Setup) -> Table:
    folder = setup.data / "networks"
    baselines = pandas.read_csv(folder / "baselines.csv", index_col=[0, 1])
    best = baselines[HINDSIGHT].max(axis=1)
    yield [
        "labelled",
        "`auto`",
        "best peer in hindsight",
        "calibration error of `auto`",
    ]
    for percent, peers in best.groupby(level=1):
        means = []
        for name, _ in peers.index:
            data, found = real.graph(folder / f"{name}.npz"), []
            for mask in data[f"train{percent}"].T:
                scores = AutoPropagate()(data.y, data.edge_index, mask)
                right = accuracy(predict(scores, data.y, mask), data.y, ~mask)
                found.append([right, calibration_error(scores, data.y, ~mask)])
            means.append(torch.tensor(found).mean(0))
        right, error = torch.stack(means).mean(0)
        yield [
            f"{percent}%",
            f"{100 * right:.1f}",
            f"{peers.mean():.1f}",
            f"{error:.3f}",
        ]


def features(setup: Setup) -> Table:
    yield ["graph", "metric", "`auto-features`", "`auto`"]
    for name in FEATURED.split():
        data = real.graph(setup.data / f"featured/{name}.npz")
        yield _by_graph(
            name, _run(data, ["auto-features", "auto"], metric=str(data.metric))
        )


def typed(setup: Setup) -> Table:
    yield ["graph", "metric", "`AutoPropagate`"]
    for path in sorted(setup.data.glob("typed/*.npz")):
        data, metric = real.typed(path), str(real.read(path)["metric"])
        ours = "auto-features" if data.collect("x", allow_empty=True) else "auto"
        yield _by_graph(path.stem, _run(data, [ours], metric=metric))


def regression(setup: Setup) -> Table:
    methods = ["auto-features", "auto", "two-step", "boosted-trees"]
    yield [
        "graph",
        "metric",
        *(f"`{name}`" for name in methods),
        "inside 90% intervals",
    ]
    for path in sorted(setup.data.glob("regression/*.npz")):
        data, inside = real.graph(path), []
        for train, val, test in zip(
            *(data[name].T for name in real.MASKS), strict=True
        ):
            lower, upper = AutoPropagate(regression=True).intervals(
                data.y, data.edge_index, train, x=data.x, val_mask=val
            )
            inside.append(
                float(((lower <= data.y) & (data.y <= upper))[test].float().mean())
            )
        yield [*_by_graph(path.stem, _run(data, methods, metric="r2")), cell(inside)]
