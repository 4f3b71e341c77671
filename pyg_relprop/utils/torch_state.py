"""Keeps the caller's torch state out of our work, and ours out of theirs."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, ParamSpec, TypeVar

import numpy as np
import torch

from pyg_relprop.utils.errors import memory_advice, without_warnings

CPU = torch.device("cpu")
_BACKENDS: Any = torch.backends  # Its settings are properties that mypy cannot see.
_MATMULS = _BACKENDS.cuda.matmul, _BACKENDS.mkldnn.matmul
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@contextmanager
def plain_torch() -> Iterator[None]:
    """Turns off autocast, TF32, inference mode and a default device. Also a decorator."""
    with ExitStack() as scope:
        if torch.is_inference_mode_enabled():
            # Its tensors could not be used with gradients later.
            scope.enter_context(torch.inference_mode(False))
            scope.enter_context(torch.no_grad())
        for kind in ("cpu", "cuda", "mps", "xpu"):
            if torch.is_autocast_enabled(kind):
                scope.enter_context(torch.autocast(kind, enabled=False))
        if any(matmul.fp32_precision in ("tf32", "bf16") for matmul in _MATMULS):
            scope.enter_context(_full_precision())
        if torch.get_default_device() != CPU:
            scope.enter_context(CPU)
        yield


@contextmanager
def _full_precision() -> Iterator[None]:
    """torch has an old and a new setting, and refuses to tell the old one if they disagree."""
    old, new = "highest", [matmul.fp32_precision for matmul in _MATMULS]
    with suppress(RuntimeError):
        old = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(old)
        for matmul, precision in zip(_MATMULS, new, strict=True):
            is_inherited = precision == _BACKENDS.fp32_precision
            matmul.fp32_precision = "none" if is_inherited else precision


def untraced(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Runs in :func:`plain_torch`, out of sight of ``torch.compile``.

    That would turn our NumPy and SciPy code into torch code, with other results.
    """
    return torch.compiler.disable(plain_torch()(memory_advice()(function)))


@contextmanager
def float32_default() -> Iterator[None]:
    """For other people's models, which draw their weights in the default type."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seeds the CPU and one device for a block. Other devices are not started."""
    if device.type == "cpu":
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
        return
    module = torch.get_device_module(device)
    before = module.get_rng_state(device)
    module.set_rng_state(torch.Generator(device).manual_seed(seed).get_state(), device)
    try:
        with seeded(seed, CPU):
            yield
    finally:
        module.set_rng_state(before, device)


@contextmanager
def one_thread(wanted: bool) -> Iterator[None]:
    """For many short operations. Each waits for all threads, and so for a busy core."""
    before = torch.get_num_threads()
    if not wanted or before == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@cache
def spend_first_warnings() -> None:
    """torch warns once of CSR tensors and of read-only arrays, which users cannot act on."""
    with without_warnings():
        # torch 2.11 and 2.12 warn of unchecked invariants even where that was asked for.
        torch.sparse_csr_tensor([0, 1], [0], [0.0], device=CPU, check_invariants=False)
        torch.from_numpy(np.frombuffer(b"0", "u1"))
