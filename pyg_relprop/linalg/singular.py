"""The top left singular vectors of a sparse matrix with normalised rows."""

from dataclasses import dataclass

import torch
from torch import Tensor

from pyg_relprop.linalg.csr import Csr, inverse_sqrt
from pyg_relprop.linalg.davidson import pairs_on_hubs, suits_davidson
from pyg_relprop.linalg.dense import inner
from pyg_relprop.linalg.eigen import top_eigenpairs
from pyg_relprop.linalg.hubs import find_hubs
from pyg_relprop.linalg.product import Spmm, pack
from pyg_relprop.linalg.scaled_rows import ScaledRows

# Less of a vector than this inside a component is the eigensolver's error.
_NOISE = 1e-7


@dataclass(frozen=True)
class Accuracy:
    """The settings of the eigensolver. By default ``tol`` follows the float type."""

    tol: float | None = None
    max_iter: int = 500
    seed: int = 0


def left_singular_vectors(
    matrix: Csr,
    transpose: Csr,
    component: Tensor,
    k: int,
    dtype: torch.dtype,
    accuracy: Accuracy,
    product: Spmm,
) -> Tensor:
    """The top ``k`` of ``D^-1/2 matrix``, each exactly 0 outside one component of rows."""
    # The unit of the weights does not matter, and this one keeps the spectrum in range.
    matrix, transpose = (side.with_unit_mean(dtype) for side in (matrix, transpose))
    scale = inverse_sqrt(matrix.degree(dtype))
    scaled = ScaledRows(matrix, transpose, scale, product)
    values, left = _top_pairs(scaled, k, accuracy)
    lengths = inner(left, left).diagonal()[: len(values)].sqrt()
    left = left[:, : len(values)].div_(lengths.to(left))
    return _confine(values.cpu().double(), left, component) if len(values) else left


def _top_pairs(scaled: ScaledRows, k: int, accuracy: Accuracy) -> tuple[Tensor, Tensor]:
    """Squared singular values, and a block that starts with their left vectors."""
    tol = accuracy.tol or (1e-9 if scaled.scale.dtype == torch.float64 else 1e-4)
    heaviness = scaled.heaviness()
    if suits_davidson(scaled.matrix, tol) and (hubs := find_hubs(scaled, heaviness, k)):
        pairs = pairs_on_hubs(hubs, k, tol, accuracy.max_iter)
        if pairs and hubs.confirm(*pairs, tol, accuracy.seed):
            return pairs
    # The top vectors lean on the heaviest columns, so the start does too.
    values, right = top_eigenpairs(
        scaled.gram_times,
        1 + (heaviness / heaviness.mean()).nan_to_num(0),
        k,
        tol=tol,
        max_iter=accuracy.max_iter,
        seed=accuracy.seed,
    )
    return values, scaled.times(pack([right]))


def _confine(values: Tensor, vectors: Tensor, component: Tensor) -> Tensor:
    """Replaces eigenvectors by ones inside single components.

    The solver's error would carry labels between components, and so would the
    mixtures that it may return for tied values. The part of an eigenvector in one
    component is an eigenvector too.
    """
    k = len(values)
    squares = torch.linalg.vector_norm(vectors, dim=1).square_()
    mass = squares.new_zeros(int(component.max()) + 1).index_add_(0, component, squares)
    held = (mass > _NOISE).nonzero()[:, 0]
    if len(held) == 1:
        return vectors.index_fill_(0, (component != held).nonzero()[:, 0], 0)
    parts = [
        (component == part).nonzero()[:, 0]
        for part in held[mass[held].argsort(descending=True, stable=True)[:k]]
    ]
    blocks = [vectors.index_select(0, rows) for rows in parts]
    # A share is 1 for a vector that is whole, and less where k cuts through a tie.
    shares, axes = zip(*(torch.linalg.eigh(inner(b, b)) for b in blocks), strict=True)
    best = torch.cat(shares).topk(k).indices
    found, ritz_values = [], []
    for position, (rows, block) in enumerate(zip(parts, blocks, strict=True)):
        chosen = best[best // k == position] % k
        chosen = chosen[shares[position][chosen] > _NOISE]
        directions = axes[position][:, chosen]
        ritz, turn = torch.linalg.eigh(directions.T @ (values[:, None] * directions))
        rotation = directions / shares[position][chosen].sqrt() @ turn
        found.append((rows, block @ rotation.to(block)))
        ritz_values.append(ritz)

    places = torch.cat(ritz_values).argsort(descending=True, stable=True).argsort()
    out = vectors.new_zeros(len(vectors), len(places))
    sizes = [len(ritz) for ritz in ritz_values]
    for (rows, block), columns in zip(found, places.split(sizes), strict=True):
        out[rows[:, None], columns.to(rows.device)] = block
    return out
