"""Finds a data set's folder under the spellings and nestings that people use."""

import re
from collections.abc import Collection
from pathlib import Path

_DEPTHS = ("*", "*/*")  # As in Planetoid("data/Planetoid", "cora").


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def find_folder(usual: Path, names: Collection[str], marks: Collection[str]) -> Path:
    """A folder beside ``usual``, or one level down, that holds a file of ``marks``.

    Other data sets share names such as "cora", so the name alone is not enough.
    """
    wanted = set(map(_plain, names))
    others = (
        path
        for depth in _DEPTHS
        for path in sorted(usual.parent.glob(depth))
        if _plain(path.name) in wanted
    )
    for folder in (usual, *others):
        if any((folder / mark).is_file() for mark in marks):
            return folder
    return usual
