"""What lets an operator live on a ``Data`` object and in its cache."""

from abc import ABC, abstractmethod
from typing import Any, Self, TypeAlias

import torch
from torch import Tensor

from pyg_relprop.linalg.devices import has_float64, working_dtype
from pyg_relprop.utils.functional import eagerly
from pyg_relprop.utils.torch_state import plain_torch, untraced

FORMAT_VERSION = 2
# The stored form: tensors and plain values.
State: TypeAlias = dict[str, Any]


class StoredOperator(ABC):
    """Not a sparse tensor, because PyG cannot unbatch one."""

    # Among merged node types: the first node of the labelled one, and one past its last.
    labelled: tuple[int, int] | None = None

    @property
    @abstractmethod
    def num_nodes(self) -> int: ...

    @property
    @abstractmethod
    def dtype(self) -> torch.dtype | None: ...

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    @abstractmethod
    def _state(self) -> State: ...

    @abstractmethod
    def _restore(self, state: State) -> None: ...

    @abstractmethod
    def _times(self, x: Tensor) -> Tensor: ...

    @untraced
    def __matmul__(self, x: Tensor) -> Tensor:
        """The product with any real ``x`` that has one row a node, with gradients."""
        if not torch.is_tensor(x) or x.shape[:1] != (self.num_nodes,):
            raise ValueError(
                f"x must be a tensor with a row for each of the operator's {self.num_nodes} nodes. "
                "After subgraph() or sampling, apply the transform again."
            )
        dtype = x.dtype if x.is_floating_point() else torch.get_default_dtype()
        rows = x.reshape(len(x), x.shape[1:].numel()).to(working_dtype(dtype, x.device))
        out = eagerly(lambda block: self.moved(x.device)._times(block), rows)
        return out.reshape(x.shape).to(dtype)

    def __getstate__(self) -> State:
        return {"version": FORMAT_VERSION, "labelled": self.labelled, **self._state()}

    @plain_torch()
    def __setstate__(self, state: State) -> None:
        # Tensors that were loaded or copied in inference mode would refuse gradients.
        state = dict(state)
        for name, value in state.items():
            if isinstance(value, Tensor) and value.is_inference():
                state[name] = value.clone()
        if (version := state.pop("version", None)) not in (1, FORMAT_VERSION):
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, but this "
                f"pyg_relprop reads formats up to {FORMAT_VERSION}. Upgrade it, or load "
                "with force_reload=True."
            )
        self.labelled = state.pop("labelled", None)  # Format 1 has no node types.
        self._restore(state)

    @plain_torch()
    def _map(self, method: str, *args: object, **kwargs: object) -> Self:
        state, changed = self.__getstate__(), False
        for name, value in state.items():
            if isinstance(value, Tensor):
                moved = getattr(value, method)(*args, **kwargs)
                if not value.is_floating_point() and moved.dtype != value.dtype:
                    moved = value.to(moved.device)  # Indices keep their type.
                state[name], changed = moved, changed or moved is not value
        if not changed:
            return self
        result = object.__new__(type(self))
        result.__setstate__(state)
        return result

    def moved(self, device: torch.device) -> Self:
        """On the device, in float32 if it has no float64."""
        if self.dtype == torch.float64 and not has_float64(device):
            return self.to(torch.float32).to(device)
        return self.to(device)

    def to(self, *args: object, **kwargs: object) -> Self:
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
