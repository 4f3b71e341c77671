"""What lets an operator live on a ``Data`` object and in its cache."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import torch
from torch import Tensor


class StoredOperator(ABC):
    """An opaque object, because PyG cannot unbatch a sparse tensor attribute."""

    format_version: ClassVar[int]

    @property
    @abstractmethod
    def num_nodes(self) -> int: ...

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """The stored form: tensors and plain values."""

    @abstractmethod
    def _restore(self, state: dict[str, Any]) -> None: ...

    def __getstate__(self) -> dict[str, Any]:
        return {"version": self.format_version, **self._state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version") != self.format_version:
            raise ValueError(
                f"This {type(self).__name__} was stored in format "
                f"{state.get('version')}, but this pyg_relprop reads format "
                f"{self.format_version}. Upgrade it, or load with force_reload=True."
            )
        self._restore(state)

    def _map(self, method: str, *args: Any, **kwargs: Any) -> Self:
        state, changed = self._state(), False
        for name, value in state.items():
            if isinstance(value, Tensor):
                moved = getattr(value, method)(*args, **kwargs)
                if not value.is_floating_point() and moved.dtype != value.dtype:
                    moved = value.to(moved.device)  # Indices keep their type.
                state[name], changed = moved, changed or moved is not value
        if not changed:
            return self
        result = object.__new__(type(self))
        result._restore(state)
        return result

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Takes the arguments of :meth:`torch.Tensor.to`."""
        return self._map("to", *args, **kwargs)

    def clone(self) -> Self:
        return self._map("clone")

    def cpu(self) -> Self:
        return self._map("cpu")

    def cuda(
        self, device: torch.device | int | None = None, non_blocking: bool = False
    ) -> Self:
        return self._map("cuda", device, non_blocking)


def check_operator_size(operator_nodes: int, num_nodes: int) -> None:
    if operator_nodes != num_nodes:
        raise ValueError(
            f"The graph or operator has {operator_nodes} nodes, but y has {num_nodes} "
            "rows. An operator goes stale when nodes change, as after subgraph(): "
            "apply the transform again."
        )
