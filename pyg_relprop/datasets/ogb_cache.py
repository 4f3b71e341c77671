"""Writes and reads the file in which OGB caches a graph, with ``weights_only`` on."""

import pickle
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data
from torch_geometric.data.data import DataEdgeAttr, DataTensorAttr
from torch_geometric.data.storage import AttrType, GlobalStorage

from pyg_relprop.utils.atomic import atomic_path

CACHE = "processed/geometric_data_processed.pt"


class MappingNumpy:
    """Stands in for ``numpy`` inside OGB's reader, which would hold all arrays in memory.

    They are unpacked beside their archive, and stay there until the ``scope`` ends.
    """

    def __init__(self, scope: ExitStack) -> None:
        self._scope = scope

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)

    def load(self, path: str) -> dict[str, np.ndarray]:
        scratch = TemporaryDirectory(dir=Path(path).parent, ignore_cleanup_errors=True)
        folder = self._scope.enter_context(scratch)
        with zipfile.ZipFile(path) as bundle:
            files = [Path(bundle.extract(name, folder)) for name in bundle.namelist()]
        return {file.stem: np.load(file, mmap_mode="r") for file in files}


class SafeTorch:
    """Stands in for ``torch`` inside OGB's loader."""

    def __init__(self, maps: bool) -> None:
        self._maps = maps

    def __getattr__(self, name: str) -> Any:
        return getattr(torch, name)

    def save(self, value: object, path: str) -> None:
        with atomic_path(path) as scratch:
            torch.save(value, scratch)

    def load(self, path: str) -> object:
        fix = "Delete it, and it is rebuilt from the raw files."
        if not zipfile.is_zipfile(path):
            raise ValueError(f"{path} is cut off or damaged. {fix}")
        try:
            with _allowing(_needed()):
                data, slices = torch.load(path, weights_only=True, mmap=self._maps)
        except (EOFError, RuntimeError, pickle.UnpicklingError) as error:
            raise ValueError(
                f"{path} is damaged, or holds more than tensors and PyG's containers. "
                f"{fix} Pass a transform that adds other objects as transform=."
            ) from error
        for store in data.stores:  # PyG builds it again, as a defaultdict.
            vars(store).pop("_cached_attr", None)
        return data, slices


@contextmanager
def _allowing(needed: set[Any]) -> Iterator[None]:
    """torch cannot fill a defaultdict under ``weights_only``, so a dict takes its name."""
    serialization = torch.serialization
    before = serialization.get_safe_globals()
    stand_in: Any = (lambda *_: {}), "collections.defaultdict"
    serialization.clear_safe_globals()
    try:
        serialization.add_safe_globals(
            [*({*before, *needed} - {defaultdict}), stand_in]
        )
        yield
    finally:
        serialization.clear_safe_globals()
        serialization.add_safe_globals(before)


def _needed() -> set[Any]:
    allowed: set[Any] = {
        Data,
        DataEdgeAttr,
        DataTensorAttr,
        GlobalStorage,
        AttrType,
        set,
    }
    # Node counts may be NumPy integers, whose module had another name in NumPy 1.
    count = np.int64(0)
    scalar = count.__reduce__()[0]
    allowed |= {
        scalar,
        (scalar, "numpy.core.multiarray.scalar"),
        np.dtype,
        type(count.dtype),
    }
    if find_spec("torch_sparse"):  # ToSparseTensor then makes its kind of matrix.
        from torch_geometric.typing import SparseStorage, SparseTensor

        allowed |= {SparseStorage, SparseTensor}
    return allowed
