"""OGB's node data sets, loaded without prompts, deletions or unsafe unpickling."""

import os
import sys
import warnings
import zipfile
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from importlib import import_module
from pathlib import Path
from types import ModuleType

from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.transforms import Compose

from pyg_relprop.core.memory import USE_SHARDS, check_fits
from pyg_relprop.datasets.folders import find_folder
from pyg_relprop.datasets.ogb_cache import CACHE, MAPPED
from pyg_relprop.inputs.dataset import MergeTypes
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.locking import exclusive
from pyg_relprop.utils.torch_state import CPU, plain_torch

OGB_NAMES = "ogbn-arxiv", "ogbn-mag", MAPPED, "ogbn-products", "ogbn-proteins"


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
    """Returns a subclass of OGB's ``PygNodePropPredDataset`` that works on any torch version.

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
    master = Path(str(import_ogb("ogb.nodeproppred").__file__)).with_name("master.csv")
    facts = pandas.read_csv(master, index_col=0, keep_default_na=False)[name]
    usual = Path(root, name.replace("-", "_"))
    spellings = name, f"{name}_pyg", facts["download_name"]
    if (legacy := usual.with_name(f"{usual.name}_pyg")).exists():  # OGB prefers it.
        usual = legacy
    marks = f"RELEASE_v{facts['version']}.txt", CACHE, "raw/num-node-list.csv.gz"
    folder = find_folder(usual, spellings, marks)
    _check_size(name, folder)
    from pyg_relprop.datasets.ogb_dataset import PygNodePropPredDataset

    turn = nullcontext() if (folder / CACHE).exists() else exclusive(folder)
    with turn, redirect_stdout(sys.stderr):
        transforms = transform, pre_transform
        loaded = PygNodePropPredDataset(folder, facts, *transforms, offline)
    if not (release := folder / marks[0]).exists():
        warnings.warn(
            f"{release} is missing, so this copy of {name} may be outdated. It is used "
            "as it is. Move the folder away to download the current release.",
            stacklevel=2,
        )
    return loaded


def _check_size(name: str, folder: Path) -> None:
    """Mapped features do not count."""
    arrays = folder / "raw/data.npz"
    if (folder / CACHE).exists() and name != MAPPED:
        size = (folder / CACHE).stat().st_size
    elif zipfile.is_zipfile(arrays):
        with zipfile.ZipFile(arrays) as bundle:
            sizes = {member.filename: member.file_size for member in bundle.infolist()}
        size = sum(sizes.values()) - sizes.get("node_feat.npy", 0)
    else:
        return
    check_fits(f"Loading {name}", size, CPU, USE_SHARDS)
