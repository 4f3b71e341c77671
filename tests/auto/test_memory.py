"""A call leaves nothing behind for the garbage collector, which large arrays do not hurry."""

import gc

import pytest
import torch

from pyg_relprop import AutoPropagate

from small_graphs import featured

DATA = featured(300)


@pytest.mark.parametrize(
    "options",
    [{}, {"x": DATA.x}, {"edge_type": DATA.edge_index.sum(0) % 2, "x": DATA.x}],
    ids=["links", "features", "types"],
)
def test_no_tensor_is_caught_in_a_cycle(options):
    def call():
        AutoPropagate()(DATA.y, DATA.edge_index, DATA.train_mask, **options)

    call()  # Imports leave garbage of their own.
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        call()
        gc.collect()
        caught = [item for item in gc.garbage if isinstance(item, torch.Tensor)]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert not caught
