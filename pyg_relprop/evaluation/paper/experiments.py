"""Each experiment yields records, one a measurement."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

from pyg_relprop.datasets.block_pattern import BlockPattern
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation.metrics import accuracy, precision_at
from pyg_relprop.evaluation.selection import select
from pyg_relprop.evaluation.splits import Split, random_split
from pyg_relprop.nn.affinity import balance, count_paths
from pyg_relprop.nn.base import ALPHAS, Propagation
from pyg_relprop.nn.blockmodel import SupervisedBlockmodel
from pyg_relprop.nn.cosine import CosinePropagate
from pyg_relprop.nn.ghost_edges import GhostEdges
from pyg_relprop.nn.labels import read_labels
from pyg_relprop.nn.linbp import LinBP
from pyg_relprop.nn.one_step import OneStepPropagate
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.nn.two_step import TwoStepPropagate
from pyg_relprop.operators.reading import read_data

Record = dict[str, Any]
Entrant = tuple[type[Propagation], dict[str, Any]]


@dataclass(frozen=True)
class Plan:
    ratios: Sequence[float]
    shares: Sequence[float]
    repeats: int


FULL = Plan((0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1), (0.02, 0.05, 0.1, 0.3, 0.5), 3)
QUICK = Plan((0.1, 0.5), (0.1, 0.5), 1)
PRECISION_SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def _entrants(data: Data) -> dict[str, Entrant]:
    # The oracle reads every label, as the paper's linBP does.
    counts = count_paths(read_data(data, None).undirected, read_labels(data.y), 1)[0]
    return {
        "2-step LP": (TwoStepPropagate, {}),
        "cosine both": (CosinePropagate, {"mode": "both"}),
        "1-step LP": (OneStepPropagate, {}),
        "linBP (oracle)": (LinBP, {"affinity": balance(counts)}),
        "linBP estimated": (LinBP, {}),
        "linBP I": (LinBP, {"affinity": "identity"}),
        "ghost": (GhostEdges, {}),
    }


def _timed(model: Propagation, data: Data, split: Split) -> tuple[Tensor, float]:
    start = time.perf_counter()
    scores = model(data.y, data.edge_index, split.train)
    seconds = time.perf_counter() - start
    return break_ties(scores, read_labels(data.y, split.train)), seconds


def _run(entrant: Entrant, data: Data, split: Split) -> tuple[Tensor, float]:
    """Scores, and the seconds of one call with the cross-validated parameters."""
    layer, options = entrant
    if not layer._default_grid:
        return _timed(layer(**options), data, split)
    return _timed(
        select(layer, data.y, data.edge_index, split.train, **options).model,
        data,
        split,
    )


def synthetic(
    pattern: str, ratio: float, repeat: int, seed: int
) -> Iterator[tuple[str, Record]]:
    data = BlockPattern(pattern, ratio=ratio, seed=seed + repeat)[0]
    split = random_split(data.y, 0.1, 0, seed, repeat)
    entrants = _entrants(data) | {
        "cosine undirected": (CosinePropagate, {"mode": "undirected"}),
        "cosine directed": (CosinePropagate, {"mode": "directed"}),
        "mmsb": (SupervisedBlockmodel, {}),
    }
    for method, entrant in entrants.items():
        score = accuracy(_run(entrant, data, split)[0], data.y, split.test)
        yield (
            "synthetic",
            {
                "network": pattern,
                "ratio": ratio,
                "repeat": repeat,
                "method": method,
                "accuracy": score,
            },
        )


def link_density(name: str, data: Data) -> Iterator[tuple[str, Record]]:
    classes, size = data.y[data.edge_index], data.y[data.y >= 0].bincount()
    source, target = classes[:, (classes >= 0).all(0)]
    links = (
        (source * len(size) + target)
        .bincount(minlength=len(size) ** 2)
        .view(len(size), -1)
    )
    for a, b in torch.cartesian_prod(*[size.nonzero()[:, 0]] * 2).tolist():
        density = float(links[a, b] / (size[a] * size[b]))
        yield (
            "link_density",
            {
                "network": name,
                "source": a,
                "target": b,
                "source_size": int(size[a]),
                "density": density,
            },
        )


def real(
    name: str, data: Data, share: float, repeat: int, seed: int
) -> Iterator[tuple[str, Record]]:
    split = random_split(data.y, share, 0, seed, repeat)
    for method, entrant in _entrants(data).items():
        scores, seconds = _run(entrant, data, split)
        key = {"network": name, "share": share, "repeat": repeat, "method": method}
        yield (
            "real",
            key
            | {"accuracy": accuracy(scores, data.y, split.test), "seconds": seconds},
        )
        for p in PRECISION_SHARES if share == 0.1 else ():
            yield (
                "precision",
                key
                | {"p": p, "precision": precision_at(scores, data.y, split.test, p=p)},
            )


def sensitivity(
    name: str, data: Data, repeat: int, seed: int
) -> Iterator[tuple[str, Record]]:
    """The test accuracy of every setting. Divergent ones are left empty."""
    split = random_split(data.y, 0.1, 0, seed, repeat)
    alphas = sorted({*ALPHAS, 0.3, 0.7})
    for method, parameter in (("2-step LP", "beta"), ("cosine both", "k")):
        layer, options = _entrants(data)[method]
        grid = {"alpha": alphas, parameter: layer._default_grid[parameter]}
        table = select(
            layer,
            data.y,
            data.edge_index,
            split.train,
            split.test,
            grid=grid,
            **options,
        ).table
        for row in table.to_dict("records"):
            setting = f"{method}, {parameter} = {row[parameter]}"
            yield (
                "sensitivity",
                {
                    "network": name,
                    "repeat": repeat,
                    "method": setting,
                    "alpha": row["alpha"],
                    "accuracy": row["score"],
                },
            )


def run_times(name: str, data: Data, seed: int) -> Iterator[tuple[str, Record]]:
    """The paper's Table 2: one call from the edge list, with 10% labelled."""
    split = random_split(data.y, 0.1, 0, seed, 0)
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
