"""The tables of test scores, in percent."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean, stdev

import pandas
import torch

from benchmarks import real, unseen
from benchmarks.figures import Figure, Rows, Stored, Table
from benchmarks.measure import Setup, Values
from benchmarks.methods import ROWS_OF_COMPARE
from pyg_relprop import AutoPropagate, compare, predict
from pyg_relprop.evaluation import accuracy
from pyg_relprop.selection.metrics import calibration_error

SPLITS = 3
TITLES = {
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
OURS = ["auto-features", "auto"]
WITHOUT_NETWORKS = [*OURS, "two-step", "boosted-trees"]

# Measures a method on a graph, both by name.
Scorer = Callable[[str, str, Setup], Values]


def summary(scores: Sequence[float]) -> Values:
    spread = {"std": 100 * stdev(scores)} if len(scores) > 1 else {}
    return {"score": 100 * fmean(scores)} | spread


def cell(values: Values | None) -> str:
    if values is None:
        return ""
    return f"{values['score']:.1f}" + (
        f" ± {values['std']:.1f}" if "std" in values else ""
    )


def title(graph: str) -> str:
    return TITLES[real.metric(graph)]


def score(data: object, method: str, **options: object) -> Values:
    options = {"runs": SPLITS, "on_error": "raise", "progress": False} | options
    return summary(compare(data, [method], **options).rows[0].scores)


def figures_of(methods: Mapping[str, Sequence[str]], scorer: Scorer) -> list[Figure]:
    """``methods`` go by graph."""
    return [
        Figure(graph, method, partial(scorer, graph, method))
        for graph in methods
        for method in methods[graph]
    ]


def by_method(stored: Stored) -> Rows:
    """A row for each method, and a column for each graph."""
    graphs, methods = (dict.fromkeys(names) for names in zip(*stored, strict=True))
    yield ["method", *(f"{graph}<br>{title(graph)}" for graph in graphs)]
    for method in methods:
        yield [f"`{method}`", *(cell(stored.get((graph, method))) for graph in graphs)]


def by_graph(titles: Sequence[str], stored: Stored) -> Rows:
    """A row for each graph, whose figures stand under the ``titles`` in their order."""
    yield ["graph", "metric", *titles]
    for name in dict.fromkeys(graph for graph, _ in stored):
        cells = (cell(values) for (graph, _), values in stored.items() if graph == name)
        yield [name, title(name), *cells]


def quoted(methods: Sequence[str]) -> list[str]:
    return [f"`{method}`" for method in methods]


def _published(graph: str, method: str, setup: Setup) -> Values:
    """The data sets with one split get three seeds, and others their published runs."""
    runs = dict.fromkeys(["Cora", "CiteSeer", "PubMed", "ogbn-arxiv"], SPLITS)
    runs["arxiv-year"] = 1
    options = {"root": real.root(setup), "protocol": "published", "offline": True}
    return score(graph, method, runs=runs.get(graph), **options)


def _unseen(graph: str, method: str, setup: Setup) -> Values:
    return score(unseen.GRAPHS[graph](setup.spdata), method, metric=real.metric(graph))


def _of_folder(folder: str, graph: str, method: str, setup: Setup) -> Values:
    read = real.typed if folder == "typed" else real.graph
    data = read(setup.data / folder / f"{graph}.npz")
    return score(data, method, metric=real.metric(graph))


def _regression(graph: str, method: str, setup: Setup) -> Values:
    if method != "intervals":
        return _of_folder("regression", graph, method, setup)
    data, inside = real.graph(setup.data / f"regression/{graph}.npz"), []
    for train, val, test in zip(*(data[name].T for name in real.MASKS), strict=True):
        lower, upper = AutoPropagate(regression=True).intervals(
            data.y, data.edge_index, train, x=data.x, val_mask=val
        )
        inside.append(
            float(((lower <= data.y) & (data.y <= upper))[test].float().mean())
        )
    return summary(inside)


def _networks(share: str, method: str, setup: Setup) -> Values:
    """The mean over all networks, with a ``share`` of their labels."""
    folder, percent = setup.data / "networks", int(share.rstrip("%"))
    baselines = pandas.read_csv(folder / "baselines.csv", index_col=[0, 1])
    peers = baselines[HINDSIGHT].max(axis=1).xs(percent, level=1)
    if method == "given":
        return {"score": float(peers.mean())}
    means = []
    for name in peers.index:
        data, found = real.graph(folder / f"{name}.npz"), []
        for mask in data[f"train{percent}"].T:
            scores = AutoPropagate()(data.y, data.edge_index, mask)
            right = accuracy(predict(scores, data.y, mask), data.y, ~mask)
            found.append([right, calibration_error(scores, data.y, ~mask)])
        means.append(torch.tensor(found).mean(0))
    right, error = torch.stack(means).mean(0).tolist()
    return {"score": 100 * right, "calibration error": error}


def _rows_of_networks(stored: Stored) -> Rows:
    yield [
        "labelled",
        "`auto`",
        "best baseline in hindsight",
        "calibration error of `auto`",
    ]
    for share in dict.fromkeys(share for share, _ in stored):
        ours, peer = stored[share, "auto"], stored[share, "given"]
        yield [share, cell(ours), cell(peer), f"{ours['calibration error']:.3f}"]


def _beside_rivals(name: str, graphs: Sequence[str]) -> Table:
    methods = dict.fromkeys(graphs, ROWS_OF_COMPARE)
    return Table(name, figures_of(methods, _published), by_method)


_UNSEEN = dict.fromkeys(unseen.GRAPHS, WITHOUT_NETWORKS)
_UNSEEN |= dict.fromkeys(["digits", "turnout"], [*WITHOUT_NETWORKS, "graphsage"])
_ARXIV = {
    "ogbn-arxiv": ["auto", "two-step", "one-step", "label-propagation"],
    "arxiv-year": ["auto", "two-step", "one-step", "link"],
}
_TYPED = {
    "heco_aminer": ["auto"],
    "hgb_dblp": ["auto-features"],
    "hgb_imdb": ["auto-features"],
    "rdf_aifb": ["auto"],
}
_REGRESSION = dict.fromkeys(
    ["county_election", "county_income", "twitch_ptbr_views"],
    [*WITHOUT_NETWORKS, "intervals"],
)
TABLES = [
    _beside_rivals("homophilous", ["Cora", "CiteSeer", "PubMed", "Photo"]),
    _beside_rivals("heterophilous", ["Texas", "reed98", "amherst41", "Minesweeper"]),
    Table("unseen", figures_of(_UNSEEN, _unseen), by_method),
    Table("arxiv", figures_of(_ARXIV, _published), by_method),
    Table(
        "networks",
        figures_of(dict.fromkeys(["10%", "50%"], ["auto", "given"]), _networks),
        _rows_of_networks,
    ),
    Table(
        "features",
        figures_of(
            dict.fromkeys(FEATURED.split(), OURS), partial(_of_folder, "featured")
        ),
        partial(by_graph, quoted(OURS)),
    ),
    Table(
        "typed",
        figures_of(_TYPED, partial(_of_folder, "typed")),
        partial(by_graph, ["`AutoPropagate`"]),
    ),
    Table(
        "regression",
        figures_of(_REGRESSION, _regression),
        partial(by_graph, [*quoted(WITHOUT_NETWORKS), "inside 90% intervals"]),
    ),
]
