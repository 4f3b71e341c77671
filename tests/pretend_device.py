"""A device like Apple's MPS: no sparse tensors, no float64, and no mixing with the CPU.

Its tensors wrap CPU tensors. torch cannot unregister it, so use it in a new process.
"""

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
DEVICE = torch.device("pretend", 0)
aten = torch.ops.aten
_INDEXING = aten.index.Tensor, aten.index_put_.default, aten.index_put.default
# What makes the host wait for a GPU, beside a copy to the CPU and a mask as an index.
_WAITING = [
    "_local_scalar_dense",
    "nonzero",
    "equal",
    "_unique2",
    "bincount",
    "masked_select",
]
WAITS = []
# CUDA refuses these under `torch.use_deterministic_algorithms`.
_NONDETERMINISTIC = aten.median.dim, aten.nanmedian.dim


class Pretend(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        if held.dtype == torch.float64 or held.layout != torch.strided:
            raise TypeError(f"The pretend device has no {held.dtype}, {held.layout}.")
        tensor = cls._make_wrapper_subclass(
            cls,
            held.shape,
            held.stride(),
            held.storage_offset(),
            dtype=held.dtype,
            device=DEVICE,
        )
        tensor.held = held
        return tensor

    def tolist(self):
        WAITS.append("tolist")
        return self.held.tolist()

    def numpy(self):
        raise TypeError("Copy the tensor to the CPU first.")

    def as_subclass(self, cls):
        """A tensor cannot be of two subclasses, so the other one stays on the CPU."""
        return self.held.as_subclass(cls)

    def new_tensor(self, values):
        return torch.tensor(values, dtype=self.dtype).to(DEVICE)

    def __repr__(self):
        return f"Pretend({self.held})"

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return _run(func, args, kwargs or {})


class PretendMode(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if not types and "device" not in (kwargs or {}):  # Work on the CPU alone.
            return func(*args, **kwargs or {})
        return _run(func, args, kwargs or {})


def _run(func, args, kwargs):
    tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
    uses_device = any(isinstance(x, Pretend) for x in tensors)
    wanted = kwargs.get("device")
    stays = uses_device if wanted is None else wanted.type == DEVICE.type
    if not uses_device and not stays:
        return func(*args, **kwargs)
    if func in _NONDETERMINISTIC:
        raise RuntimeError(f"{func} has no deterministic implementation.")
    indices = tree_leaves(args[1]) if func in _INDEXING else ()
    is_masked = any(
        index is not None and index.dtype == torch.bool for index in indices
    )
    if not stays or is_masked or func.overloadpacket.__name__ in _WAITING:
        WAITS.append(func)
    checked = tensors
    if func in _INDEXING and isinstance(args[0], Pretend):
        checked = args[2:3]  # Indices may come from the CPU.
    mixes = any(not isinstance(x, Pretend) and x.dim() for x in checked)
    if uses_device and mixes and func is not aten.copy_.default:
        raise RuntimeError(f"{func} got tensors on two devices.")

    def unwrap(x):
        if isinstance(x, torch.device):
            return torch.device("cpu")
        return x.held if isinstance(x, Pretend) else x

    out = func(*tree_map(unwrap, args), **tree_map(unwrap, kwargs))
    if func is aten.copy_.default:
        return args[0]
    if not stays:
        return out
    out = tree_map(lambda x: Pretend(x) if isinstance(x, torch.Tensor) else x, out)
    return return_and_correct_aliasing(func, args, kwargs, out) if uses_device else out
