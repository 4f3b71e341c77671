"""The base learners of the stack, with their constants, and where each is tried."""

from collections.abc import Sequence

from pyg_relprop.auto.budget import GATED_WORK, MANY_LABELS, ROUNDS, Budget
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.all_labels import AllLabels
from pyg_relprop.auto.learners.base import Learner, Need
from pyg_relprop.auto.learners.feature_ridge import FEW_FEATURES, FeatureRidge
from pyg_relprop.auto.learners.label_spreading import (
    GraphKernelRidge,
    LabelWalk,
    TwoStep,
)
from pyg_relprop.auto.learners.local_ridge import LocalRidge
from pyg_relprop.auto.learners.prediction_ridge import InContext, LinkPattern
from pyg_relprop.auto.learners.spreading import Spreading
from pyg_relprop.auto.learners.trees import Trees
from pyg_relprop.preprocessing.tables import NARROW

_AROUND = {"own": 1, "near": 1, "far": 1, "degrees": 0.25}
_SMOOTHED, _ROLE = {"smoothed": 1.0}, {"degrees": 1.0, "position": 1.0}
_ON_FEATURES = "own features", "features around"
_RIDGE = {"strength": 0.003, "short_rows": FeatureRidge.short_rows}
# With fewer labels, the kernels' exact solves do better than stochastic gradients.
_LABELS_FOR_STAGES = 6000

LEARNERS: tuple[Learner, ...] = (
    # Models on features and degrees.
    FeatureRidge("degrees", 0.1, parts={"degrees": 1}, landmarks=32, most_labels=4000),
    FeatureRidge("own features", 0.2),
    FeatureRidge("linear features", landmarks=0, is_discriminant=True),
    FeatureRidge("features around", 0.3, parts=_AROUND),
    FeatureRidge("linear around", 0.3, is_steady=True, parts=_AROUND, landmarks=0),
    FeatureRidge("smoothed features", 0.5, is_steady=True, parts=_SMOOTHED),
    FeatureRidge(
        "linear smoothed", 0.5, parts=_SMOOTHED, landmarks=0, is_discriminant=True
    ),
    Spreading("base", 0.3, is_steady=True, operator="base", constants={"floor": 0.01}),
    # Labels, spread.
    LabelWalk("nearby labels", 1, homophily=3, is_steady=True),
    LabelWalk(
        "distant labels",
        3,
        keeps_scale=True,
        lengths=(40,),
        stride=4,
        caution=1e-4,
        floor=0.1,
    ),
    GraphKernelRidge(
        "shared neighbours", 0.15, strength=0.7, self_weight=2, power=0.35
    ),
    GraphKernelRidge("shared targets", side=1),
    GraphKernelRidge("shared sources", side=2),
    GraphKernelRidge("weak patterns", 0.2, strength=1.5, steps=12, is_squared=True),
    FeatureRidge(
        "role",
        0.1,
        parts=_ROLE,
        landmarks=256,
        gamma=0.75,
        strengths=(0.5,),
        most_labels=200_000,
    ),
    # Predictions, spread.
    Spreading("like the neighbours", operator="odds", constants={"alike": 0.2}),
    Spreading("unlike the neighbours", 1, homophily=-1, operator="opposite"),
    Spreading("two steps away", 0.2, operator="cosine"),
    Spreading("look-alikes", 0.2, operator="projection", constants=_RIDGE),
    Spreading(
        "look-alikes nearby",
        0.3,
        is_steady=True,
        operator="smoothed projection",
        constants=_RIDGE | {"restart": 0.2, "steps": 5},
    ),
    Spreading(
        "expected by neighbours",
        operator="unexplained",
        constants=_RIDGE | {"least_variance": 0.2},
    ),
    Spreading(
        "nearby residuals",
        operator="residuals",
        constants={"reads": _ON_FEATURES[::-1], "steps": 4, "caution": 0.2, "gain": 2},
    ),
    Spreading(
        "self-training",
        3,
        is_steady=True,
        operator="pseudo-labels",
        constants=_RIDGE | {"strength": 0.2, "share": 0.6, "restart": 0.1, "steps": 10},
    ),
    # Models on predictions.
    LinkPattern("link pattern", reads=("shared neighbours",)),
    # The gated learners, in the order of their turns.
    AllLabels("all labels"),
    LocalRidge("local features"),
    LocalRidge("local context", corrects="all labels", is_log_odds=True, context=0.2),
    InContext("in context", reads=_ON_FEATURES),
    Trees("own trees", reads_neighbours=False, most_separate=0, margin=0),
    Trees("trees"),
)
TWO_STEP = TwoStep("two-step", 1)  # A finished candidate by itself.


def usable(
    learners: Sequence[Learner], inputs: Inputs, has_links: bool
) -> list[Learner]:
    """Those that suit the ``inputs``, and that the budget affords."""
    budget, labels = inputs.budget, inputs.labels
    is_offered = {
        Need.FEATURES: budget.features > 0,
        Need.BASE: inputs.description.base is not None,
        Need.LABELS: labels.are_spread,
        Need.PREDICTIONS: has_links,
        # A graph without labels may be small, and must get the same scores in any batch.
        Need.MANY_NODES: labels.are_spread,
        Need.SPECTRUM: budget.affords_spectrum,
        Need.ALL_SCORES: budget.keeps_all_columns,
    }
    has_many, is_numeric = budget.labels >= MANY_LABELS, inputs.target.is_numeric
    is_exact = budget.labels <= FeatureRidge.landmarks and budget.affords_kernels
    adds_something = {
        "degrees": not labels.are_spread,  # Elsewhere "role" says more.
        "linear features": not is_exact
        or is_numeric
        or budget.features <= FEW_FEATURES,
        # A kernel says nothing far from its landmarks, or before its turn.
        "linear around": labels.folds.in_blocks or not budget.affords_kernels,
        "linear smoothed": not budget.keeps_all_columns,
        "distant labels": budget.scarcity > 0 and budget.graph_cost_share < 1,
        "self-training": budget.scarcity > 0,
        "shared targets": budget.sides > 1,
        "shared sources": budget.sides > 1,
        "like the neighbours": has_many or not budget.keeps_all_columns,
        "nearby residuals": is_numeric,
        "in context": has_many and budget.predicted == budget.nodes,
        # The summaries of few columns outnumber them, and drown them if links say little.
        "own trees": has_links and budget.features <= NARROW,
        "local features": budget.labels >= _LABELS_FOR_STAGES,
        "all labels": budget.labels >= _LABELS_FOR_STAGES,
    }

    def is_usable(learner: Learner) -> bool:
        most = budget.allowance / (ROUNDS if learner.is_renewed else 1)
        return (
            all(is_offered.get(need, True) for need in learner.needs)
            # The gated learners read a node's own features too.
            and (has_links or learner.is_gated or Need.LINKS not in learner.needs)
            and adds_something.get(learner.name, True)
            and learner.cost(budget) <= (GATED_WORK if learner.is_gated else most)
        )

    return list(filter(is_usable, learners))


def is_deferred(learner: Learner, budget: Budget) -> bool:
    """Whether it is too slow to predict all nodes before the rounds show what they lack."""
    if isinstance(learner, GraphKernelRidge):
        return not budget.keeps_all_columns
    is_kernel = Need.LANDMARKS in learner.needs and not learner.is_gated
    return is_kernel and not budget.affords_kernels
