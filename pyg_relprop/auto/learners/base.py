"""What a base learner is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, StrEnum, auto
from typing import ClassVar, NamedTuple, TypeAlias

from torch import Tensor

from pyg_relprop.auto.budget import Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.core.nodes import Nodes

# Gives a new ``[nodes, folds, columns]``, centred and higher for likelier. The target may
# have narrowed the columns. The function holds the work that its calls share.
Predict: TypeAlias = Callable[[Nodes], Tensor]


class Need(Flag):
    """What a learner reads."""

    LINKS = auto()
    FEATURES = auto()
    LABELS = auto()
    PREDICTIONS = auto()
    BASE = auto()  # The outputs of the user's own model.
    MANY_NODES = auto()  # It learns from all nodes, so each has a say at every other.
    SPECTRUM = auto()  # The graph's leading eigenvectors.
    ALL_SCORES = auto()  # An array with every column of every node.
    LANDMARKS = auto()  # The distances of every node to a thousand others or more.


FEATURES_AROUND = Need.FEATURES | Need.LINKS
EVERY_PREDICTION = Need.PREDICTIONS | Need.ALL_SCORES


class Source(StrEnum):
    """What ``explain`` credits a learner to."""

    FEATURES = "features"
    NEIGHBOURS = "neighbours' features"
    LINKS = "links"
    BASE = "base"


class Fit(NamedTuple):
    """``predict`` serves the folds of the fit, and the fitted ``learner`` a single fold.

    ``out_of_fold`` stands in for what it says of held-out nodes whose labels it has seen.
    """

    learner: "Learner"
    predict: Predict
    out_of_fold: Tensor | None = None


@dataclass(frozen=True)
class Learner(ABC):
    """A way to guess a node's label without seeing it. Its fields are its settings, and
    what a fit has learned. They hold nothing that grows with the graph.

    Attributes:
        prior: The weight in the stack that is expected before any label is seen.
        homophily: Unless 0, the prior holds as far as this times the links' agreement is 1.
        is_steady: It is part of a second stacker, too small for few labels to overfit.
        scale: Gives its output a mean square of 1, so that the stacker's priors suit it.
            It is 1 if it ``keeps_scale``, since the size of its output says what it knows.
    """

    # It is expensive, and is fitted only if it ``is_promising``.
    is_gated: ClassVar[bool] = False
    # It cross-fits on all labels by itself, so hiding a block costs it nothing.
    is_cross_fitted: ClassVar[bool] = False

    name: str
    prior: float = 0.0
    homophily: float = 0.0
    is_steady: bool = False
    keeps_scale: bool = False
    scale: Tensor | None = None

    @property
    @abstractmethod
    def needs(self) -> Need: ...

    @property
    def source(self) -> Source:
        if Need.FEATURES in self.needs:
            return Source.NEIGHBOURS if Need.LINKS in self.needs else Source.FEATURES
        return Source.BASE if Need.BASE in self.needs else Source.LINKS

    @property
    def uses_features(self) -> bool:
        return self.source in (Source.FEATURES, Source.NEIGHBOURS)

    @property
    def is_renewed(self) -> bool:
        """Whether each later round fits it anew."""
        return Need.PREDICTIONS in self.needs

    @property
    def is_label_free(self) -> bool:
        return not self.needs & (Need.LABELS | Need.PREDICTIONS)

    def cost(self, budget: Budget) -> float:
        """The work of :meth:`fit` and of a screening sample, if a budget might refuse it."""
        return 0

    def is_promising(self, inputs: Inputs) -> bool:
        """Whether it could explain a part of the last round's residuals."""
        return True

    def fit(self, inputs: Inputs) -> Fit:
        """For all folds at once."""
        return Fit(self, self.predictor(inputs))

    @abstractmethod
    def predictor(self, inputs: Inputs) -> Predict:
        """For any graph."""
