"""Ridge regression on the labels that each run knows."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from pyg_relprop.linalg.cg import ConjugateGradients, System
from pyg_relprop.linalg.dense import inner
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


def view_ridge(view: GaussianView, runs: Runs, ridge: float) -> Tensor:
    """The predictions for all nodes. Each run takes its fold out of one Gram matrix."""
    targets, index = runs.centred().flatten(1), runs.labels.index
    gram = moments = torch.zeros((), dtype=torch.float64)
    for nodes, part in zip(
        index.split(CHUNK_ROWS), targets.split(CHUNK_ROWS), strict=True
    ):
        rows = view.rows(nodes)
        gram, moments = gram + inner(rows, rows), moments + inner(rows, part)
    gram.diagonal().add_(ridge)
    solved = []
    for run, own in enumerate(moments.chunk(runs.count, dim=1)):
        hidden = view.rows(runs.held.index[runs.run_of == run])
        solved.append(torch.linalg.solve(gram - inner(hidden, hidden), own))
    return view.times(torch.cat(solved, 1).to(targets)).unflatten(1, (runs.count, -1))


def leave_one_out(
    rows: Tensor, targets: Tensor, ridges: Sequence[float]
) -> tuple[float, Tensor]:
    """The best of ``ridges``, and its exact leave-one-out predictions."""
    squares, axes = torch.linalg.eigh(rows.T @ rows)
    rotated = rows @ axes
    moments, energy = rotated.T @ targets, rotated.square()
    fits = []
    for ridge in ridges:
        shrink = 1 / (squares + ridge)[:, None]
        leverage = energy @ shrink
        left_out = (rotated @ (shrink * moments) - leverage * targets) / (1 - leverage)
        fits.append((ridge, left_out))
    return min(fits, key=lambda fit: float((fit[1] - targets).square().sum()))


def held_ridge(rows: Tensor, targets: Tensor, runs: Runs, ridge: float) -> Tensor:
    """Coefficients ``[runs, columns, classes]`` from one row for each held node.

    A run learns from the others, or a label would return to its node through the
    predictions for the neighbours. A single run holds so many that one is lost in them.
    """
    gram, moments = rows.T @ rows, rows.T @ targets
    gram.diagonal().add_(ridge)
    solved = []
    for run in range(runs.count):
        own = (runs.run_of.cpu() == run) & (runs.count > 1)
        hidden = rows[own].T
        solved.append(
            torch.linalg.solve(
                gram - hidden @ hidden.T, moments - hidden @ targets[own]
            )
        )
    return torch.stack(solved)
