"""Reads the file in which OGB caches a graph, with ``weights_only`` on."""

import pickle
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.data.data import DataEdgeAttr, DataTensorAttr
from torch_geometric.data.storage import AttrType, GlobalStorage

from pyg_relprop.utils.errors import memory_advice
from pyg_relprop.utils.torch_state import spend_first_warnings

CACHE = "processed/geometric_data_processed.pt"
MAPPED = "ogbn-papers100M"


def read_cache(path: Path, is_mapped: bool) -> tuple[Data, Any]:
    fix = "Delete it, and it is rebuilt from the raw files."
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is cut off or damaged. {fix}")
    try:
        with _allowing(_needed()), memory_advice():
            read: Any = _mapped if is_mapped else partial(torch.load, weights_only=True)
            data, slices = read(path)
    except (EOFError, RuntimeError, pickle.UnpicklingError) as error:
        raise ValueError(
            f"{path} is damaged, or holds more than tensors and PyG's containers. "
            f"{fix} Pass a transform that adds other objects as transform=."
        ) from error
    for store in data.stores:  # PyG builds it again, as a defaultdict.
        vars(store).pop("_cached_attr", None)
    return data, slices


def _mapped(path: Path) -> tuple[Data, Any]:
    """Linux charges torch's writable mapping in full. Where it refuses, ours is read-only."""
    with suppress(RuntimeError):
        return torch.load(path, weights_only=True, mmap=True)
    spend_first_warnings()
    file = np.memmap(path, mode="r")

    def view(empty: Any) -> torch.Tensor:
        storage = empty.untyped_storage()
        content = torch.from_numpy(file[storage._checkpoint_offset :][: len(storage)])
        layout = empty.shape, empty.stride(), empty.storage_offset()
        return content.view(empty.dtype).as_strided(*layout)

    data, slices = torch.load(path, weights_only=True, map_location="meta")
    if not all(
        type(value) is Tensor or isinstance(value, Integral) for _, value in data
    ):
        raise MemoryError  # What a pre_transform added would stay without its numbers.
    return data.apply(view), slices


@contextmanager
def _allowing(needed: set[Any]) -> Iterator[None]:
    """torch cannot fill a defaultdict under ``weights_only``, so a dict takes its name."""
    serialization = torch.serialization
    before = serialization.get_safe_globals()
    stand_in: Any = (lambda *_: {}), "collections.defaultdict"
    serialization.clear_safe_globals()
    try:
        allowed = {*before, *needed} - {defaultdict}
        serialization.add_safe_globals([*allowed, stand_in])
        yield
    finally:
        serialization.clear_safe_globals()
        serialization.add_safe_globals(before)


def _needed() -> set[Any]:
    allowed: set[Any] = {Data, DataEdgeAttr, DataTensorAttr, GlobalStorage, AttrType}
    # Node counts may be NumPy integers, whose module had another name in NumPy 1.
    count = np.int64(0)
    scalar = count.__reduce__()[0]
    allowed |= {scalar, (scalar, "numpy.core.multiarray.scalar")}
    allowed |= {set, np.dtype, type(count.dtype)}
    if find_spec("torch_sparse"):  # ToSparseTensor then makes its kind of matrix.
        from torch_geometric.typing import SparseStorage, SparseTensor

        allowed |= {SparseStorage, SparseTensor}
    return allowed
