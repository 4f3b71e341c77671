"""What is believed of other nodes with the same neighbours."""

from functools import partial

from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure


class TwoStepsAway(Kind):
    name, is_renewed = "two steps away", True

    def prior(self, graph: Structure) -> float:
        return 0.2

    def cost(self, size: Size) -> Cost:
        return Cost(size.passes(1))

    def fit(self, case: Case) -> Reader:
        graph, cosine = case.graph, case.graph.capped

        def read(at: Nodes) -> Tensor:
            spread = partial(cosine.between, graph.classified, targets=at)
            own = at.of_classified(case.excess), at.of_graph(cosine.diagonal)[..., None]
            return graph.by_columns(spread, case.excess, at).addcmul_(*own, value=-1)

        return read
