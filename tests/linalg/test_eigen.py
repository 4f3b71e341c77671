import pytest
import torch

from pyg_relprop import ConvergenceWarning
from pyg_relprop.linalg.eigen import top_eigenpairs

from reference import assert_close

SIZE = 400
SPECTRA = {
    "spread": torch.linspace(1, 0, SIZE) ** 8,
    "repeated": torch.cat([torch.full((9,), 2.0), torch.linspace(1, 0, SIZE - 9)]),
    "flat": torch.ones(SIZE),
    "low rank": torch.cat([torch.tensor([3.0, 2, 2]), torch.zeros(SIZE - 3)]),
    "zero": torch.zeros(SIZE),
}


def solve(spectrum, dtype, **options):
    axes = torch.linalg.qr(
        torch.randn(SIZE, SIZE, generator=torch.manual_seed(0)).double()
    ).Q
    matrix = ((axes * spectrum) @ axes.T).to(dtype)
    emphasis = torch.ones(SIZE, 1, dtype=dtype)
    return matrix, *top_eigenpairs(matrix.matmul, emphasis, 12, tol=1e-6, **options)


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_finds_a_planted_spectrum(name, dtype):
    matrix, values, vectors = solve(SPECTRA[name], dtype)
    top = SPECTRA[name][:12]
    assert_close(values, top[top > 0])
    assert_close(vectors.T @ vectors, torch.eye(len(values)))
    assert_close(matrix @ vectors, vectors * values)


def test_stopping_short_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        solve(SPECTRA["spread"], torch.float64, max_iter=2)
