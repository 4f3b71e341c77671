"""A Gaussian kernel on degrees and spectral position."""

from functools import partial

from pyg_relprop.auto.case import Case
from pyg_relprop.auto.evidence.base import Kind, Reader
from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.ridge import view_ridge
from pyg_relprop.auto.size import Cost, Size
from pyg_relprop.auto.structure import Structure
from pyg_relprop.auto.views import GaussianView
from pyg_relprop.utils.keeping import kept

# The points have a mean squared distance of 2.
LANDMARKS, SHARPNESS, RIDGE = 256, 0.75, 0.5
MOST_LABELS = 200_000


class Role(Kind):
    name = "role"

    def prior(self, graph: Structure) -> float:
        return 0.1

    def cost(self, size: Size) -> Cost:
        return Cost(size.dense(min(size.labels, MOST_LABELS) * 2 * LANDMARKS**2))

    def fit(self, case: Case) -> Reader:
        return view_ridge(_view(case.graph), case, [RIDGE], MOST_LABELS)


@kept
def _view(graph: Structure) -> GaussianView:
    points = partial(Nodes.of_classified, values=graph.roles)
    return GaussianView(points, graph.classified, LANDMARKS, SHARPNESS)
