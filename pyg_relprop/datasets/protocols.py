"""How papers split and repeat on each data set, and where that is laid down."""

from dataclasses import dataclass, replace

from pyg_relprop.datasets.sources import Source, on_drive

_GITHUB = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Protocol:
    """``splits`` counts the fixed splits, which come with the data or in a ``file``.

    Without any, they are drawn in the ``shares`` for training and validation. ``sizes``
    counts the nodes of the first split's parts, and ``checksum`` is the CRC-32 of all
    splits' nodes; each is left out where it could not be confirmed.
    """

    source: str
    runs: int
    splits: int
    shares: tuple[float, float] | None = None
    sizes: tuple[int, int, int] | None = None
    checksum: int | None = None
    file: Source | None = None
    undirected: bool = False
    inductive: bool = False

    def sized(
        self, sizes: tuple[int, int, int], checksum: int | None = None
    ) -> "Protocol":
        return replace(self, sizes=sizes, checksum=checksum)

    def __str__(self) -> str:
        if self.splits or self.shares is None:
            kind = ", inductive" * self.inductive
            return f"{self.splits} fixed, {self.runs} runs{kind}"
        parts = *self.shares, 1 - sum(self.shares)
        return f"random {'/'.join(f'{100 * part:.0f}' for part in parts)}, {self.runs} runs"


PLANETOID = Protocol("Yang et al. 2016, kimiyoung/planetoid", 10, 1)
WIKICS = Protocol(
    "Mernyei and Cangea 2020, pmernyei/wiki-cs-dataset",
    20,
    20,
    sizes=(580, 1769 + 3505, 5847),  # The stopping nodes validate too.
    undirected=True,
)
PLATONOV = Protocol(
    "Platonov et al. 2023, yandex-research/heterophilous-graphs", 10, 10, (0.5, 0.25)
)
PLATONOV_FILTERED = replace(PLATONOV, shares=(0.48, 0.32))
PEI = Protocol("Pei et al. 2020, graphdml-uiuc-jlu/geom-gcn", 10, 10, (0.48, 0.32))
LIM = Protocol("Lim et al. 2021, CUAI/Non-Homophily-Large-Scale", 5, 5, (0.5, 0.25))
LIM_UNPUBLISHED = replace(LIM, splits=0)
OGB = Protocol("Hu et al. 2020, snap-stanford/ogb", 10, 1)
GRAPHSAGE = Protocol(
    "Hamilton et al. 2017; 3 runs as for Zeng et al.", 3, 1, inductive=True
)
GRAPHSAINT = replace(GRAPHSAGE, source="Zeng et al. 2020, GraphSAINT/GraphSAINT")
ELLIPTIC = Protocol(
    "Weber et al. 2019; the number of runs is ours", 5, 1, inductive=True
)
ENTITIES = Protocol("Schlichtkrull et al. 2018, tkipf/relational-gcn", 10, 1)
GRAPHLAND = Protocol("Bazhenov et al. 2025, yandex-research/graphland", 10, 1)
PEEL = Protocol("Peel 2017; the validation share is ours", 5, 0, (0.1, 0.1))


def luo(name: str, sha256: str) -> Protocol:
    url = (
        f"{_GITHUB}/LUOyk1999/tunedGNN/23f9604e8b13a9a6d3faa2f691cd844006979153/"
        f"medium_graph/data/{name}_split.npz"
    )
    source = "Luo et al. 2024, LUOyk1999/tunedGNN"
    return Protocol(source, 3, 1, (0.6, 0.2), file=Source(url, sha256))


def lim(name: str, sha256: str | None, *, undirected: bool) -> Protocol:
    url = (
        f"{_GITHUB}/CUAI/Non-Homophily-Large-Scale/"
        f"82f8f05c5c3ec16bd5b505cc7ad62ab5e09051e6/data/splits/{name}-splits.npy"
    )
    return replace(LIM, file=Source(url, sha256), undirected=undirected)


def lim_on_drive(name: str, file_id: str, *, undirected: bool) -> Protocol:
    file = on_drive(file_id, f"{name}-splits.npy")
    return replace(LIM, file=file, undirected=undirected)
