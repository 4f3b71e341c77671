"""Chooses among a fixed list of finished candidates.

Validation labels enter only through a candidate's error. Nothing is fitted to them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.stacking.outputs import Output
from pyg_relprop.auto.stacking.stack import Stack, smoothings
from pyg_relprop.auto.stacking.stacker import Stacker
from pyg_relprop.auto.targets import Truth
from pyg_relprop.core.labels import Labels
from pyg_relprop.utils.progress import stages

# Few labels fit the stacker poorly, and a sparse graph may need smoothing.
STEADY_SHARES = (0.0, 0.5, 1.0)
SMOOTHING_STEPS = (0, 1, 3, 10, 30)
# From this share of the graph in the cost, smoothing stops as soon as its error rises.
NO_PATIENCE = 0.1
INVERSE_TEMPERATURES = tuple(2 ** (step / 3) for step in range(-3, 13))


def choose_finish(
    stack: Stack,
    steady: Stacker | None,
    outputs: Mapping[str, Output],
    inputs: Inputs,
    validation: Labels,
) -> tuple[Stack, tuple[Tensor, Tensor]]:
    """The best blend of the last stacker with the ``steady`` one, and the best smoothing.
    Also gives its errors at the held-out nodes and at the validation nodes.

    The first of equal candidates wins. The ``stack`` brings the chance of a real signal as its
    inverse temperature: without any, every candidate falls back to the baseline.
    """
    labels, target, (*earlier, last) = inputs.labels, inputs.target, stack.rounds
    nodes = torch.cat([labels.held.places, validation.index])
    held = labels.held_in(labels.held)
    pairs = zip(labels.held_truth, target.encode(validation), strict=True)
    truth, blends = Truth(*map(torch.cat, pairs)), [last.stacker]
    if steady is not None:
        blends = [last.stacker.blend(steady, share) for share in STEADY_SHARES]
    # Errors that differ by less than the margin may do so by chance.
    least, margin, count = math.inf, len(nodes) ** 0.5, len(labels.held)
    lead = inputs.budget.scarcity**2 * count**0.5  # Scarce held-out labels mislead.
    patience = margin * max(1 - inputs.budget.graph_cost_share / NO_PATIENCE, 0)
    # The models have seen the neighbours' labels, which would flatter smoothing without any.
    lengths = SMOOTHING_STEPS if labels.are_spread else SMOOTHING_STEPS[:1]
    computed = inputs.graph.predicted
    if last.top_k < target.width:  # Its many rounds have done the smoothing.
        places, nodes = nodes.unique(return_inverse=True)
        computed, lengths = computed.subset(places), SMOOTHING_STEPS[:1]
    for blend in stages(blends):
        final, before = replace(last, stacker=blend), math.inf
        sums = final.predict(outputs, inputs, computed)
        for steps, mass in smoothings(inputs.graph, sums, lengths):
            rows = sums[nodes] / mass[nodes]
            sharpening = _undo_blur(rows[held], inputs) if steps else 1
            factor = stack.inverse_temperature * sharpening
            rows = target.sharpened(rows, factor)
            errors = target.errors(torch.cat([rows[held], rows[count:].mean(1)]), truth)
            if (error := float(errors.nan_to_num().sum())) < least - lead:
                decoding = target.with_errors(rows[held], labels.held_truth)
                best = Stack(decoding, (*earlier, final), steps, factor)
                least, of_best = error, (errors[:count], errors[count:])
            elif error > least + margin or error >= before + patience:
                break
            if steps:  # One step alone cannot cross a bipartite graph.
                before = error
        del sums
    return best, of_best


def _undo_blur(held: Tensor, inputs: Inputs) -> float:
    """Smoothing blurs confidence. The held-out labels say which inverse temperature mends that."""
    target, truth = inputs.target, inputs.labels.precise_truth
    base = inputs.precise_constants[1]
    logits = target.logits(held).cpu().double()

    def loss(factor: float) -> float:
        losses = target.losses(base.lerp(logits, factor), truth)
        return float(losses.sum()) + math.log(factor) ** 2

    return min(INVERSE_TEMPERATURES, key=loss)
