"""Ridge regression on the labels that each run knows."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.dense import eigh, inner
from pyg_relprop.nn.auto import settings
from pyg_relprop.nn.auto.runs import Runs
from pyg_relprop.nn.auto.views import CHUNK_ROWS, GaussianView


def kernel_ridge(
    kernel: Callable[[Tensor], Tensor], runs: Runs, ridge: float, steps: int
) -> Tensor:
    """The dual coefficients, for a ``kernel`` that multiplies labelled rows."""
    targets = runs.centred()

    def product(blocks: list[Tensor]) -> list[Tensor]:
        return [(kernel(blocks[0]).view(targets.shape) * runs.known).flatten(1)]

    solver = ConjugateGradients(product, settings.SOLVE_TOLERANCE, steps, is_rough=True)
    return solver.solve(
        System(targets.new_full((1, 1), ridge), -1.0, targets.flatten(1))
    )


def view_ridge(view: GaussianView, runs: Runs, ridges: Sequence[float]) -> Tensor:
    """The predictions for all nodes. Each run takes its fold out of one Gram matrix."""
    whole = runs.excess(runs.targets)
    targets = torch.cat([whole, runs.centred().flatten(1)], dim=1)
    gram = moments = torch.zeros((), dtype=torch.float64)
    for nodes, part in zip(
        runs.labels.index.split(CHUNK_ROWS), targets.split(CHUNK_ROWS), strict=True
    ):
        rows = view.rows(nodes)
        gram, moments = gram + inner(rows, rows), moments + inner(rows, part)
    of_whole, *of_runs = moments.split(whole.size(1), dim=1)
    held = view.rows(runs.held.index).cpu().double()
    gram.diagonal().add_(
        choose_ridge(gram, of_whole, held, whole[runs.is_held].cpu().double(), ridges)
    )
    solved = []
    for run, own in enumerate(of_runs):
        hidden = held[runs.run_of.cpu() == run]
        solved.append(torch.linalg.solve(gram - hidden.T @ hidden, own))
    return view.times(torch.cat(solved, 1).to(targets)).unflatten(1, (runs.count, -1))


def choose_ridge(
    gram: Tensor,
    moments: Tensor,
    rows: Tensor,
    targets: Tensor,
    ridges: Sequence[float],
) -> float:
    """The strongest ridge whose leave-one-out error on ``rows`` is about the least."""
    if len(ridges) == 1 or len(rows) == 0:
        return ridges[-1]
    squares, axes = eigh(gram)
    rotated, moments = rows @ axes, axes.T @ moments
    energy, errors = rotated.square(), {}
    for ridge in ridges:
        shrink = 1 / (squares.clamp(min=0) + ridge)[:, None]
        missed = (rotated @ (shrink * moments) - targets) / (1 - energy @ shrink)
        errors[ridge] = float(missed.square().sum())
    enough = min(errors.values()) * (1 + settings.ABOUT_AS_GOOD / len(rows) ** 0.5)
    return max(ridge for ridge in ridges if errors[ridge] <= enough)


def held_ridge(
    rows: Tensor, targets: Tensor, runs: Runs, ridge: float
) -> tuple[Tensor, Tensor]:
    """From one row a held node: each run's coefficients, and leave-one-out predictions.

    A run learns from the others, or a label would return to its node through the
    predictions for the neighbours. A single run holds so many that one is lost in them.
    """
    gram, moments = rows.T @ rows, rows.T @ targets
    gram.diagonal().add_(ridge)
    influence = torch.linalg.solve(gram, rows.T).T
    leverage = (influence * rows).sum(1, keepdim=True)
    left_out = (influence @ moments - leverage * targets) / (1 - leverage)
    solved = []
    for run in range(runs.count):
        own = (runs.run_of.cpu() == run) & (runs.count > 1)
        hidden = rows[own].T
        solved.append(
            torch.linalg.solve(
                gram - hidden @ hidden.T, moments - hidden @ targets[own]
            )
        )
    return torch.stack(solved), left_out
