"""The Gaussian kernel on features after a walk with restarts, as in APPNP."""

from pyg_relprop.auto.evidence.base import Source
from pyg_relprop.auto.evidence.own_features import OwnFeatures
from pyg_relprop.auto.features.description import Description
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure
from pyg_relprop.auto.views import Points

RESTART, STEPS = 0.1, 10


class SmoothedFeatures(OwnFeatures):
    name, source, is_steady = "smoothed features", Source.NEIGHBOURS, True

    def prior(self, graph: Structure) -> float:
        return 0.5

    def cost(self, size: Size) -> Cost:
        work = super().cost(size).work + size.passes(STEPS, width=size.features)
        return Cost(work, 4 * size.classified * size.features)

    def points(self, features: Description) -> Points:
        graph = features.graph
        rows = graph.smooth(features.points, graph.classified, RESTART, STEPS)
        return features.levelled(lambda nodes: nodes.of_classified(rows))
