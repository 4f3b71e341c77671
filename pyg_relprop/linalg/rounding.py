"""Rounding that keeps the decision of each row of scores."""

import torch
from torch import Tensor


def round_scores(scores: Tensor, dtype: torch.dtype, multilabel: bool) -> Tensor:
    """Casts, and moves by one step what the cast would turn into a tie."""
    rounded = scores.to(dtype)
    if dtype.itemsize >= scores.dtype.itemsize:
        return rounded
    exact, plain = scores.detach(), rounded.detach()
    if multilabel:
        side = (exact - 0.5).sign().to(dtype)
        fixed = torch.where(plain == 0.5, plain.nextafter(plain + side), plain)
    else:
        wins = exact == exact.amax(1, keepdim=True)
        rival = plain.masked_fill(wins, -torch.inf).amax(1, keepdim=True)
        above = rival.nextafter(torch.full_like(rival, torch.inf))
        fixed = torch.where(wins, torch.maximum(plain, above), plain)
    return rounded + (fixed - plain)  # As a sum, so that gradients pass.
