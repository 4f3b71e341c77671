"""OGB's data set class, without its questions, deletions and unsafe unpickling."""

import copy
import zipfile
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from ogb import nodeproppred
from torch_geometric.data import Data, InMemoryDataset

from pyg_relprop.core.memory import USE_SHARDS, check_fits
from pyg_relprop.datasets.ogb_cache import CACHE, MAPPED, read_cache
from pyg_relprop.datasets.sources import Source
from pyg_relprop.utils.torch_state import CPU, spend_first_warnings

_MAPPED_EDGE_BYTES = 1_615_685_872 * 2 * 8


class PygNodePropPredDataset(nodeproppred.PygNodePropPredDataset):
    """``facts`` is the data set's column of OGB's master.csv."""

    def __init__(
        self,
        folder: Path,
        facts: Any,
        transform: Callable[[Data], Data] | None,
        pre_transform: Callable[[Data], Data] | None,
        offline: bool,
    ) -> None:
        # OGB's constructor is left out, since it asks whether to delete the folder.
        self.name, self.meta_info, self.offline = facts.name, facts, offline
        self.original_root, self.dir_name = str(folder.parent), folder.name
        self.download_name, self.task_type = facts["download_name"], facts["task type"]
        self.num_tasks, self.eval_metric = int(facts["num tasks"]), facts["eval metric"]
        self.__num_classes__ = int(facts["num classes"])
        self.is_hetero = facts["is hetero"] == "True"
        self.binary = facts["binary"] == "True"
        self._scratch: str | None = None
        InMemoryDataset.__init__(self, str(folder), transform, pre_transform)
        self.data, self.slices = read_cache(folder / CACHE, self.name == MAPPED)

    @property
    def raw_file_names(self) -> list[str]:
        """OGB lists only some of the files that it reads."""
        names = super().raw_file_names
        unlisted = "num-node-list.csv.gz", "num-edge-list.csv.gz", "node-label.csv.gz"
        return [*names, *unlisted] if "edge.csv.gz" in names else names

    @property
    def processed_dir(self) -> str:
        return self._scratch or super().processed_dir

    def download(self) -> None:
        folder, source = Path(self.root), Source(self.meta_info["url"])
        if (folder / CACHE).exists():
            return
        if any(path.is_file() for path in folder.rglob("*")):
            lacking = [
                path.name for path in map(Path, self.raw_paths) if not path.exists()
            ]
            raise FileNotFoundError(
                f"{folder} has files, but lacks raw/{' and '.join(lacking)}. "
                f"Complete it from {source.url}, or move it away."
            )
        archive = folder.parent / source.name
        if is_fetched := not archive.exists():
            if self.name == MAPPED and not self.offline:
                check_fits(f"Loading {self.name}", _MAPPED_EDGE_BYTES, CPU, USE_SHARDS)
            source.download(folder.parent, self.offline)
        with TemporaryDirectory(dir=folder.parent) as scratch:
            try:
                with zipfile.ZipFile(archive) as bundle:
                    bundle.extractall(scratch)
            except zipfile.BadZipFile:
                raise ValueError(
                    f"{archive} is damaged. Replace it from {source.url}."
                ) from None
            for empty in [*sorted(folder.rglob("*"), reverse=True), folder]:
                empty.rmdir()
            Path(scratch, self.download_name).rename(folder)
        if is_fetched:
            archive.unlink()

    def process(self) -> None:
        """In a scratch folder, so that the cache appears whole or not at all."""
        with TemporaryDirectory(dir=self.root, ignore_cleanup_errors=True) as scratch:
            writer = copy.copy(self)
            writer._scratch = scratch
            if self.name == MAPPED:
                data = _mapped_graph(Path(self.raw_dir), scratch)
                data = self.pre_transform(data) if self.pre_transform else data
                torch.save((data, None), writer.processed_paths[0])
            else:
                nodeproppred.PygNodePropPredDataset.process(writer)
            Path(writer.processed_paths[0]).replace(self.processed_paths[0])


def _mapped_graph(raw: Path, scratch: str) -> Data:
    """OGB's reader would hold all arrays in memory. These are unpacked and mapped."""
    spend_first_warnings()
    arrays = {}
    for archive in ("data.npz", "node-label.npz"):
        with zipfile.ZipFile(raw / archive) as bundle:
            for member in bundle.namelist():
                array = np.load(bundle.extract(member, scratch), mmap_mode="r")
                arrays[Path(member).stem] = torch.from_numpy(array)
    y = arrays["node_label"]
    return Data(
        x=arrays["node_feat"],
        edge_index=arrays["edge_index"],
        y=y.float() if y.isnan().any() else y.long(),
        node_year=arrays["node_year"],
        num_nodes=int(arrays["num_nodes_list"][0]),
    )
