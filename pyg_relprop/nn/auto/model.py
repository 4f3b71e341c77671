"""The whole method: rounds of gathering evidence and mixing it, then a finish."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.feature_evidence import OWN, Description, feature_plan
from pyg_relprop.nn.auto.finishing import finish
from pyg_relprop.nn.auto.kinds import Beliefs, Plan
from pyg_relprop.nn.auto.link_evidence import link_plan
from pyg_relprop.nn.auto.mixing import Mix, fit_mix
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import Structure
from pyg_relprop.utils.torch_state import one_thread


class Trust(NamedTuple):
    evidence: str
    weight: float
    accuracy_alone: float
    source: str


@dataclass(frozen=True)
class Prediction:
    scores: Tensor
    trust: list[Trust]
    smoothing: int


def classify(
    graph: Structure,
    nodes: Description | None,
    runs: Runs,
    validation: Labels | None,
    is_small: bool,
) -> Prediction:
    """``validation`` has one column for each class of ``runs``."""
    plan = link_plan(graph)
    with one_thread(is_small):
        found = {kind.name: runs.unit(kind.compute(runs)) for kind in plan.first}
        links, link_errors = _follow(plan, found, graph, runs, validation)
    if nodes is None:
        return links
    plan = feature_plan(nodes, graph, plan)
    for kind in plan.first:
        if kind.name not in found:
            found[kind.name] = runs.unit(kind.compute(runs))
    with one_thread(is_small):
        both, errors = _follow(plan, found, graph, runs, validation)

    # Links alone stay a candidate, for nodes with features and for those without.
    judged = runs.held.index
    judged = torch.cat([judged, validation.index]) if validation else judged
    gains, has_features = link_errors - errors, nodes.described[judged]
    # Features that say nothing on their own may be noise, and need a clear lead.
    doubt = 1 - fit_mix({OWN: found[OWN]}, {OWN: 0}, graph.hubness, runs).belief
    margin = doubt * settings.CLEAR_LEAD * gains[has_features].norm()
    lead = gains[has_features].sum() - margin
    helped = torch.where(nodes.described, lead >= 0, gains[~has_features].sum() > 0)
    return _where(helped, both, links)


def _where(helped: Tensor, both: Prediction, links: Prediction) -> Prediction:
    share = float(helped.float().mean())
    alone = {row.evidence: (1 - share) * row.weight for row in links.trust}
    trust = [
        row._replace(weight=share * row.weight + alone.get(row.evidence, 0))
        for row in both.trust
    ]
    scores = both.scores.where(helped[:, None], links.scores)
    return Prediction(scores, trust, (both if share > 0.5 else links).smoothing)


def _follow(
    plan: Plan,
    first: Mapping[str, Tensor],
    graph: Structure,
    runs: Runs,
    validation: Labels | None,
) -> tuple[Prediction, Tensor]:
    """The best finished candidate of a plan, and its errors."""
    found, mix = gather(plan, first, graph, runs)
    priors = {kind.name: 1.0 for kind in plan.kinds if kind.steady}
    steady = fit_mix(
        {name: found[name] for name in priors}, priors, graph.hubness, runs
    )
    logits = [each.logits(found, graph.hubness) for each in (mix, steady)]
    alone = {name: _accuracy(runs.held_out(found[name]), runs) for name in found}
    del found  # Frees the memory for the finish.

    best = finish(graph, runs, logits[0], logits[1], mix.belief, validation)
    trust = []
    for kind in plan.kinds:
        weight = mix.weights[kind.name]
        weight += best.steady_share * (steady.weights.get(kind.name, 0) - weight)
        row = kind.name, mix.belief * weight, alone[kind.name], kind.source.value
        trust.append(Trust(*row))
    scores = best.sharpened(best.smoothed, runs).mean(1)
    return Prediction(scores, trust, best.steps), best.errors(runs, validation)


def gather(
    plan: Plan, first: Mapping[str, Tensor], graph: Structure, runs: Runs
) -> tuple[dict[str, Tensor], Mix]:
    """Adds the later kinds to the ``first``. Gives the last round's evidence and mix."""
    priors, found = {kind.name: kind.prior for kind in plan.kinds}, dict(first)
    for _ in range(settings.LATER_ROUNDS):
        mix = fit_mix(found, priors, graph.hubness, runs)
        believed = runs.clamp(runs.probabilities(mix.logits(found, graph.hubness)))
        beliefs = Beliefs(runs, runs.excess(believed), found)
        for kind in plan.later:
            found[kind.name] = runs.unit(kind.compute(beliefs))
    return found, fit_mix(found, priors, graph.hubness, runs)


def _accuracy(values: Tensor, runs: Runs) -> float:
    if runs.multilabel:
        right = (values > 0) == (runs.held_targets > 0.5)
        return float(right[runs.held.given].float().mean())
    return float((values.argmax(1) == runs.held.classes).float().mean())
