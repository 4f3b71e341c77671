"""What a base learner is."""

from abc import ABC, abstractmethod
from enum import Flag, StrEnum, auto
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import FitInputs, Inputs
from pyg_relprop.auto.structure import Structure
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.utils.records import record


class Need(Flag):
    """What a graph must offer, beside its links, for a fitted learner to predict there."""

    NOTHING = 0
    FEATURES = auto()
    LABELS = auto()
    PREDICTIONS = auto()
    MANY_NODES = auto()  # It learns from all nodes, so each has a say at every other.
    SPECTRUM = auto()  # The graph's leading eigenvectors.
    ALL_SCORES = auto()  # Room for an array with every column of every node.


EVERY_PREDICTION = Need.PREDICTIONS | Need.ALL_SCORES


class Source(StrEnum):
    """What ``explain`` credits a learner to."""

    FEATURES = "features"
    NEIGHBOURS = "neighbours' features"
    LINKS = "links"
    BASE = "base"

    @property
    def uses_features(self) -> bool:
        return self in (Source.FEATURES, Source.NEIGHBOURS)


@record
class State:
    """What a learner has learned. It holds nothing that grows with the graph."""

    def merged(self) -> Self:
        """For predictions with a single fold: the mean of the folds' models."""
        return self


class Fit(NamedTuple):
    """``out_of_fold`` is ``[held, columns]``, from a learner whose state has seen the
    held labels. It stands in for what ``predict`` says of them."""

    state: State
    out_of_fold: Tensor | None = None


@record
class Learner(ABC):
    """A way to guess a node's label without seeing it. Its fields are its settings.

    Attributes:
        prior: The weight in the stack that is expected before any label is seen.
        is_steady: It is part of a second stacker, too small for few labels to overfit.
    """

    needs: ClassVar[Need]
    source: ClassVar[Source] = Source.LINKS
    # It cross-fits on all labels by itself, so hiding a block costs its state nothing.
    sees_hidden_labels: ClassVar[bool] = False

    name: str
    prior: float = 0.0
    is_steady: bool = False

    @property
    def is_renewed(self) -> bool:
        """Whether each later round fits it anew."""
        return Need.PREDICTIONS in self.needs

    @property
    def is_label_free(self) -> bool:
        return not self.needs & (Need.LABELS | Need.PREDICTIONS)

    @property
    def is_kernel(self) -> bool:
        """Whether it compares the features of every node with a thousand landmarks or more."""
        return False

    def applies(self, budget: Budget) -> bool:
        return Need.FEATURES not in self.needs or budget.features > 0

    def is_deferred(self, budget: Budget) -> bool:
        """Whether it is too slow to predict all nodes before the rounds show what they lack."""
        return False

    def expected_weight(self, graph: Structure) -> float:
        return self.prior

    @abstractmethod
    def cost(self, budget: Budget) -> float:
        """The work of :meth:`fit`, and of predicting a few thousand nodes."""

    def fit(self, inputs: FitInputs) -> Fit:
        """For all folds at once."""
        return Fit(State())

    @abstractmethod
    def predict(self, state: Any, inputs: Inputs, nodes: Nodes) -> Tensor:
        """A new ``[nodes, folds, columns]``, centred and higher for likelier, on any
        graph. The target may have narrowed the columns."""


@record
class GatedLearner(Learner):
    """An expensive learner, fitted if a quick test predicts a gain.

    Its turn comes after the rounds that spread predictions, unless it ``precedes_rounds``.
    """

    precedes_rounds: ClassVar[bool] = False

    @abstractmethod
    def is_promising(self, inputs: FitInputs) -> bool:
        """Whether it could explain a part of ``inputs.residuals``."""
