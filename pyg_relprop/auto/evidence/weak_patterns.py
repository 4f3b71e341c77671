"""Ridge regression on the square of the cosine, without its strongest patterns."""

from functools import partial

from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.ridge import kernel_ridge
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure

RIDGE, STEPS = 1.5, 12


class WeakPatterns(Kind):
    """It reaches further than shared neighbours do."""

    name = "weak patterns"

    def prior(self, graph: Structure) -> float:
        return 0.2

    def cost(self, size: Size) -> Cost:
        work = size.passes(2 * STEPS) + size.passes(2 * STEPS, size.labelled_share)
        return Cost(work, round(size.array * size.labelled_share))

    def fit(self, case: Case) -> Reader:
        graph, between = case.graph, case.graph.capped.between

        def spread(at: Nodes, x: Tensor) -> Tensor:
            return between(
                graph.everyone, between(case.labelled, x, graph.everyone), at
            )

        dual = kernel_ridge(partial(spread, case.labelled), case, RIDGE, STEPS)
        return lambda at: graph.by_columns(partial(spread, at), dual, at)
