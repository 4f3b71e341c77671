"""Ridge regression on the cosine similarity of adjacency rows."""

from functools import partial

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.ridge import kernel_ridge
from pyg_relprop.auto.similarity import Cosine
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure
from pyg_relprop.linalg.csr import Csr
from pyg_relprop.utils.keeping import kept

SELF_WEIGHT = 2.0  # As its own neighbour, a node also resembles those it links to.
SELF_POWER = 0.35  # Under the cosine's 1/2, so that a hub has more of a say.
LEAST_STEPS, MOST_STEPS = 4, 25
# A solve that must stop early would spend its steps on taming the hubs, so that is
# done beforehand.
HUB_CAP = 1.0


class SharedNeighbours(Kind):
    name = "shared neighbours"
    ridge = 0.7  # In units of a node's similarity to itself.

    def prior(self, graph: Structure) -> float:
        return 0.15

    def cost(self, size: Size) -> Cost:
        return Cost(
            LEAST_STEPS * _step_work(size), round(size.array * size.labelled_share)
        )

    def similarity(self, graph: Structure) -> Cosine:
        return _cosine(graph, graph.links, graph.links, SELF_WEIGHT, SELF_POWER)

    def fit(self, case: Case) -> Reader:
        graph, labelled = case.graph, case.labelled
        steps = min(int(case.size.allowance / _step_work(case.size)), MOST_STEPS)
        cosine = self.similarity(graph)
        if steps < MOST_STEPS:
            cosine = cosine.with_hubs_capped(labelled, HUB_CAP)
        spread = partial(cosine.between, labelled)
        dual = kernel_ridge(partial(spread, targets=labelled), case, self.ridge, steps)
        return lambda at: graph.by_columns(partial(spread, targets=at), dual, at)


class SharedEnds(SharedNeighbours):
    """The same on one of the ``sides`` of a directed graph. ``back`` is its transpose."""

    ridge = 1.0

    def __init__(self, name: str, side: int, back: int) -> None:
        self.name, self.side, self.back = name, side, back

    def applies(self, size: Size) -> bool:
        return size.sides > 1

    def prior(self, graph: Structure) -> float:
        return 0

    def similarity(self, graph: Structure) -> Cosine:
        return _cosine(graph, graph.sides[self.side], graph.sides[self.back])


def _step_work(size: Size) -> float:
    return size.passes(2, size.labelled_share)


@kept
def _cosine(graph: Structure, links: Csr, back: Csr, *options: float) -> Cosine:
    return Cosine(links, back, *options)
