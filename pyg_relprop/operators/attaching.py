"""Puts operators on a ``Data`` or ``HeteroData`` object, so that they notice a sample of it.

PyG never indexes a global attribute of ``HeteroData``. So each node type gets its nodes' numbers,
which PyG does index, and ``data.two_hop`` and ``data.cosine`` are properties that check them.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad
from torch_geometric.data import Data, HeteroData

from pyg_relprop.operators.base import StoredOperator
from pyg_relprop.operators.tensor import OperatorTensor


def attach(
    data: Data | HeteroData,
    name: str,
    parts: Sequence[StoredOperator],
    spans: Sequence[Mapping[str, tuple[int, int]]],
) -> None:
    """Each graph of a batch has one operator, and one span of nodes for each node type."""
    setattr(data, name, OperatorTensor(parts))
    # PyG cannot sample a graph with a node type that only its edges name.
    if isinstance(data, HeteroData) and set(spans[0]) == set(data.node_types):
        count = partial(torch.arange, dtype=torch.int32, device=parts[0].device)
        for kind in data.node_types:
            numbers = [count(span[kind][1] - span[kind][0]) for span in spans]
            data[kind][f"{name}_id"] = torch.cat(numbers)


@torch.compiler.disable
def _checked(data: HeteroData, name: str) -> object:
    value = data.__getattr__(name)
    numbers = data.collect(f"{name}_id", allow_empty=True).values()
    if not numbers or not isinstance(value, OperatorTensor):
        return value
    is_whole = sum(map(len, numbers)) == len(value) and all(map(_in_order, numbers))
    return value if is_whole else OperatorTensor([], len(value), value.device)


def _in_order(numbers: Tensor) -> bool:
    """In a batch, each graph starts at 0 again."""
    following = pad(numbers + 1, (1, 0))[:-1]
    return bool(((numbers == following) | (numbers == 0)).all())


HeteroData.two_hop = property(lambda data: _checked(data, "two_hop"))
HeteroData.cosine = property(lambda data: _checked(data, "cosine"))
