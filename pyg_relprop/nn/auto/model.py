"""The whole method: rounds of gathering evidence and mixing it, then a finish."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.nn.auto import evidence, settings
from pyg_relprop.nn.auto.evidence import NEARBY, Beliefs, Kind
from pyg_relprop.nn.auto.finishing import finish
from pyg_relprop.nn.auto.mixing import Mix, fit_mix
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import Structure


class Trust(NamedTuple):
    evidence: str
    weight: float
    accuracy_alone: float


@dataclass(frozen=True)
class Prediction:
    scores: Tensor
    trust: list[Trust]
    smoothing: int


def classify(graph: Structure, runs: Runs, validation: Labels | None) -> Prediction:
    """``validation`` has one column for each class of ``runs``."""
    found, mix = gather(graph, runs)
    walk = fit_mix({NEARBY: found[NEARBY]}, {NEARBY: 1}, graph.hubness, runs)
    mixed, walked = (each.logits(found, graph.hubness) for each in (mix, walk))
    alone = {name: _accuracy(runs.held_out(found[name]), runs) for name in found}
    del found  # Frees the memory for the finish.

    best = finish(graph, runs, mixed, walked, mix.belief, validation)
    weights = {name: (1 - best.walk_share) * mix.weights[name] for name in alone}
    weights[NEARBY] += best.walk_share * walk.weights[NEARBY]
    trust = [Trust(name, mix.belief * weights[name], alone[name]) for name in alone]
    return Prediction(best.sharpened(best.smoothed, runs).mean(1), trust, best.steps)


def gather(graph: Structure, runs: Runs) -> tuple[dict[str, Tensor], Mix]:
    """The evidence of the last round, by name, and its mix."""
    first, later = evidence.from_labels(graph), evidence.from_beliefs(graph)
    kinds: list[Kind] = [*first, *later]
    priors = {kind.name: kind.prior for kind in kinds}
    found = {kind.name: runs.unit(kind.compute(runs)) for kind in first}
    for _ in range(settings.LATER_ROUNDS):
        mix = fit_mix(found, priors, graph.hubness, runs)
        believed = runs.clamp(runs.probabilities(mix.logits(found, graph.hubness)))
        beliefs = Beliefs(runs, runs.excess(believed), found)
        for kind in later:
            found[kind.name] = runs.unit(kind.compute(beliefs))
    return found, fit_mix(found, priors, graph.hubness, runs)


def _accuracy(values: Tensor, runs: Runs) -> float:
    if runs.multilabel:
        right = (values > 0) == (runs.held_targets > 0.5)
        return float(right[runs.held.given].float().mean())
    return float((values.argmax(1) == runs.held.classes).float().mean())
