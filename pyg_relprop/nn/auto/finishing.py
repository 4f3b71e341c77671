"""Chooses among a fixed list of finished candidates.

This is the only use of validation labels. They rank, and nothing is fitted to them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.mixing import held_truth
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.structure import Structure


@dataclass(frozen=True)
class Candidate:
    """A blend with the long walk, smoothed over some ``steps`` and sharpened again."""

    walk_share: float
    steps: int
    smoothed: Tensor
    sharpness: float

    def sharpened(self, rows: Tensor, runs: Runs) -> Tensor:
        """The final probabilities for some ``rows`` of ``smoothed``."""
        if self.sharpness == 1:
            return rows
        base = runs.logits(runs.frequencies)
        return runs.probabilities(base.lerp(runs.logits(rows), self.sharpness))

    def error(self, runs: Runs, validation: Labels | None) -> float:
        """On the held-out training labels and the validation labels together."""
        found, truth = (
            self.sharpened(runs.held_out(self.smoothed), runs),
            runs.held.target,
        )
        if validation:
            rows = self.sharpened(self.smoothed[validation.index], runs).mean(1)
            found, truth = (
                torch.cat([found, rows]),
                torch.cat([truth, validation.target]),
            )
        squared = (found - truth).square().nansum() / max(len(truth), 1)
        if runs.multilabel:  # Rare tasks are ranked, not decided.
            return float(squared)
        # Mistakes are what counts, but on few labels the squared error is less noisy.
        doubt = settings.FEW_LABELS / (settings.FEW_LABELS + len(truth))
        right = truth.gather(1, found.argmax(1, keepdim=True)).mean().nan_to_num()
        return float(doubt * squared - right)


def finish(
    graph: Structure,
    runs: Runs,
    mixed: Tensor,
    walked: Tensor,
    belief: float,
    validation: Labels | None,
) -> Candidate:
    """``mixed`` and ``walked`` are logits. The first of equal candidates wins.

    Without ``belief``, every candidate falls back to the class frequencies.
    """
    count = len(runs.held) + (len(validation) if validation else 0)
    noise = settings.HOPELESS / max(count, 1) ** 0.5
    best, least = None, math.inf
    for share in settings.WALK_SHARES:
        for candidate in _smoothings(graph, runs, mixed.lerp(walked, share), share):
            candidate = replace(candidate, sharpness=belief * candidate.sharpness)
            error = candidate.error(runs, validation)
            if best is None or error < least:
                best, least = candidate, error
            elif error > least + noise:
                break
    assert best is not None
    return best


def _smoothings(
    graph: Structure, runs: Runs, logits: Tensor, share: float
) -> Iterator[Candidate]:
    believed = runs.clamp(runs.probabilities(logits))
    yield Candidate(share, 0, believed, 1)
    start = runs.with_mass(believed, torch.ones_like(believed[..., :1]))
    lengths = settings.SMOOTHING_STEPS
    for steps, sums in zip(lengths, graph.walks(start, lengths), strict=True):
        smoothed = torch.div(*runs.split_mass(sums.add_(start)))
        yield Candidate(share, steps, smoothed, _sharpness(smoothed, runs))


def _sharpness(smoothed: Tensor, runs: Runs) -> float:
    """Smoothing blurs confidence. Held-out training labels say how much."""
    from scipy.optimize import minimize_scalar

    base = runs.logits(runs.frequencies).cpu().double()
    logits = runs.logits(runs.held_out(smoothed)).cpu().double()
    truth = held_truth(runs)

    def loss(exponent: float) -> float:
        return truth.loss(base.lerp(logits, math.exp(exponent))) + exponent**2

    limit = math.log(settings.MOST_SHARPNESS)
    return math.exp(minimize_scalar(loss, bounds=(-limit, limit), method="bounded").x)
