"""The base learners of the stack. A new one is one class and one line here."""

from collections.abc import Sequence

from pyg_relprop.auto.budget import GATED_WORK, ROUNDS, Budget
from pyg_relprop.auto.learners.all_labels import AllLabels
from pyg_relprop.auto.learners.base import GatedLearner, Learner, Need
from pyg_relprop.auto.learners.feature_models import (
    BaseModel,
    Degrees,
    FeaturesAround,
    LinearFeatures,
    LinearSmoothed,
    OwnFeatures,
    SmoothedFeatures,
)
from pyg_relprop.auto.learners.label_spreading import (
    NearbyLabels,
    Role,
    SharedNeighbours,
    WeakPatterns,
)
from pyg_relprop.auto.learners.prediction_models import InContext, LinkPattern
from pyg_relprop.auto.learners.prediction_spreading import (
    ExpectedByNeighbours,
    LikeliestAround,
    LikeNeighbours,
    LookAlikes,
    LookAlikesNearby,
    NearbyResiduals,
    TwoStepsAway,
    UnlikeNeighbours,
)
from pyg_relprop.auto.learners.trees import Trees
from pyg_relprop.auto.situations import Situation

LEARNERS: tuple[Learner, ...] = (
    # Models on features.
    OwnFeatures("own features", prior=0.2),
    LinearFeatures("linear features", landmarks=0, most_labels=10**9),
    FeaturesAround("features around", prior=0.3, weights=(1, 1, 1, 0.25)),
    SmoothedFeatures("smoothed features", prior=0.5, is_steady=True),
    LinearSmoothed("linear smoothed", prior=0.5, landmarks=0),
    # Labels, spread.
    NearbyLabels("nearby labels", prior=1, is_steady=True),
    SharedNeighbours(
        "shared neighbours", prior=0.15, strength=0.7, self_weight=2, power=0.35
    ),
    SharedNeighbours("shared targets", side=1),
    SharedNeighbours("shared sources", side=2),
    WeakPatterns("weak patterns", prior=0.2, strength=1.5, steps=12),
    Role(
        "role",
        prior=0.1,
        landmarks=256,
        gamma=0.75,
        strengths=(0.5,),
        most_labels=200_000,
    ),
    # Predictions, spread.
    LikeNeighbours("like the neighbours"),
    LikeliestAround("likeliest around"),
    UnlikeNeighbours("unlike the neighbours", prior=1),
    TwoStepsAway("two steps away", prior=0.2),
    LookAlikes("look-alikes", prior=0.2),
    LookAlikesNearby("look-alikes nearby", prior=0.3, is_steady=True),
    ExpectedByNeighbours("expected by neighbours"),
    NearbyResiduals("nearby residuals", reads=("features around", "own features")),
    # Models on predictions.
    LinkPattern("link pattern", reads=("shared neighbours",)),
    # The gated learners, in the order of their turns.
    AllLabels("all labels"),
    InContext("in context", reads=("own features", "features around")),
    Trees("trees"),
)
# It joins the stack without labels. Elsewhere "role" says more.
DEGREES = Degrees("degrees", prior=0.1, landmarks=32, most_labels=4000)
# It joins where the folds hide blocks, since far from its landmarks a kernel says nothing.
# On a large graph it stands in for the kernels until the rounds are over.
LINEAR_AROUND = FeaturesAround(
    "linear around", prior=0.3, is_steady=True, landmarks=0, weights=(1, 1, 1, 0.25)
)
BASE = BaseModel("base", prior=0.3, is_steady=True)


def learners_for(
    situation: str, needs_linear: bool, learners: Sequence[Learner]
) -> Sequence[Learner]:
    if situation == Situation.WITHOUT_LINKS:
        alone = OwnFeatures | AllLabels | Trees | BaseModel
        usable = (own for own in learners if not isinstance(own, LinearSmoothed))
        return [own for own in usable if isinstance(own, alone)]
    learners = [*learners, LINEAR_AROUND] if needs_linear else learners
    if situation == Situation.WITHOUT_LABELS:
        # Such a graph may be small, and must get the same scores in any batch.
        lacking = Need.LABELS | Need.MANY_NODES
        return [DEGREES, *(own for own in learners if not own.needs & lacking)]
    return learners


def is_affordable(learner: Learner, budget: Budget) -> bool:
    lacking = Need.NOTHING if budget.affords_spectrum else Need.SPECTRUM
    lacking |= Need.NOTHING if budget.keeps_all_columns else Need.ALL_SCORES
    most = budget.allowance / (ROUNDS if learner.is_renewed else 1)
    most = GATED_WORK if isinstance(learner, GatedLearner) else most
    is_possible = learner.applies(budget) and not learner.needs & lacking
    return is_possible and learner.cost(budget) <= most
