"""What a kind of evidence is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, TypeVar

from torch import Tensor

from pyg_relprop.nn.auto.runs import Runs

Input = TypeVar("Input")


class Source(StrEnum):
    FEATURES = "features"
    NEIGHBOURS = "neighbours' features"
    LINKS = "links"


@dataclass(frozen=True)
class Kind(Generic[Input]):
    """``compute`` gives ``[nodes, runs, classes]``, higher for likelier.

    ``prior`` is the weight that is expected before any label is seen. The ``steady``
    kinds make up a second mix, which is too small for few labels to overfit.
    """

    name: str
    prior: float
    compute: Callable[[Input], Tensor]
    source: Source = Source.LINKS
    steady: bool = False


@dataclass(frozen=True)
class Beliefs:
    """``values`` are the excess of the last round's predictions, or of known labels."""

    runs: Runs
    values: Tensor
    evidence: Mapping[str, Tensor]


@dataclass(frozen=True)
class Plan:
    """The kinds that are computed once, and those that each later round renews."""

    first: list[Kind[Runs]]
    later: list[Kind[Beliefs]]

    @property
    def kinds(self) -> list[Kind]:
        return [*self.first, *self.later]
