"""OGB's node data sets, loaded without prompts, deletions or unsafe unpickling."""

import os
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from functools import partial, partialmethod
from importlib import import_module
from pathlib import Path
from types import ModuleType
from unittest.mock import patch

from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.transforms import Compose

from pyg_relprop.core.memory import USE_SHARDS, check_fits
from pyg_relprop.datasets.folders import find_folder
from pyg_relprop.datasets.ogb_cache import CACHE, MappingNumpy, SafeTorch
from pyg_relprop.datasets.sources import Source
from pyg_relprop.inputs.dataset import MergeTypes
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.locking import exclusive
from pyg_relprop.utils.torch_state import CPU, plain_torch

OGB_NAMES = (
    "ogbn-arxiv",
    "ogbn-mag",
    "ogbn-papers100M",
    "ogbn-products",
    "ogbn-proteins",
)
_MAPPED = "ogbn-papers100M"
_MAPPED_EDGE_BYTES = 1_615_685_872 * 2 * 8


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
    ogbn-papers100M is mapped from the disk, so its features take no memory.

    Args:
        root: OGB's root folder.
        name: Such as ``"ogbn-arxiv"``.
        transform: Applied on every access.
        pre_transform: Applied once, before the graph is cached.
        offline: Never download.

    Example:
        .. code-block:: python

            dataset = load_ogb("data", "ogbn-arxiv", transform=TwoHopOperator())
            data, train = dataset[0], dataset.get_idx_split()["train"]
            scores = TwoStepPropagate()(data.y, data.two_hop, train)
    """
    import pandas

    name = check_choice("OGB data set", name, OGB_NAMES)
    if name == "ogbn-mag":
        transform = Compose([MergeTypes(), transform]) if transform else MergeTypes()
        pre_transform = pre_transform and Compose([MergeTypes(), pre_transform])
    module = import_ogb("ogb.nodeproppred.dataset_pyg")
    dataset = module.PygNodePropPredDataset
    master = Path(str(module.__file__)).with_name("master.csv")
    facts = pandas.read_csv(master, index_col=0, keep_default_na=False)[name].copy()
    usual = Path(root, name.replace("-", "_"))
    spellings = name, f"{name}_pyg", facts["download_name"]
    if (legacy := usual.with_name(f"{usual.name}_pyg")).exists():  # OGB prefers it.
        usual = legacy
    marks = f"RELEASE_v{facts['version']}.txt", CACHE, "raw/num-node-list.csv.gz"
    folder = find_folder(usual, spellings, marks)
    _check_size(name, folder)
    with ExitStack() as scope:
        if not (folder / CACHE).exists():
            scope.enter_context(exclusive(folder))
            reader = import_ogb("ogb.io.read_graph_raw")
            scope.enter_context(patch.object(reader, "np", MappingNumpy(scope)))
        scope.enter_context(patch.object(module, "input", lambda _: "n", create=True))
        scope.enter_context(
            patch.object(dataset, "download", partialmethod(_download, offline))
        )
        raw_files = property(partial(_raw_files, dataset.raw_file_names.fget))
        scope.enter_context(patch.object(dataset, "raw_file_names", raw_files))
        scope.enter_context(patch.object(module, "torch", SafeTorch(name == _MAPPED)))
        scope.enter_context(redirect_stdout(sys.stderr))
        scope.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        facts["dir_path"] = os.fspath(folder)
        loaded = dataset(name, os.fspath(root), transform, pre_transform, facts)
    loaded.original_root, loaded.dir_name = os.fspath(root), folder.name
    release = Path(loaded.root, f"RELEASE_v{loaded.meta_info['version']}.txt")
    if not release.exists():
        warnings.warn(
            f"{release} is missing, so this copy of {name} may be outdated. It is used "
            "as it is. Move the folder away to download the current release.",
            stacklevel=2,
        )
    return loaded


def _check_size(name: str, folder: Path) -> None:
    """Mapped features do not count."""
    arrays = folder / "raw/data.npz"
    if (folder / CACHE).exists() and name != _MAPPED:
        size = (folder / CACHE).stat().st_size
    elif zipfile.is_zipfile(arrays):
        with zipfile.ZipFile(arrays) as bundle:
            members = bundle.infolist()
        size = sum(own.file_size for own in members if own.filename != "node_feat.npy")
    else:
        return
    check_fits(f"Loading {name}", size, CPU, USE_SHARDS)


def _raw_files(
    listed: Callable[[InMemoryDataset], list[str]], dataset: InMemoryDataset
) -> list[str]:
    """OGB lists only some of the files that it reads."""
    names = listed(dataset)
    if "edge.csv.gz" in names:
        return [
            *names,
            "num-node-list.csv.gz",
            "num-edge-list.csv.gz",
            "node-label.csv.gz",
        ]
    return names


def _download(dataset: InMemoryDataset, offline: bool) -> None:
    """Stands in for OGB's download, which asks first and deletes the folder."""
    folder = Path(dataset.root)
    if Path(dataset.processed_paths[0]).exists():
        return
    source = Source(dataset.meta_info["url"])
    if any(path.is_file() for path in folder.rglob("*")):
        lacking = [Path(path) for path in dataset.raw_paths if not Path(path).exists()]
        raise FileNotFoundError(
            f"{folder} has files, but lacks raw/{' and '.join(p.name for p in lacking)}. "
            f"Complete it from {source.url}, or move it away."
        )
    archive = folder.parent / source.name
    fetch = not archive.exists()
    if fetch:
        if dataset.name == _MAPPED and not offline:
            check_fits(f"Loading {dataset.name}", _MAPPED_EDGE_BYTES, CPU, USE_SHARDS)
        source.download(folder.parent, offline)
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
