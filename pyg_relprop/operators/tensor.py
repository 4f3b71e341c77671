"""The value of ``data.two_hop`` and ``data.cosine``."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, Self

import torch
from torch import Tensor
from torch.utils._pytree import register_pytree_node

from pyg_relprop.operators.base import StoredOperator

STALE = (
    "An operator goes stale after subgraph() or sampling: pass edge_index, or apply the "
    "transform again."
)
_CONVERTING = "to", "cpu", "cuda", "clone"
_WITHOUT_EFFECT = "contiguous", "detach", "detach_", "pin_memory", "share_memory_"
_INDEXING = "index_select", "__getitem__"


class OperatorTensor(Tensor):
    """The numbers of the nodes, with the operator of each graph that they belong to.

    PyG copies any other object into a sample as it is, but it indexes a tensor. So every sample
    shows here, also one that only renumbers the nodes, and is left without ``parts``.
    """

    parts: Sequence[StoredOperator]
    _starts: list[int]

    def __new__(
        cls,
        parts: Sequence[StoredOperator],
        size: int | None = None,
        device: torch.device | None = None,
    ) -> Self:
        starts = list(accumulate((part.num_nodes for part in parts), initial=0))
        size = starts[-1] if size is None else size
        device = parts[0].device if parts else device
        self = torch.arange(size, dtype=torch.int32, device=device).as_subclass(cls)
        self.parts, self._starts = (parts, starts) if size == starts[-1] else ([], [0])
        return self

    @classmethod
    @torch.compiler.disable
    def __torch_function__(
        cls, function: Callable, types: Any, args: tuple = (), kwargs: Any = None
    ) -> Any:
        """Follows what PyG does to a node attribute. Other functions see only the numbers."""
        name, first = function.__name__, args[0] if args else None
        if name in _WITHOUT_EFFECT:
            return first
        out = Tensor.__torch_function__(function, (), args, kwargs)
        if name == "cat" and first:
            parts = [part for each in first for part in getattr(each, "parts", ())]
            return cls(parts, len(out), out.device)
        if isinstance(first, cls) and name in _CONVERTING:
            rest, options = args[1:], kwargs or {}
            parts = [getattr(part, name)(*rest, **options) for part in first.parts]
            is_same = parts == first.parts and out.device == first.device
            return first if is_same else cls(parts, len(out), out.device)
        if isinstance(first, cls) and name in _INDEXING and out.dim() == 1:
            return first if torch.equal(out, first) else cls([], len(out), out.device)
        return out

    def narrow(self, dim: Any, start: Any, length: Any) -> Self:
        """How PyG takes one graph out of a batch or a data set."""
        first = bisect_left(self._starts, start)
        stop = bisect_right(self._starts, start + length) - 1
        return type(self)(self.parts[first:stop], int(length), self.device)

    @property
    def num_nodes(self) -> int:
        return len(self)

    def operators(self) -> Sequence[StoredOperator]:
        if not self.parts:
            raise ValueError(f"The nodes were changed after the transform. {STALE}")
        return self.parts

    @torch.compiler.disable
    def __matmul__(self, x: Tensor) -> Tensor:
        if len(parts := self.operators()) == 1:
            return parts[0] @ x
        blocks = zip(parts, x.tensor_split(self._starts[1:-1]), strict=True)
        return torch.cat([part @ rows for part, rows in blocks])

    def __reduce_ex__(self, protocol: object) -> tuple:
        return type(self), (self.parts, len(self))

    def __deepcopy__(self, memo: dict) -> Tensor:
        return self.clone()

    def __repr__(self) -> str:  # type: ignore[override]
        shown = ", ".join(map(repr, self.parts))
        return shown or f"StaleOperator(num_nodes={len(self)})"


# As a constant, since torch.func turns each tensor among its arguments into a plain one.
register_pytree_node(OperatorTensor, lambda self: ([], [self]), lambda _, kept: kept[0])
