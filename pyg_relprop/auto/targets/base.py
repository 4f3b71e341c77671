"""The interface of a target: an encoding, a link function, a loss and its derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

from torch import Tensor

from pyg_relprop.core.labels import Labels


class Truth(NamedTuple):
    """Labels as ``[nodes, columns]``. Entries that are not ``given`` hold the baseline."""

    rows: Tensor
    given: Tensor

    def subset(self, part: Tensor) -> "Truth":
        return Truth(self.rows[part], self.given[part])

    def precise(self) -> "Truth":
        """For fits in float64, on the CPU."""
        return Truth(self.rows.cpu().double(), self.given.cpu())


class Derivatives(NamedTuple):
    """Of each node's loss by its logits, as ``[nodes, columns]``.

    The Hessian is ``diag(curvature)``, less the outer square of ``coupling``.
    """

    gradient: Tensor
    curvature: Tensor
    coupling: Tensor


@dataclass(frozen=True)
class Target(ABC):
    """Fitted to the training labels alone. The last dimension of all values is the columns.

    Attributes:
        columns: The columns of the scores that are predicted. The others are 0.
        baseline: The prediction of a model that knows nothing of a node.
        counts: How many labels each column has.
        unreached: The scores of a node that neither a label nor a feature can reach.
        rarity_power: The same surplus of votes says more of a rare class.
    """

    is_numeric: ClassVar[bool] = False
    are_independent: ClassVar[bool] = True  # The columns. Classes exclude each other.

    columns: Tensor
    baseline: Tensor
    counts: Tensor
    unreached: Tensor
    rarity_power: float = field(default=0.3, kw_only=True)

    @abstractmethod
    def encode(self, labels: Labels) -> Truth:
        """In float32: base learners are rough, so more digits would only cost time."""

    @abstractmethod
    def predictions(self, logits: Tensor) -> Tensor: ...

    @abstractmethod
    def logits(self, predictions: Tensor, floor: float = 0.0) -> Tensor:
        """The inverse of :meth:`predictions`, after adding a relative ``floor`` to each."""

    @abstractmethod
    def losses(self, logits: Tensor, truth: Truth) -> Tensor:
        """The negative log-likelihood of each node."""

    @abstractmethod
    def derivatives(self, logits: Tensor, truth: Truth) -> Derivatives: ...

    @abstractmethod
    def score_alone(self, outputs: Tensor, truth: Truth) -> float:
        """Of one learner's centred outputs, which are higher for likelier."""

    @property
    @abstractmethod
    def sensitivity(self) -> Tensor:
        """By how much the baseline moves for each unit that a logit rises above the rest."""

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def is_constant(self) -> bool:
        """Whether the labels leave nothing to learn."""
        return False

    def log_odds(self, predictions: Tensor, floor: float = 0.0) -> Tensor:
        """By how much their logits exceed the baseline's."""
        return self.logits(predictions, floor).sub_(self.logits(self.baseline, floor))

    def sharpened(self, predictions: Tensor, inverse_temperature: float) -> Tensor:
        """At 0 they are the baseline."""
        if inverse_temperature == 1:
            return predictions
        logits = self.log_odds(predictions).mul_(inverse_temperature)
        return self.predictions(logits.add_(self.logits(self.baseline)))

    def errors(self, predictions: Tensor, truth: Truth) -> Tensor:
        """One for each node. Their sum ranks the finished candidates."""
        return ((predictions - truth.rows).square() * truth.given).sum(1)

    def decode(self, predictions: Tensor) -> Tensor:
        """In the units of the labels."""
        return predictions

    def with_errors(self, predictions: Tensor, truth: Truth) -> Self:
        """Ready to decode the predictions of a model with these out-of-fold ones."""
        return self

    def emphasised(self, centred: Tensor) -> Tensor:
        """Centred predictions as they are spread: rare columns count more. In place."""
        return self.narrow(centred.mul_((self.counts + 1) ** -self.rarity_power))

    def stabilised(self, predictions: Tensor) -> Tensor:
        """With about equal variance: the root of a probability, so that a small one counts."""
        return predictions if self.is_numeric else predictions.sqrt()

    def narrow(self, centred: Tensor) -> Tensor:
        """Leaves out a column that follows from the others."""
        return centred

    def widen(self, narrowed: Tensor) -> Tensor:
        return narrowed

    def pool(self, squares: Tensor) -> Tensor:
        """Averages over the columns that must share a scale."""
        return squares
