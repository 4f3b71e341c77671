"""OGB's node data sets, loaded without prompts, deletions or unsafe unpickling."""

import os
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import partialmethod
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.data.data import DataEdgeAttr, DataTensorAttr
from torch_geometric.data.storage import GlobalStorage
from torch_geometric.transforms import Compose

from pyg_relprop.checks import check_choice
from pyg_relprop.datasets.sources import Source
from pyg_relprop.inputs.dataset import MergeTypes
from pyg_relprop.torch_state import plain_torch

OGB_NAMES = (
    "ogbn-arxiv",
    "ogbn-mag",
    "ogbn-papers100M",
    "ogbn-products",
    "ogbn-proteins",
)


def import_ogb(name: str) -> ModuleType:
    """Imports an ogb module, without the network check for a newer version."""
    hide = "outdated" not in sys.modules
    if hide:
        sys.modules["outdated"] = None  # type: ignore[assignment]
    try:
        return import_module(name)
    finally:
        if hide:
            del sys.modules["outdated"]


@plain_torch()
def load_ogb(
    root: str | os.PathLike[str],
    name: str,
    *,
    transform: Callable[[Data], Data] | None = None,
    pre_transform: Callable[[Data], Data] | None = None,
    offline: bool = False,
) -> InMemoryDataset:
    """Returns OGB's own ``PygNodePropPredDataset``, on any torch version.

    It never asks a question, deletes a file or turns ``weights_only`` off. ogbn-mag
    comes as one merged graph, with the papers first and other nodes labelled -1.

    Args:
        root: OGB's root folder.
        name: Such as ``"ogbn-arxiv"``.
        transform: Applied on every access.
        pre_transform: Applied once, before the graph is cached.
        offline: Never download.
    """
    name = check_choice("OGB data set", name, OGB_NAMES)
    if name == "ogbn-mag":
        transform = Compose([MergeTypes(), transform]) if transform else MergeTypes()
        pre_transform = pre_transform and Compose([MergeTypes(), pre_transform])
    module = import_ogb("ogb.nodeproppred.dataset_pyg")
    dataset = module.PygNodePropPredDataset
    # On exit the scope removes what it was given, even if it was allowed before.
    needed: set[Any] = {Data, DataEdgeAttr, DataTensorAttr, GlobalStorage}
    # ogbn-papers100M also stores its node count as a NumPy integer.
    count = np.int64(0)
    needed |= {count.__reduce__()[0], np.dtype, type(count.dtype)}
    missing = needed - set(torch.serialization.get_safe_globals())
    with ExitStack() as scope:
        scope.enter_context(torch.serialization.safe_globals(list(missing)))
        scope.enter_context(patch.object(module, "input", lambda _: "n", create=True))
        scope.enter_context(
            patch.object(dataset, "download", partialmethod(_download, offline))
        )
        scope.enter_context(redirect_stdout(sys.stderr))
        scope.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        loaded = dataset(name, os.fspath(root), transform, pre_transform)
    release = Path(loaded.root, f"RELEASE_v{loaded.meta_info['version']}.txt")
    if not release.exists():
        warnings.warn(
            f"{release} is missing, so this copy of {name} may be outdated. It is used "
            "as it is. Move the folder away to download the current release.",
            stacklevel=2,
        )
    return loaded


def _download(dataset: InMemoryDataset, offline: bool) -> None:
    """Stands in for OGB's download, which asks first and deletes the folder."""
    folder = Path(dataset.root)
    if Path(dataset.processed_paths[0]).exists():
        return
    source = Source(dataset.meta_info["url"])
    if any(path.is_file() for path in folder.rglob("*")):
        raise FileNotFoundError(
            f"{folder} has files, but lacks raw/{dataset.raw_file_names[0]} or its "
            f"companions. Complete it from {source.url}, or move it away."
        )
    archive = folder.parent / source.name
    fetch = not archive.exists()
    if fetch and offline:
        raise source.missing(folder.parent, "downloads are off")
    if fetch:
        print(f"Downloading {source.url}", file=sys.stderr)
        source.download(folder.parent)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        try:
            with zipfile.ZipFile(archive) as bundle:
                bundle.extractall(scratch)
        except zipfile.BadZipFile:
            raise ValueError(
                f"{archive} is damaged. Replace it from {source.url}."
            ) from None
        for empty in [*sorted(folder.rglob("*"), reverse=True), folder]:
            empty.rmdir()
        Path(scratch, dataset.download_name).rename(folder)
    if fetch:
        archive.unlink()
