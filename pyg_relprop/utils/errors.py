"""Warnings and errors that are caught by name, and the wording of their advice."""

import errno
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

# torch's words on Linux and macOS, on Windows, on CUDA and MPS, and those of C++.
_ALLOCATOR_IS_FULL = (
    "can't allocate memory|not enough memory|out of memory|Invalid buffer size"
    "|CUBLAS_STATUS_ALLOC_FAILED|bad.alloc"
)
_WINDOWS_IS_FULL = 8, 14, 1455  # The last says that the paging file is too small.
_FILTERS = threading.RLock()


class ConvergenceWarning(UserWarning):
    """An iterative solver reached its iteration limit before its tolerance.

    Example:
        >>> import warnings
        >>> from pyg_relprop import TwoStepPropagate
        >>> path = [list(range(9)), list(range(1, 10))]
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     scores = TwoStepPropagate(0.9, max_iter=1)([0, 1] + [-1] * 8, path)
        >>> ConvergenceWarning in [warning.category for warning in caught]
        True
    """


class UnusableSetting(ValueError):
    """A valid setting that cannot run on this input. Selection skips it."""


class DivergenceError(UnusableSetting):
    """The paper's iteration has no limit at this setting, on this graph."""


_method_flag: ContextVar[str | None] = ContextVar("method_flag", default=None)


@contextmanager
def advising_flags(method_flag: str) -> Iterator[None]:
    """Within this, advice speaks of the command's flags."""
    token = _method_flag.set(method_flag)
    try:
        yield
    finally:
        _method_flag.reset(token)


def name_method(row: str, in_python: str) -> str:
    """A method, as the user would ask for it."""
    flag = _method_flag.get()
    return in_python if flag is None else f"{flag} {row}"


def name_option(name: str) -> str:
    """An argument of ``compare``, or the command's flag for it."""
    return name if _method_flag.get() is None else f"--{name.replace('_', '-')}"


@contextmanager
def without_warnings() -> Iterator[None]:
    """One thread at a time, since the filters belong to the process and would stay changed."""
    with _FILTERS, warnings.catch_warnings(action="ignore"):
        yield


def listing(names: Sequence[object]) -> str:
    shown = ", ".join(repr(str(name)[:40]) for name in names[:12])
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12:,} more"


@contextmanager
def memory_advice() -> Iterator[None]:
    """Gives one clear error where the memory runs out after all, whoever noticed it."""
    try:
        yield
    except (MemoryError, OSError, RuntimeError) as error:
        is_full = (
            isinstance(error, MemoryError)
            or getattr(error, "errno", None) == errno.ENOMEM
            or getattr(error, "winerror", None) in _WINDOWS_IS_FULL
            or re.search(_ALLOCATOR_IS_FULL, str(error))
        )
        if not is_full:
            raise
        fix = "raise the limit of the process or use a larger machine"
        if "CUDA" in str(error):
            fix = "run on the CPU or use a larger machine, since the GPU is full"
        lean = name_method("two-step", "TwoStepPropagate")
        raise MemoryError(
            f"The memory ran out during the work. Close other programs, {fix}. "
            f"{lean} needs the least."
        ) from error
