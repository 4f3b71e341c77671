"""Lets ``torch.func.grad`` differentiate through code that needs plain tensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def eagerly(function: Callable[..., Tensor], *arguments: Any) -> Tensor:
    """Calls it with plain tensors under ``torch.func.grad``, whose own have no memory for our
    solvers to write to. Ordinary autograd then gives the gradients."""
    probe = torch.empty(0)
    if torch.func.debug_unwrap(probe) is probe:
        return function(*arguments)
    needs = [getattr(value, "requires_grad", False) is True for value in arguments]
    return _Eager.apply(_Call(function, needs), *arguments)[0]


@dataclass
class _Call:
    function: Callable[..., Any]
    needs: Sequence[bool]  # Which arguments need a gradient.
    leaves: Sequence[Any] = ()
    outputs: Sequence[Tensor] = ()


class _Eager(torch.autograd.Function):
    @staticmethod
    def forward(call: _Call, *arguments: Any) -> tuple[Tensor, ...]:
        with torch.enable_grad():
            call.leaves = [
                argument.detach().requires_grad_() if needs else argument
                for argument, needs in zip(arguments, call.needs, strict=True)
            ]
            found = call.function(*call.leaves)
        call.outputs = found if isinstance(found, tuple) else (found,)
        return tuple(output.detach() for output in call.outputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple, output: Any) -> None:
        ctx.call = inputs[0]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        call = ctx.call
        leaves = list(compress(call.leaves, call.needs))
        options: dict = {"retain_graph": True, "materialize_grads": True}
        chain = partial(torch.autograd.grad, call.outputs, leaves, **options)
        found = iter(_Eager.apply(_Call(chain, [False]), *gradients))
        return None, *(next(found) if needs else None for needs in call.needs)
