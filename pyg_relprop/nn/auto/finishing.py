"""Chooses among a fixed list of finished candidates.

Validation labels enter only through a candidate's errors. Nothing is fitted to them.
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
    """A blend with the steady mix, smoothed over some ``steps`` and sharpened again."""

    steady_share: float
    steps: int
    smoothed: Tensor
    sharpness: float

    def sharpened(self, rows: Tensor, runs: Runs) -> Tensor:
        """The final probabilities for some ``rows`` of ``smoothed``."""
        if self.sharpness == 1:
            return rows
        base = runs.logits(runs.frequencies)
        return runs.probabilities(base.lerp(runs.logits(rows), self.sharpness))

    def errors(self, runs: Runs, validation: Labels | None) -> Tensor:
        """One for each held-out training node, and then for each validation node."""
        found = self.sharpened(runs.held_out(self.smoothed), runs)
        truth = runs.held.target
        if validation:
            rows = self.sharpened(self.smoothed[validation.index], runs).mean(1)
            found = torch.cat([found, rows])
            truth = torch.cat([truth, validation.target])
        squared = (found - truth).square().nansum(1)
        if runs.multilabel:  # Rare tasks are ranked, not decided.
            return squared
        # Mistakes are what counts, but on few labels the squared error is less noisy.
        doubt = settings.FEW_LABELS / (settings.FEW_LABELS + len(truth))
        return doubt * squared - truth.gather(1, found.argmax(1, keepdim=True))[:, 0]


def finish(
    graph: Structure,
    runs: Runs,
    mixed: Tensor,
    steady: Tensor,
    belief: float,
    validation: Labels | None,
) -> Candidate:
    """``mixed`` and ``steady`` are logits. The first of equal candidates wins.

    Without ``belief``, every candidate falls back to the class frequencies.
    """
    count = len(runs.held) + (len(validation) if validation else 0)
    noise = settings.HOPELESS * count**0.5
    best, least = None, math.inf
    for share in settings.STEADY_SHARES:
        for candidate in _smoothings(graph, runs, mixed.lerp(steady, share), share):
            candidate = replace(candidate, sharpness=belief * candidate.sharpness)
            error = float(candidate.errors(runs, validation).sum())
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
    base = runs.logits(runs.frequencies).cpu().double()
    logits = runs.logits(runs.held_out(smoothed)).cpu().double()
    truth = held_truth(runs)

    def loss(sharpness: float) -> float:
        return truth.loss(base.lerp(logits, sharpness)) + math.log(sharpness) ** 2

    return min(settings.SHARPNESSES, key=loss)
