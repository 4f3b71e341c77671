"""Each experiment yields records, one a measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.datasets.block_pattern import BlockPattern
from pyg_relprop.evaluation.protocols.random_splits import random_split
from pyg_relprop.inputs.dataset import LabelledGraph, read_dataset
from pyg_relprop.inputs.dataset.splits import Split
from pyg_relprop.metrics.measures import accuracy, precision_at
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.nn.affinity import balance, count_paths
from pyg_relprop.nn.base import ALPHAS, Grid, Propagation
from pyg_relprop.nn.blockmodel import SupervisedBlockmodel
from pyg_relprop.nn.cosine import PAPER_K, CosinePropagate
from pyg_relprop.nn.ghost_edges import GhostEdges
from pyg_relprop.nn.linbp import LinBP
from pyg_relprop.nn.one_step import OneStepPropagate
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.nn.two_step import TwoStepPropagate
from pyg_relprop.selection.search import Search
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import Stopwatch

Record = dict[str, object]
Records = Iterator[tuple[str, Record]]  # Each with the name of its table.
Entrant = tuple[type[Propagation], dict[str, object]]


@dataclass(frozen=True)
class Plan:
    ratios: Sequence[float]
    shares: Sequence[float]
    repeats: int


FULL = Plan((0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1), (0.02, 0.05, 0.1, 0.3, 0.5), 3)
QUICK = Plan((0.1, 0.5), (0.1, 0.5), 1)
_PAPERS_OWN: dict[str, Entrant] = {
    "2-step LP": (TwoStepPropagate, {}),
    "cosine both": (CosinePropagate, {"mode": "both"}),
}
PRECISION_SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def _entrants(data: LabelledGraph) -> dict[str, Entrant]:
    # The oracle reads every label, as the paper's linBP does.
    counts = count_paths(data.graph.undirected, data.labels, 1)[0]
    return _PAPERS_OWN | {
        "1-step LP": (OneStepPropagate, {}),
        "linBP (oracle)": (LinBP, {"affinity": balance(counts)}),
        "linBP estimated": (LinBP, {}),
        "linBP I": (LinBP, {"affinity": "identity"}),
        "ghost": (GhostEdges, {}),
    }


def _grid(layer: type[Propagation], split: Split) -> Grid:
    """The paper's, whose k does not grow with the classes."""
    grid = layer.grid(split.train, ranks_nodes=False)
    return {**grid, "k": PAPER_K} if "k" in grid else grid


def _timed(
    model: Propagation, data: LabelledGraph, split: Split
) -> tuple[Tensor, float]:
    """The scores of the test nodes, and the seconds of one call from the edge list."""
    with Stopwatch() as watch:
        scores = model.score(split.train, model.prepare([model], data.graph))
    return break_ties(scores[split.test.index], split.train), watch.seconds


def _run(entrant: Entrant, data: LabelledGraph, split: Split) -> tuple[Tensor, float]:
    """As `_timed`, with the cross-validated parameters."""
    layer, options = entrant
    search = Search(layer, _grid(layer, split), options, data.graph)
    best = search.choose(split.train, None, METRICS["accuracy"], seed=0)
    return _timed(search.models[best], data, split)


def synthetic(pattern: str, ratio: float, repeat: int, seed: int) -> Records:
    data = read_dataset(BlockPattern(pattern, ratio=ratio, seed=seed + repeat))
    split = random_split(data.labels, 0.1, 0, seed, repeat)
    entrants = _entrants(data) | {
        "cosine undirected": (CosinePropagate, {"mode": "undirected"}),
        "cosine directed": (CosinePropagate, {"mode": "directed"}),
        "mmsb": (SupervisedBlockmodel, {}),
    }
    key: Record = {"network": pattern, "ratio": ratio, "repeat": repeat}
    for method, entrant in entrants.items():
        score = accuracy(_run(entrant, data, split)[0], split.test)
        yield "synthetic", key | {"method": method, "accuracy": score}


def link_density(name: str, data: LabelledGraph) -> Records:
    y = torch.full((data.graph.num_nodes,), -1)
    y[data.labels.index] = data.labels.classes
    classes, size = y[torch.stack(data.graph.edges[:2])], y[y >= 0].bincount()
    source, target = classes[:, (classes >= 0).all(0)]
    pairs = source * len(size) + target
    links = pairs.bincount(minlength=len(size) ** 2).view(len(size), -1)
    for a, b in torch.cartesian_prod(*[size.nonzero()[:, 0]] * 2).tolist():
        density = float(links[a, b] / (size[a] * size[b]))
        key: Record = {"network": name, "source": a, "target": b}
        yield "link_density", key | {"source_size": int(size[a]), "density": density}


def real(
    name: str, data: LabelledGraph, share: float, repeat: int, seed: int
) -> Records:
    split = random_split(data.labels, share, 0, seed, repeat)
    for method, entrant in _entrants(data).items():
        scores, seconds = _run(entrant, data, split)
        key = {"network": name, "share": share, "repeat": repeat, "method": method}
        score = accuracy(scores, split.test)
        yield "real", key | {"accuracy": score, "seconds": seconds}
        for p in PRECISION_SHARES if share == 0.1 else ():
            precision = precision_at(scores, split.test, p)
            yield "precision", key | {"p": p, "precision": precision}


def sensitivity(name: str, data: LabelledGraph, repeat: int, seed: int) -> Records:
    """The test accuracy of every setting. Divergent ones are left empty."""
    split = random_split(data.labels, 0.1, 0, seed, repeat)
    alphas = sorted({*ALPHAS, 0.3, 0.7})
    for method, parameter in (("2-step LP", "beta"), ("cosine both", "k")):
        layer, options = _PAPERS_OWN[method]
        grid = {**_grid(layer, split), "alpha": alphas}
        search = Search(layer, grid, options, data.graph)
        search.run(split.train, split.test, METRICS["accuracy"], seed=0)
        for position, row in enumerate(search.settings):
            setting = f"{method}, {parameter} = {row[parameter]}"
            key: Record = {"network": name, "repeat": repeat, "method": setting}
            score = search.scores.get(position)
            yield "sensitivity", key | {"alpha": row["alpha"], "accuracy": score}


def run_times(name: str, data: LabelledGraph, seed: int) -> Records:
    """The paper's Table 2: one call from the edge list, with 10% labelled."""
    split = random_split(data.labels, 0.1, 0, seed, 0)
    record: Record = {"network": name}
    for alpha in (0.1, 0.6):
        models: dict[str, Propagation] = {
            f"cosine k={k}": CosinePropagate(alpha, k, "both") for k in (5, 15)
        }
        for title, model in (models | {"2-step": TwoStepPropagate(alpha)}).items():
            try:
                seconds = f"{_timed(model, data, split)[1]:.3f}"
            except UnusableSetting:
                seconds = "diverges"
            record[f"{title} alpha={alpha}"] = seconds
    yield "table2", record
