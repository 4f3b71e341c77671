"""A data set's further attributes, such as ``pe`` or ``pos``, less those with labels."""

import re
import warnings
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.tables.leaks import find_leaks
from pyg_relprop.utils.keeping import kept

_READ_ELSEWHERE = {"x", "edge_index", "edge_weight", "edge_attr", "num_nodes"}
_TELLING_NAME = re.compile(
    r"(^|[^a-z])(ys?|labels?|targets?|class(es)?|truth|gt|splits?"
    r"|train|val|valid|validation|stopping|test)([^a-z]|$)"
)
# Encodings of position are inputs by definition, however well they tell the classes.
_POSITION = re.compile(r"pos|(.*_)?pe")
_CHECKED_NODES, _CHECKED_COLUMNS = 10_000, 64


class Further:
    """The check of their content waits until a user's model asks for them."""

    def __init__(self, given: Mapping[str, object], labels: Labels) -> None:
        self._labels = labels
        self._given = {
            name: value
            for name, value in given.items()
            if name not in _READ_ELSEWHERE
            and not _TELLING_NAME.search(name.lower())
            and not hasattr(value, "keys")  # What is nested cannot be checked.
        }

    @kept
    def harmless(self) -> dict[str, object]:
        copies = [
            name
            for name, value in self._given.items()
            if not _POSITION.fullmatch(name) and _repeats(value, self._labels)
        ]
        if copies:
            warnings.warn(
                f"Your models do not get {', '.join(copies)}: the labels can be read "
                "from it.",
                stacklevel=2,
            )
        return {name: v for name, v in self._given.items() if name not in copies}


def _repeats(value: object, labels: Labels) -> bool:
    """Whether its rows, or one of its columns, are the labels under other names."""
    known = labels.subset(slice(None, None, -(-len(labels) // _CHECKED_NODES)))
    if (table := _rows_of(value, known)) is None:
        return False
    y, is_numeric = known.y.cpu().numpy().astype(float), isinstance(known, Values)
    if is_numeric:
        return table.dtype.kind == "f" and bool(find_leaks([table], y, is_numeric=True))
    codes = np.stack([_codes(part) for part in (table, *table.T[:_CHECKED_COLUMNS])], 1)
    # Each value stands for the class of its first node, so that a finer code shows too.
    # Values that hardly repeat, as ids do, would match any labels.
    firsts = [
        np.unique(column, return_index=True)[1][column]
        for column in codes.T
        if 2 * column.max() < len(column)
    ]
    implied = [y[first].reshape(len(y), -1) for first in firsts]
    return bool(find_leaks(implied, y, is_numeric=False, is_named=lambda _: True))


def _rows_of(value: object, known: Labels) -> np.ndarray | None:
    """One row for each known node, if ``value`` has one for each node."""
    nodes = known.index.cpu()
    if isinstance(value, list | tuple) and len(value) == known.num_nodes:
        return np.array([str(value[node]) for node in nodes.tolist()])[:, None]
    if tuple(getattr(value, "shape", ()))[:1] != (known.num_nodes,):
        return None
    if isinstance(value, Tensor) and value.layout == torch.strided:
        value = value.detach()[nodes].cpu().double().nan_to_num(-1)
        return value.reshape(len(nodes), -1).numpy()
    if isinstance(value, Tensor) or (array := np.asarray(value)).ndim == 0:
        return None  # A sparse matrix.
    return array[nodes.numpy()].reshape(len(nodes), -1).astype(str)


def _codes(rows: np.ndarray) -> np.ndarray:
    return np.unique(rows, axis=0, return_inverse=True)[1].reshape(-1)
