"""The weights that a stacker expects before it sees a label. With few labels, they decide."""

from collections.abc import Sequence

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Learner, Source

# Similarities of the features nearby that show a tie with the links, and homophily.
RELATED, ALIKE = 0.1, 0.5
# With scarce labels, the shares of their priors that are left to the features and to the
# long walk, if the features are unrelated to the links and if they are related.
OF_FEATURES, OF_WALK = (0.2, 0.6), (1.0, 0.33)
FEW_ENTRIES = 8  # Features with twice as many describe a node as a whole.
NEAR = 10  # With so few nodes a label, short walks reach them all.


def priors_of(learners: Sequence[Learner], inputs: Inputs) -> dict[str, float]:
    """Beside features, the links have to earn their weight, unless labels are scarce."""
    budget, scarcity, priors = inputs.budget, inputs.budget.scarcity, {}
    has_features = any(learner.uses_features for learner in learners)
    richness = _richness(inputs) if has_features and scarcity else 0
    related = richness and richness * relevance(inputs)
    of_features, of_walk = (a + related * (b - a) for a, b in (OF_FEATURES, OF_WALK))

    def agreement() -> float:
        return inputs.graph.spectrum.agreement if budget.affords_spectrum else 0

    for learner in learners:
        if learner.name == "self-training":  # Clear communities tell what it would.
            alike = _clamped(sum(inputs.description.similarities) / ALIKE)
            share = scarcity**2 * richness * alike * (1 - agreement() ** 2)
        elif learner.source is not Source.LINKS:
            share = 1 - scarcity**2 * (1 - of_features) * learner.uses_features
        elif has_features:
            share = scarcity * (of_walk if learner.keeps_scale else 1 - related)
        elif learner.keeps_scale:
            apart = _clamped(budget.predicted / (NEAR * max(budget.labels, 1)) - 1)
            share = max(scarcity * apart, budget.remote_share)
        else:  # What the links are expected to tell comes from the spectrum.
            share = budget.affords_spectrum
        if learner.homophily and share:
            share *= _clamped(learner.homophily * agreement())
        priors[learner.name] = float(learner.prior * share)
    return priors


def relevance(inputs: Inputs) -> float:
    """From 0 to 1, how surely the features and the links have a common cause."""
    near, far = inputs.description.similarities
    return _clamped((abs(near) + far) / RELATED)


def _richness(inputs: Inputs) -> float:
    """From 0 for a few attributes, to 1 for a text or an embedding.

    Linked nodes share attributes such as a dormitory, whether or not those tell the class.
    """
    return _clamped(inputs.description.entries / FEW_ENTRIES - 1)


def _clamped(share: float) -> float:
    return min(max(share, 0), 1)
