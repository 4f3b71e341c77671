"""Keeps each run's predictions, and what is known of the scored nodes, as packed text.

An array is packed as the Base64 of its compressed ``.npy`` form, so a table holds the
same few bytes a node in memory and in its JSON.
"""

import base64
import io
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values, concatenated
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.analyses.traits import TRAITS
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.inputs.dataset.splits import ALIKE, Split
from pyg_relprop.metrics.measures import probabilities
from pyg_relprop.utils.torch_state import plain_torch

Packed: TypeAlias = dict[str, str]

PARTS = "val", "test", ALIKE
# Past the first count, the confidence keeps three digits. Past the second, only the
# predicted class keeps its score, whatever the metric.
PRECISE_ENTRIES, MOST_ENTRIES = 1 << 19, 1 << 23


@dataclass(frozen=True)
class Run:
    """One row's predictions in one run.

    Attributes:
        truth: The labels, whose ``index`` numbers the nodes within their type.
        part: For each node, its place in ``PARTS``.
        said: The scores, or the predicted classes where no metric needed more.
        confidence: For classes, the probability of the predicted one.
    """

    truth: Labels
    part: Tensor
    said: Tensor
    confidence: Tensor | None
    traits: dict[str, Tensor]

    def subset(self, rows: Tensor) -> "Run":
        confidence = None if self.confidence is None else self.confidence[rows]
        traits = {name: values[rows] for name, values in self.traits.items()}
        truth = self.truth.subset(rows)
        return Run(truth, self.part[rows], self.said[rows], confidence, traits)

    @property
    def tested(self) -> "Run":
        return self.subset(self.part == PARTS.index("test"))

    def score(self, metric: Metric, rows: Tensor) -> float | None:
        """Of some marked nodes, unless the metric is not defined on them."""
        if metric.needs_scores and self.said.dim() == 1:
            raise ValueError(
                f"{metric.name} needs more than the predicted classes, which is all that "
                "this table kept. Rerun compare with that metric, or analyse the accuracy."
            )
        with suppress(ValueError):
            if rows.any():
                return metric.measure(self.said[rows], self.truth.subset(rows))
        return None


def kind_of(labels: Labels) -> str:
    if isinstance(labels, Values):
        return "values"
    return "tasks" if labels.multilabel else "classes"


def scored_parts(split: Split) -> dict[str, Labels]:
    return {name: part for name, part in split.parts.items() if name in PARTS}


@plain_torch()
def record_nodes(data: LabelledGraph) -> list[Packed]:
    """For each split."""
    found = []
    for split in data.splits:
        parts = scored_parts(split)
        labels = concatenated([*parts.values()])
        nodes = labels.index.cpu() - data.first_labelled
        kind = kind_of(labels)
        places = [torch.full((len(parts[name]),), PARTS.index(name)) for name in parts]
        arrays = {
            # Differences compress far better than the nodes' numbers.
            "steps": nodes.diff(prepend=nodes.new_zeros(1)),
            "part": torch.cat(places),
            kind: labels.y if kind == "values" else labels.target,
        }
        # Rows that need no links can still run on a graph too large for the traits.
        with suppress(MemoryError):
            for name, trait in TRAITS.items():
                arrays[name] = trait.of(data, split)[labels.index]
        found.append({name: _pack(array) for name, array in arrays.items()})
    return found


def record_run(
    parts: Sequence[Tensor], train: Labels, metrics: Sequence[Metric]
) -> Packed:
    """From the scores of each of the :func:`scored_parts`."""
    if train.multilabel:  # Also in a regression. Rounding would tie the ranks.
        return {"scores": _pack(torch.cat(list(parts)))}
    confidence = torch.cat([probabilities(part, False).amax(1) for part in parts])
    is_wanted = any(metric.needs_scores for metric in metrics)
    if is_wanted and sum(part.numel() for part in parts) <= MOST_ENTRIES:
        said = {"scores": _pack(torch.cat(list(parts)))}
    else:
        said = {"classes": _pack(torch.cat([part.argmax(1) for part in parts]))}
    precision = torch.float32 if len(confidence) <= PRECISE_ENTRIES else torch.float16
    return said | {"confidence": _pack(confidence.to(precision))}


def read_run(nodes: Packed, run: Packed) -> Run:
    known = {name: _unpack(text) for name, text in nodes.items()}
    said = {name: _unpack(text) for name, text in run.items()}
    index = known["steps"].cumsum(0)
    size = int(index.max()) + 1
    if "classes" in known:
        truth = Labels(index, known["classes"], size, int(known["classes"].max()) + 1)
    elif "tasks" in known:
        truth = Labels(index, known["tasks"], size, known["tasks"].size(1), True)
    else:
        rows = known["values"].reshape(len(index), -1)
        truth = Values(index, rows, size, rows.size(1), dtype=rows.dtype)
        truth = replace(truth, is_flat=known["values"].dim() == 1)
    traits = {name: known[name] for name in TRAITS if name in known}
    scores = said["scores"] if "scores" in said else said["classes"]
    return Run(truth, known["part"], scores, said.get("confidence"), traits)


def _pack(values: Tensor) -> str:
    array, file = values.detach().cpu().numpy(), io.BytesIO()
    if array.dtype.kind == "i":
        array = array.astype(np.min_scalar_type(min(array.min(), -array.max() - 1)))
    np.save(file, array, allow_pickle=False)
    return base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()


def _unpack(text: str) -> Tensor:
    try:
        array = np.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))
    except (ValueError, EOFError, zlib.error) as error:
        raise ValueError(
            f"The table's predictions are damaged ({error}). Rerun compare."
        ) from None
    wide = np.int64 if array.dtype.kind == "i" else np.result_type(array.dtype, "f4")
    return torch.from_numpy(array.astype(wide))
