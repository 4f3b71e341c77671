import pytest
import torch

from pyg_relprop.datasets import BlockPattern

DENSE_BLOCKS = {
    "assortative": [[1, 0, 0], [0, 1, 0], [0, 0, 1]],
    "disassortative": [[0, 1, 1], [1, 0, 1], [1, 1, 0]],
    "mixed": [[1, 0, 0], [0, 0, 1], [0, 1, 0]],
    "cyclic": [[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    "heterogeneous": [[1, 1], [1, 1]],  # Classes hide the pattern of the groups.
}


@pytest.mark.parametrize("pattern", DENSE_BLOCKS)
def test_link_densities(pattern):
    data = BlockPattern(pattern, ratio=0.25, num_nodes=6000)[0]
    expected = 0.25 + 0.75 * torch.tensor(DENSE_BLOCKS[pattern])
    source, target = data.y[data.edge_index]
    counts = (len(expected) * source + target).bincount().view_as(expected)
    torch.testing.assert_close(
        counts / 90_000, expected / expected.sum(), rtol=0.06, atol=0
    )
    assert not data.has_self_loops() and data.is_directed()
    assert data.edge_index.unique(dim=1).size(1) == data.num_edges


def test_seeds():
    first, again, other = (BlockPattern("mixed", seed=seed)[0].y for seed in (0, 0, 1))
    assert torch.equal(first, again) and not torch.equal(first, other)


def test_an_impossible_degree():
    with pytest.raises(ValueError, match="mean_degree"):
        BlockPattern("cyclic", num_nodes=12)
