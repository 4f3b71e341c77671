import sys

import pytest
import torch

from pyg_relprop.linalg.memory import allocate, recycling


def large():
    return allocate(1 << 21, dtype=torch.float32, device=torch.device("cpu"))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux maps its arrays")
def test_memory_serves_again_only_when_its_last_view_is_gone():
    with recycling():
        view = large().fill_(7)[5:].numpy()
        other = large().fill_(1)
        assert (view == 7).all()
        del view
        assert large()[0] == 7 and other[0] == 1
    assert large()[0] == 0  # The spares have gone back to the system.


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux maps its arrays")
def test_a_large_spare_makes_room_for_small_arrays():
    with recycling():
        allocate(1 << 25, dtype=torch.float32, device=torch.device("cpu")).fill_(7)
        large()
        again = allocate(1 << 25, dtype=torch.float32, device=torch.device("cpu"))
        assert again[0] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux maps its arrays")
def test_the_smallest_spare_that_fits_serves():
    with recycling():
        arrays = [
            allocate(
                count << 20, dtype=torch.float32, device=torch.device("cpu")
            ).fill_(count)
            for count in (1, 8, 4)
        ]
        del arrays
        assert (large() == 4).all()
