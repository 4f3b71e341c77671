"""Takes finished rows over from the output of an interrupted run."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import torch
from torch import Tensor

from pyg_relprop.evaluation.methods import METHODS, Method
from pyg_relprop.evaluation.overview import Overview
from pyg_relprop.evaluation.row import Row
from pyg_relprop.evaluation.table import Comparison
from pyg_relprop.evaluation.task import Task
from pyg_relprop.utils.torch_state import plain_torch


def is_resumable(output: str | os.PathLike[str]) -> bool:
    return Path(output).suffix.lower() == ".json"


def load_either(path: str | os.PathLike[str]) -> Comparison | Overview:
    with suppress(ValueError):
        return Overview.load(path)
    return Comparison.load(path)


def unfinished(output: str | os.PathLike[str]) -> list[Comparison]:
    """The tables in the file, unless it is absent, foreign or finished."""
    with suppress(ValueError):
        if Path(output).is_file() and not (found := load_either(output)).complete:
            return found.columns if isinstance(found, Overview) else [found]
    return []


@plain_torch()
def fingerprint(task: Task, methods: list[Method], settings: object) -> str:
    """A digest of all that a row depends on, but the code of users' own functions."""
    data = task.data
    names = [(method.name, _builtin(method)) for method in methods]
    metrics = [metric.name for metric in task.metrics]
    digest = hashlib.blake2b(digest_size=16)
    digest.update(repr((metrics, task.seeds, names, settings)).encode())
    parts: list[Tensor | None] = [
        *data.graph.edges,
        data.labels.index,
        data.labels.target,
    ]
    for types in filter(None, (data.graph.node_types, data.graph.edge_types)):
        parts.append(types.numbers)
    for split in data.splits:
        parts += [split.train.index, split.val.index, split.test.index]
        parts += [split.absent] * task.is_inductive
    parts += data.cohorts.values()
    if any(method.uses_features for method in methods):
        with suppress(TypeError, ValueError):  # The rows that need them will say why.
            for group in (data.features.of_nodes, data.features.of_edges):
                parts += [
                    x for unread in group for x in _dense_parts(unread.as_given())
                ]
    for part in (part for part in parts if part is not None):
        digest.update(repr((part.shape, part.dtype)).encode())
        digest.update(
            part.detach().cpu().contiguous().flatten().view(torch.uint8).numpy().data
        )
    return digest.hexdigest()


def _dense_parts(x: Tensor) -> list[Tensor]:
    if x.layout == torch.strided:
        return [x]
    x = x.to_sparse_coo().coalesce()
    return [x.indices(), x.values()]


def _builtin(method: Method) -> str | None:
    return next((own.name for own in METHODS.values() if own.run is method.run), None)


def finished_rows(
    earlier: list[Comparison], table: Comparison, methods: list[Method]
) -> dict[int, Row]:
    """By position. Users' own models may have changed, so they run again."""
    return {
        position: row
        for other in earlier
        if other.fingerprint == table.fingerprint
        for position, row in enumerate(other.rows)
        if row.scores and _builtin(methods[position])
    }
