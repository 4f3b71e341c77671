"""Published data sets and variants that PyG has no loader for."""

from pathlib import Path

import numpy as np
import torch
from torch_geometric.data import Data, InMemoryDataset
from torch_geometric.datasets import HeterophilousGraphDataset

from pyg_relprop.datasets.folders import find_folder
from pyg_relprop.datasets.ogb import load_ogb
from pyg_relprop.datasets.sources import on_drive

_YEAR_CLASSES = 5
_OF_LIM = {
    "pokec": [on_drive("1dNs5E7BrWJbgcHeQ_zuy5Ozp2tRCWG0y", "pokec.mat")],
    "snap-patents": [on_drive("1ldh23TSY1PwXia6dU0MYcpyEgX-w3Hia", "snap_patents.mat")],
    "twitch-gamers": [
        on_drive("1fA9VIIEI8N0L27MSQfcBzJgRQLvSbrvR", "twitch-gamer_feat.csv"),
        on_drive("1XLETC6dG3lVl7kDmytEJ52hvDMVdxnZ0", "twitch-gamer_edges.csv"),
    ],
}


class FilteredWikipedia(HeterophilousGraphDataset):
    """Chameleon and Squirrel without duplicate nodes, by Platonov et al. (2023)."""

    def __init__(self, root: str, name: str) -> None:
        # The files are like those of the parent class, which refuses these names.
        self.name = name.lower().replace("-", "_")
        InMemoryDataset.__init__(self, root)
        self.load(self.processed_paths[0])


def arxiv_year(root: str, name: str, *, offline: bool) -> Data:
    """ogbn-arxiv, labelled by quintiles of the year, as by Lim et al. (2021)."""
    data = load_ogb(root, "ogbn-arxiv", offline=offline)[0]
    y = _quintiles(data.node_year[:, 0].numpy())
    return Data(x=data.x, edge_index=data.edge_index, y=y, num_nodes=data.num_nodes)


def lim_graph(root: str, name: str, *, offline: bool) -> Data:
    """From the files of Lim et al. (2021). They may lie in ``root`` itself, as for them."""
    sources = _OF_LIM[name]
    marks = [f"{place}{sources[0].name}" for place in ("", "raw/")]
    folder = find_folder(Path(root, name), [name], marks)
    folder = Path(root) if Path(root, sources[0].name).is_file() else folder
    for source in sources:
        if not source.is_in(folder):
            source.download(folder, offline)
    paths = [source.path(folder) for source in sources]
    try:
        x, edges, y = (_twitch if name == "twitch-gamers" else _matlab)(*paths)
    except Exception as error:  # A damaged file may raise anything.
        raise OSError(
            f"Cannot load {name} ({error!r:.100}). Delete its files in {folder}, and try again."
        ) from error
    edge_index, classes = torch.tensor(edges).long(), torch.tensor(y).long()
    return Data(x=torch.tensor(x).float(), edge_index=edge_index, y=classes)


def _matlab(path: Path) -> tuple[np.ndarray, ...]:
    from scipy.io import loadmat

    content = loadmat(path)
    x, years = content["node_feat"].astype("f4"), content.get("years")
    y = content["label"].ravel() if years is None else _quintiles(years.ravel()).numpy()
    x = x if isinstance(x, np.ndarray) else x.toarray()
    return x, content["edge_index"].astype("i8"), y


def _twitch(nodes: Path, edges: Path) -> tuple[np.ndarray, ...]:
    """The label says whether a channel is for adults. Dates and languages become numbers."""
    import pandas

    table = pandas.read_csv(nodes).drop(columns="numeric_id")
    y = table.pop("mature").to_numpy(copy=True)
    table["language"] = table["language"].factorize()[0]
    for name in ("created_at", "updated_at"):
        table[name] = table[name].str.replace("-", "").astype(int)
    x = ((table - table.mean()) / table.std()).fillna(0)
    friends = pandas.read_csv(edges).to_numpy().T  # Each mutual pair is listed once.
    return x.to_numpy(), np.hstack([friends, friends[::-1]]), y


def _quintiles(year: np.ndarray) -> torch.Tensor:
    bounds = np.nanquantile(year, np.arange(1, _YEAR_CLASSES) / _YEAR_CLASSES)
    classes = np.searchsorted(bounds, year, side="right")
    return torch.from_numpy(np.where(np.isnan(year), -1, classes))
