"""The opposite of what is believed of a node's neighbours."""

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure


class UnlikeNeighbours(Kind):
    name, is_renewed = "unlike the neighbours", True

    def prior(self, graph: Structure) -> float:
        return max(-graph.agreement, 0)

    def cost(self, size: Size) -> Cost:
        return Cost(size.passes(0.1))

    def fit(self, case: Case) -> Reader:
        return lambda at: case.graph.step(case.excess, at).neg_()
