"""Each neighbour's belief multiplies a node's odds, as in belief propagation."""

from torch import Tensor

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.size import Cost, Size

ALIKE = 0.2  # The chance that a link is there because its ends are alike.


class LikeNeighbours(Kind):
    name, is_renewed = "like the neighbours", True

    def applies(self, size: Size) -> bool:
        """On small graphs the dearer kinds say the same, and it would only add noise."""
        return size.is_large

    def cost(self, size: Size) -> Cost:
        return Cost(size.passes(0.1))

    def fit(self, case: Case) -> Reader:
        graph, target = case.graph, case.target

        def read(at: Nodes) -> Tensor:
            messages = target.logits(target.baseline.lerp(case.beliefs, ALIKE))
            messages = target.narrow(messages.sub_(messages.mean(0)))
            return graph.gather(messages, at, graph.links)

        return read
