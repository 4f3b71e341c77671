"""The real networks of the paper's Table 1."""

import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from torch_geometric.data import Data, InMemoryDataset

from pyg_relprop.datasets import parsers, sources
from pyg_relprop.inputs.graphs.edges import check_edges, read_edge_list
from pyg_relprop.utils.atomic import atomic_path
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.torch_state import plain_torch

_POKEC = (sources.POKEC_EDGES, sources.POKEC_PROFILES)
_Recipe = tuple[Callable[..., parsers.Network], tuple[sources.Source, ...]]
NETWORKS: dict[str, _Recipe] = {
    "word": (partial(parsers.peel, first_id=0), (sources.WORD,)),
    "foodweb_habitat": (partial(parsers.peel, first_id=1), (sources.FOODWEB_HABITAT,)),
    "foodweb_feeding": (partial(parsers.peel, first_id=1), (sources.FOODWEB_FEEDING,)),
    "cora_directed": (partial(parsers.peel, first_id=1), (sources.CORA,)),
    "yeast": (parsers.yeast, (sources.YEAST,)),
    "agblog": (parsers.agblog, (sources.POLBLOGS,)),
    "hep_th": (parsers.hep_th, (sources.HEP_TH,)),
    "facebook": (parsers.facebook, (sources.FACEBOOK_EDGES, sources.FACEBOOK_EGOS)),
    "pokec_gender": (partial(parsers.pokec, column=3), _POKEC),
    "pokec_region": (partial(parsers.pokec, column=4), _POKEC),
}
_BAD_ARCHIVE = tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError
_DAMAGE = ValueError, LookupError, OSError, *_BAD_ARCHIVE


class PaperNetwork(InMemoryDataset):
    """A network from `Peel (2017) <https://arxiv.org/abs/1612.05001>`_, with
    ``edge_index`` and ``y`` (-1 for unknown).

    Please credit the people who collected and labelled it:

    - ``"word"``: Newman 2006
    - ``"foodweb_habitat"``, ``"foodweb_feeding"``: Brose et al. 2005
    - ``"cora_directed"``: Sen et al. 2008
    - ``"yeast"``: Bu et al. 2003
    - ``"agblog"``: Adamic and Glance 2005
    - ``"hep_th"``: Gehrke, Ginsparg and Kleinberg 2003
    - ``"facebook"``: McAuley and Leskovec 2012
    - ``"pokec_gender"``, ``"pokec_region"``: Takac and Zabovsky 2012

    Args:
        root: The publishers' files go anywhere under ``root/PaperNetwork/raw``.
        name: One of the names above.
        transform: Applied on every access.
        pre_transform: Applied once, before the network is cached.
        force_reload: Parse the files again.
        offline: Never download.

    Example:
        .. code-block:: python

            data = PaperNetwork("data", "word", transform=TwoHopOperator())[0]
    """

    @plain_torch()
    def __init__(
        self,
        root: str | os.PathLike[str],
        name: str,
        *,
        transform: Callable[[Data], Data] | None = None,
        pre_transform: Callable[[Data], Data] | None = None,
        force_reload: bool = False,
        offline: bool = False,
    ) -> None:
        self.name = check_choice("network", name, NETWORKS)
        self.offline = offline
        root, transforms = os.fspath(root), (transform, pre_transform)
        super().__init__(root, *transforms, log=False, force_reload=force_reload)
        self.load(self.processed_paths[0])

    @property
    def raw_dir(self) -> str:
        return os.path.join(self.root, "PaperNetwork", "raw")

    @property
    def processed_dir(self) -> str:
        return os.path.join(self.root, "PaperNetwork", self.name)

    @property
    def processed_file_names(self) -> str:
        return "data_v1.pt"

    def process(self) -> None:
        # Files are fetched here and not in `download`, so that a cache works without them.
        folder = Path(self.raw_dir)
        folder.mkdir(parents=True, exist_ok=True)
        parse, needed = NETWORKS[self.name]
        for source in needed:
            if not source.is_in(folder):
                source.download(folder, self.offline)
        try:
            parts = parse(folder, *needed)
            edges, y = (torch.tensor(part).contiguous() for part in parts)
            check_edges(read_edge_list(edges), len(y), y.device)
        except _DAMAGE as error:
            names = " and ".join(source.name for source in needed)
            raise ValueError(
                f"Cannot parse {names} in {folder}: {error}. Delete the file and fetch it again."
            ) from error
        data = Data(edge_index=edges, y=y, num_nodes=len(y))
        if self.pre_transform is not None:
            data = self.pre_transform(data)
        with atomic_path(self.processed_paths[0]) as scratch:
            self.save([data], str(scratch))

    def __repr__(self) -> str:
        return f"PaperNetwork({self.name!r})"
