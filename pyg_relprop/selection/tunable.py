"""All that selection asks of a method."""

from collections.abc import Iterator, Sequence
from typing import Protocol, Self, TypeVar

from torch import Tensor

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.graphs.links import Links
from pyg_relprop.nn.base import Fold, Grid
from pyg_relprop.utils.errors import UnusableSetting

Prepared = TypeVar("Prepared")


class Tunable(Protocol[Prepared]):
    """A method at one setting. ``Prepared`` is its own view of the graph."""

    is_transductive: bool

    @classmethod
    def grid(cls, labels: Labels, ranks_nodes: bool) -> Grid:
        """The values to try. ``ranks_nodes``: the metric may compare across nodes."""

    @classmethod
    def prepare(cls, models: Sequence[Self], links: Links) -> Prepared:
        """The graph in a form that serves all of ``models``, on any labels."""

    @classmethod
    def rough_tol(cls, graph: Prepared) -> float | None:
        """A loose ``tol`` that shows hopeless settings, where that saves real time."""

    def score(self, labels: Labels, graph: Prepared) -> Tensor:
        """The scores of all nodes."""

    def count_parameters(self, labels: Labels) -> int:
        """How many numbers it fits."""

    @classmethod
    def sweep(
        cls, models: Sequence[Self], folds: Sequence[Fold], graph: Prepared
    ) -> Iterator[tuple[int, list[Tensor] | UnusableSetting]]:
        """Each model's position and its scores on each fold, in any order."""
