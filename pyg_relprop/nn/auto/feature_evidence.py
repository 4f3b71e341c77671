"""The kinds of evidence that come from node features."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.inputs.features import Features
from pyg_relprop.linalg.dense import eigh, inner
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.embedding import embed
from pyg_relprop.nn.auto.kinds import Beliefs, Kind, Plan, Source
from pyg_relprop.nn.auto.ridge import view_ridge
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import Structure
from pyg_relprop.nn.auto.views import GaussianView, side_by_side
from pyg_relprop.utils.keeping import kept

OWN = "own features"


class Description:
    """What depends on the features and links alone. All splits share it."""

    def __init__(self, points: Tensor, described: Tensor, graph: Structure) -> None:
        self.described = described
        own = _level(points)
        means = [graph.mean(points, side) for side in graph.sides]
        self.own = side_by_side(own)
        self.smoothed = side_by_side(
            _level(graph.smooth(points, settings.FAR_RESTART, settings.FAR_STEPS))
        )
        self.around = side_by_side(
            own, torch.cat(means, dim=1), graph.mean(means[0]), graph.roles.points
        )
        # Ridge regression over all nodes, as a projection. The last column is constant.
        squares, axes = eigh(inner(self.own, self.own))
        scale = (squares + settings.PROJECTION_RIDGE * len(own)).rsqrt()
        constant = own.new_full((len(own), 1), len(own) ** -0.5)
        self.basis = torch.cat([self.own @ (axes * scale).to(own), constant], dim=1)
        self.leverage = self.basis.square().sum(1)[:, None, None]

    def explain(self, values: Tensor) -> Tensor:
        """The part of ``values`` that a node's own features predict."""
        return (self.basis @ (self.basis.T @ values.flatten(1))).view(values.shape)


@kept
def describe(features: Features, graph: Structure) -> Description | None:
    """``None`` if the features do not tell any nodes apart."""
    points, described = (part.to(graph.degrees.device) for part in embed(features))
    return Description(points, described, graph) if points.size(1) else None


def feature_plan(nodes: Description, graph: Structure, links: Plan) -> Plan:
    """Beside features, the links start without weight and have to earn it."""
    own, near = Source.FEATURES, Source.NEIGHBOURS

    def regress(points: Tensor) -> Callable[[Runs], Tensor]:
        return partial(gaussian_ridge, points)

    first = [
        Kind(OWN, 0.2, regress(nodes.own), own),
        Kind("smoothed features", 0.5, regress(nodes.smoothed), near, steady=True),
        Kind("features around", 0.3, regress(nodes.around), near),
    ]
    later = [
        Kind("look-alikes", 0.2, partial(look_alikes, nodes), own),
        Kind(
            "look-alikes nearby",
            0.3,
            partial(look_alikes_nearby, nodes, graph),
            near,
            steady=True,
        ),
        Kind(
            "expected by neighbours",
            0,
            partial(expected_by_neighbours, nodes, graph),
            near,
        ),
    ]
    return Plan(
        first + [replace(kind, prior=0, steady=False) for kind in links.first],
        later + [replace(kind, prior=0) for kind in links.later],
    )


def gaussian_ridge(points: Tensor, runs: Runs) -> Tensor:
    """Kernel ridge regression, which is exact while every label is a landmark."""
    view = GaussianView(
        points,
        runs.labels.index,
        settings.FEATURE_LANDMARKS,
        settings.FEATURE_SHARPNESS,
    )
    return view_ridge(view, runs, settings.FEATURE_RIDGES)


def look_alikes(nodes: Description, beliefs: Beliefs) -> Tensor:
    """What is believed of other nodes with such features, labelled or not."""
    return nodes.explain(beliefs.values).addcmul_(
        nodes.leverage, beliefs.values, value=-1
    )


def look_alikes_nearby(
    nodes: Description, graph: Structure, beliefs: Beliefs
) -> Tensor:
    alike = look_alikes(nodes, beliefs)
    return graph.smooth(alike, settings.NEAR_RESTART, settings.NEAR_STEPS)


def expected_by_neighbours(
    nodes: Description, graph: Structure, beliefs: Beliefs
) -> Tensor:
    """A node's features predict the classes around it, with some variance.

    What its other neighbours leave unexplained is a message to this one.
    """
    around = graph.mean(beliefs.values)
    missed = nodes.explain(around).sub_(around)
    variance = nodes.explain(missed.square().mean(2, keepdim=True)).clamp_(min=0)
    variance += settings.LEAST_VARIANCE * variance.mean() + 1e-20
    degree = graph.links.degree(around.dtype)[..., None]
    own_share = graph.mean(1 / (variance * degree).clamp(min=1e-20))
    return graph.mean(missed / variance).addcmul_(beliefs.values, own_share)


def _level(points: Tensor) -> Tensor:
    """Brings rows near one length, and keeps their order along a single column."""
    squares = points.square().sum(1, keepdim=True)
    return points * (squares + settings.LEVELLING * squares.mean() + 1e-20).rsqrt()
