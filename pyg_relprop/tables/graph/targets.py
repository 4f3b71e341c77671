"""What the labels say: one class for each node, several tasks, or values."""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, filterfalse

import numpy as np

from pyg_relprop.core.signature import Signature
from pyg_relprop.tables import limits
from pyg_relprop.tables.columns.lists import is_listed, items_of
from pyg_relprop.tables.columns.missing import is_mark, unknown_marks
from pyg_relprop.tables.columns.spelling import WHOLE, loose, respelled
from pyg_relprop.tables.columns.text import Coded
from pyg_relprop.tables.graph.values import check_classes, read_values
from pyg_relprop.tables.roles.bulk import Bulk
from pyg_relprop.tables.roles.column import Column
from pyg_relprop.tables.source import Source
from pyg_relprop.utils.errors import listing


@dataclass(frozen=True)
class Targets:
    """``y`` has for each row a class or -1, or for each task or value a number or NaN."""

    y: np.ndarray
    names: list[str]

    @property
    def is_known(self) -> np.ndarray:
        return self.y >= 0 if self.y.ndim == 1 else ~np.isnan(self.y).all(1)

    def numbered_like(self, like: Signature, source: Source) -> "Targets":
        """In the order of a saved model's classes, tasks or values."""
        names = respelled(self.names, like.names)
        if new := [name for name in names if name not in like.names]:
            if self.y.shape[1:] == (like.num_classes,) and not like.class_names:
                return self  # The model knows its columns only by their order.
            raise source.error(
                f"has the label {listing(new)}, but the model knows only {listing(like.names)}. "
                "Name it in --unknown, or fit again."
            )
        places = [like.names.index(name) for name in names]
        if self.y.ndim == 1:
            return Targets(np.array([*places, -1])[self.y], like.names)
        y = np.full((len(self.y), like.num_classes), np.nan, self.y.dtype)
        y[:, places] = self.y
        return Targets(y, like.names)


def read_targets(bulk: Bulk, labels: dict[Column, Coded], nodes: Set[str]) -> Targets:
    source, columns, coded = bulk.source, list(labels), list(labels.values())
    stated = source.options.multilabel
    if source.options.regression:
        values = np.column_stack([read_values(bulk, column) for column in columns])
        titles = [column.title for column in columns]
        found = Targets(values[: len(coded[0].codes)], titles)
        if (absent := np.isnan(found.y).all(0)).any():
            empty = columns[absent.argmax()]
            raise source.error(f"has no value in {empty}. Check --label-column.")
        return found
    for column, cells in labels.items() if source.options.regression is None else ():
        check_classes(source, column, cells)
    if len(columns) > 1 and all(column.is_binary for column in columns):
        found = _flags(bulk, columns, coded)
    elif columns[1:] or (is_listed(columns[0].values) if stated is None else stated):
        found = _lists(source, coded)
    else:
        found = _classes(bulk, coded[0], nodes)
    if not found.is_known.any() or not found.names:
        raise source.error("holds no label. Check --label-column and --unknown.")
    if found.y.ndim == 2:
        if stated is False:
            raise source.error("gives a node several labels. Pass --multilabel.")
        fix = " If each cell is one class, pass --no-multilabel." * (len(columns) == 1)
        source.note(f"read the labels as the tasks {listing(found.names)}.{fix}")
    elif len(found.names) == 1 and source.options.like is None:
        only = found.names[0]
        source.note(f"all known labels are {only!r}, so no other can be found.")
    return found


def _in_order(names: Set[str]) -> list[str]:
    """Numbers go by their value, as the columns of an array in Python do."""
    are_numbers = all(re.fullmatch(WHOLE, name) for name in names)
    return sorted(names, key=int if are_numbers else str)


def _check_count(source: Source, count: int) -> None:
    fix = "Check --label-column, or merge rare classes."
    source.check_limit(count, limits.MAX_CLASSES, "different labels", fix)


def _flags(bulk: Bulk, columns: Sequence[Column], coded: Sequence[Coded]) -> Targets:
    """Columns of which exactly one holds for each node are a one-hot code of its class."""
    flags = [bulk.flags(column, bulk.source.options.unknown) for column in coded]
    found = Targets(np.column_stack(flags), [column.title for column in columns])
    if bulk.source.options.multilabel or (found.y[found.is_known].sum(1) != 1).any():
        return found
    bulk.source.note("read the columns as one-hot classes.")
    return replace(found, y=np.where(found.is_known, found.y.argmax(1), -1))


def _lists(source: Source, coded: Sequence[Coded]) -> Targets:
    """Each name in the cells is a task."""
    is_unknown = partial(is_mark, stated=source.options.unknown)
    cells = chain(*(column.values.to_pylist() for column in coded))
    lists = {cell: items_of(cell) for cell in cells}
    names = _in_order({*filterfalse(is_unknown, chain(*lists.values()))})
    _check_count(source, len(names))
    source.check_unpacked(4 * len(names) * len(coded[0].codes))
    y = np.full(1, np.nan, np.float32)
    places = {name: i for i, name in enumerate(names)}
    for column in coded:
        flags = np.zeros((len(column.values), len(names)), np.float32)
        for row, cell in zip(flags, column.values.to_pylist(), strict=True):
            row[[places[item] for item in lists[cell] if item in places]] = 1
            row += np.nan if is_unknown(cell) else 0
        y = np.fmax(y, flags[column.codes])
    return Targets(y, names)


def _classes(bulk: Bulk, labels: Coded, nodes: Set[str]) -> Targets:
    source = bulk.source
    if len(labels.values) > limits.MAX_CLASSES + 100:
        _check_count(source, len(labels.values))
    values = labels.values.to_pylist()
    marks = _unknown_marks(source, dict(zip(values, labels.counts, strict=True)), nodes)
    bulk.check_names(labels, exempt=np.array([is_mark(v, None) for v in values]))
    # Of joined files, the one with a gap has 1.0 where the others have 1.
    names = set(values) - marks
    whole = set(map(loose, names))
    if len(whole) < len(names) and all(re.fullmatch(WHOLE, name) for name in whole):
        names, values = whole, [v if v in marks else loose(v) for v in values]
    number = {name: i for i, name in enumerate(_in_order(names))}
    _check_count(source, len(number))
    classes = np.array([number.get(value, -1) for value in values])
    return Targets(classes[labels.codes], list(number))


def _unknown_marks(source: Source, counts: dict[str, int], nodes: Set[str]) -> set[str]:
    stated: Sequence[str] | None = source.options.unknown
    marks, kept = unknown_marks(counts)
    if stated is not None:
        marks, kept = {label for label in counts if is_mark(label, stated)}, {}
    elif len(counts) - len(marks) - len(kept) == 1:
        reason = "it names a node too, and only one other class is given"
        kept |= dict.fromkeys(sorted(filter(str.isalpha, marks & nodes)), reason)
    for mark, reason in kept.items():
        marks.discard(mark)
        fix = f"If it means unknown, pass --unknown={mark}."
        source.note(f"kept {mark!r} as a class, because {reason}. {fix}")
    if shown := sorted(marks - {""}):
        uses = ", ".join(f"{counts[mark]:,} marked {mark!r}" for mark in shown)
        fix = " If one is a class, set the marks with --unknown." * (stated is None)
        source.note(f"took labels as unknown: {uses}.{fix}")
    return marks
