"""What the methods know of a graph: a size, a product and ``.to()``."""

import torch

from pyg_relprop.operators import attaching  # noqa: F401  # Loaded caches need its check.
from pyg_relprop.operators.low_rank import LowRankOperator
from pyg_relprop.operators.tensor import OperatorTensor
from pyg_relprop.operators.walk import WalkOperator

# Caches name these classes by module, so they must stay importable from there.
torch.serialization.add_safe_globals([LowRankOperator, OperatorTensor, WalkOperator])
