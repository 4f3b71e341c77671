"""Ridge regression with a Gaussian kernel on a node's features."""

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader, Source
from pyg_relprop.auto.features.description import Description
from pyg_relprop.auto.ridge import view_ridge
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure
from pyg_relprop.auto.views import GaussianView, Points

LANDMARKS, SHARPNESS = 1024, 0.5  # The kernel is exact while every label is a landmark.
RIDGES = tuple(10 ** (step / 2) for step in range(-4, 6))
MOST_LABELS = 32 * LANDMARKS  # More would hardly change the coefficients.


class OwnFeatures(Kind):
    name, source = "own features", Source.FEATURES

    def prior(self, graph: Structure) -> float:
        return 0.2

    def cost(self, size: Size) -> Cost:
        return Cost(size.dense(min(size.labels, MOST_LABELS) * 2 * LANDMARKS**2))

    def points(self, features: Description) -> Points:
        return features.own

    def fit(self, case: Case) -> Reader:
        points = self.points(case.features)
        view = GaussianView(points, case.labelled, LANDMARKS, SHARPNESS)
        return view_ridge(view, case, RIDGES, MOST_LABELS)
