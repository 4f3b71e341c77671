"""Takes finished rows over from an earlier output of the same experiment."""

import hashlib
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import torch
from torch import Tensor

from pyg_relprop.core.features import Features, Unread
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.environment import versions
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.report import Comparison, load_report
from pyg_relprop.evaluation.task import Task
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.torch_state import plain_torch


def earlier_tables(output: str | os.PathLike[str] | None) -> list[Comparison] | None:
    """Those in a JSON file, unless it is absent or foreign. Other outputs give ``None``."""
    if output is None or Path(output).suffix.lower() != ".json":
        return None
    with suppress(ValueError):
        if Path(output).is_file():
            return list(load_report(output)._tables)
    return []


@plain_torch()
def fingerprint(task: Task) -> str:
    """A digest of all that every row depends on."""
    data, graph = task.data, task.data.graph
    parts = [*graph.edges, data.labels.index, data.labels.target]
    parts += data.cohorts.values()
    parts += [types.numbers for types in (graph.node_types, graph.edge_types) if types]
    for split in data.splits:
        parts += [part.index for part in split.parts.values()]
        parts += [split.absent] * task.is_inductive
    metrics = [
        (metric.name, metric.sign, _behaviour(metric, data.splits[0].test))
        for metric in task.metrics
    ]
    return _digest((metrics, task.seeds, versions(), graph.device), parts)


def row_fingerprint(method: Method, table: Comparison, task: Task) -> str:
    """Users' own models may have changed, so they have none, and run again."""
    if not (method.recipe and table.fingerprint):
        return ""
    features = _of_features(task.data.features) if method.uses_features else ""
    return _digest((method.recipe, table.fingerprint, features), [])


def _behaviour(metric: Metric, truth: Labels) -> object:
    """A user's function is known by what it gives for good, middling and random scores."""
    if not metric.is_users:
        return None
    right, generator = truth.rows().nan_to_num(), torch.Generator().manual_seed(0)
    noise = torch.rand(right.shape, generator=generator).to(right)
    noise = noise if truth.multilabel else noise / noise.sum(1, keepdim=True)
    try:
        return [metric.measure(right.lerp(noise, s), truth) for s in (0.1, 0.8, 1.0)]
    except Exception:  # The rows will say why, or else are never reused.
        return secrets.token_hex()


@kept
@plain_torch()
def _of_features(features: Features) -> str:
    def arrays() -> Iterator[Tensor]:
        unread: list[Unread] = [*features.of_nodes, *features.of_edges]
        with suppress(TypeError, ValueError):  # The rows that need them will say why.
            for x in (part.as_given() for part in unread):
                x = x if x.layout == torch.strided else x.to_sparse_coo().coalesce()
                yield from (x.indices(), x.values()) if x.is_sparse else [x]

    return _digest("features", arrays())


def _digest(facts: object, parts: Iterable[Tensor | None]) -> str:
    digest = hashlib.blake2b(repr(facts).encode(), digest_size=16)
    for part in (part.detach().cpu() for part in parts if part is not None):
        digest.update(repr((part.shape, part.dtype)).encode())
        digest.update(part.contiguous().flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()
