"""What is believed of other nodes with such features, labelled or not."""

from functools import partial

from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader, Source
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure

RESTART, STEPS = 0.2, 5  # As in APPNP.


class LookAlikes(Kind):
    name, source, is_renewed = "look-alikes", Source.FEATURES, True

    def prior(self, graph: Structure) -> float:
        return 0.2

    def cost(self, size: Size) -> Cost:
        return Cost(size.dense(size.array / 4 * size.features))

    def fit(self, case: Case) -> Reader:
        return partial(_look_alikes, case)


class LookAlikesNearby(LookAlikes):
    """The same, smoothed over the links."""

    name, source, is_steady = "look-alikes nearby", Source.NEIGHBOURS, True

    def prior(self, graph: Structure) -> float:
        return 0.3

    def cost(self, size: Size) -> Cost:
        return Cost(2 * super().cost(size).work + size.passes(STEPS - 1))

    def fit(self, case: Case) -> Reader:
        graph = case.graph
        return lambda at: graph.smooth(
            _look_alikes(case, graph.classified), at, RESTART, STEPS
        )


def _look_alikes(case: Case, at: Nodes) -> Tensor:
    projection = case.features.projection
    own = at.of_classified(case.excess), at.of_classified(projection.leverage)
    return projection.explain(case.excess, at).addcmul_(*own, value=-1)
