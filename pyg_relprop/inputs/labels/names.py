"""The names of classes, tasks and values: kept at a fit, and matched at every later call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from pyg_relprop.inputs.arrays import (
    as_dense,
    has_names,
    is_text,
    names_of,
    with_categories,
)
from pyg_relprop.inputs.labels.targets import read_mask, read_y
from pyg_relprop.metrics.measures import ROUNDING
from pyg_relprop.tables.columns.naming import places_of
from pyg_relprop.tables.columns.spelling import loose, recased, respelled
from pyg_relprop.utils.errors import listing
from pyg_relprop.utils.torch_state import CPU

Names = tuple[str, ...]


def named_labels(y: Any, mask: Any) -> tuple[Any, Names]:
    """Plain strings are numbered as they sort, first those inside the mask, so that no other
    label moves a column."""
    if hasattr(y, "columns") and y.shape[1] == 1:
        column = y.iloc[:, 0] if hasattr(y, "iloc") else np.asarray(y)[:, 0]
        y = column if has_names(column) else y
    if is_text(y):
        y = with_categories(y, first=read_mask(mask, len(y), CPU).numpy())
    return y, titles_of(y) or names_of(y)


def labels_like(y: Any, known: Names, has_columns: bool) -> tuple[Any, Names]:
    """Numbered as the ``known`` names of a fit are, and then any new ones."""
    is_categorical = bool(names_of(y))
    y, names = named_labels(y, None)
    if titles := titles_of(y):
        titles = tuple(recased(respelled(titles, known), known))
        if set(titles).isdisjoint(known):
            return y, known
        if new := [title for title in titles if title not in known]:
            raise ValueError(
                f"y has the column {listing(new)}, but the model knows only {listing(known)}. "
                "Leave it out, or fit again."
            )
        rows = as_dense(y, "y")
        rows = rows if rows.is_floating_point() else rows.float()
        found = rows.new_full((len(rows), len(known)), torch.nan if has_columns else 0)
        found[:, list(map(known.index, titles))] = rows
        return found, known
    if has_columns or not known:
        return y, known
    are_numbers = all(loose(name).lstrip("-").isdecimal() for name in known)
    is_unnamed = _only_count(known)
    codes = read_y(y)
    if not names:
        # Numbers are the names of classes where those are numbers, and else codes.
        if is_unnamed or not are_numbers or codes.numel() > len(codes):
            return codes, known
        values, codes = codes.nan_to_num(-1).unique(return_inverse=True)
        names = tuple(f"{value:.17g}" for value in values.tolist())
        codes = codes.where(values[codes] != -1, -1)
    elif is_unnamed and is_categorical and not all(map(str.isdecimal, names)):
        return codes, known
    spelled = respelled(names, known)
    unknown = set(spelled) - set(known)
    known += tuple(name for name in spelled if name in unknown)
    places = {name: place for place, name in enumerate(known)}
    numbers = torch.tensor([*map(places.get, spelled), -1], device=codes.device)
    return numbers[codes.long()], known


def base_like(
    base: Any, names: Sequence[str], fitted: Names | None = None, name: str = "base"
) -> tuple[Any, Names]:
    """Its columns in the order of the ``names`` of the labels, or of those that a model was
    ``fitted`` on. Also gives their titles."""
    if has_names(base):
        return labels_like(base, tuple(names), has_columns=False)[0], ()
    titles = single = titles_of(base)
    if hasattr(base, "to_frame") and fitted != ():  # A fit without titles saw no name.
        single = (str(base.name),)
    if len(names) == 2 and len(single) == 1 and not _only_count(names):
        return _of_second_class(base, single[0], names, name), single
    if not titles:
        return base, ()
    wanted = fitted if fitted and set(fitted) & set(titles) else names
    places = places_of(wanted, respelled(titles, wanted))
    if None not in places:
        rows = as_dense(base, name)
        # Other columns are further classes, unless the named ones leave them no chance.
        gaps = (rows[:, places].sum(1) - 1).nan_to_num().abs()
        has_more = not fitted and bool((gaps > ROUNDING).any())
        others = [i for i in range(len(titles)) if has_more and i not in places]
        order = [*places, *others]
        return rows[:, order], tuple(titles[i or 0] for i in order)
    if set(places) != {None} and not _only_count(wanted):
        raise ValueError(
            f"{name} has the columns {listing(titles)}, but needs {listing(wanted)}. Name a "
            "column after each."
        )
    return base, titles


def _of_second_class(output: Any, title: str, names: Sequence[str], name: str) -> Any:
    """A binary model's one probability or logit, which may be called after the first class."""
    if title == names[0]:
        rows = as_dense(output, name).double()
        return -rows if ((rows < 0) | (rows > 1)).any() else 1 - rows
    if title != names[1] and places_of(names, [title]) == [0, None]:
        raise ValueError(
            f"{name} has the one column {title!r}. Call it {names[0]!r} or {names[1]!r}, "
            "after the class that it speaks for."
        )
    return output


def titles_of(table: Any) -> Names:
    """Nothing for an array, or for a table whose columns are only numbered."""
    if not hasattr(table, "columns"):
        return ()
    titles = tuple(map(str, getattr(table, "column_names", table.columns)))
    return () if _only_count(titles) else titles


def _only_count(names: Sequence[str]) -> bool:
    return list(names) == list(map(str, range(len(names))))
