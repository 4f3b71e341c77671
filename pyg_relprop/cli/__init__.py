"""The ``relprop`` command. torch is imported only once a command runs."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from types import ModuleType

from pyg_relprop.cli.arguments import build_parser
from pyg_relprop.utils.errors import advising_flags, memory_advice

INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(argv)
    try:
        commands = _import_commands()
        flag = "--method" if options.command == "predict" else "--methods"
        with (
            _exiting_on_signals(),
            warnings.catch_warnings(),
            advising_flags(flag),
            memory_advice(),
        ):
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            getattr(commands, f"run_{options.command}")(options)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # As after `| head`. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ImportError, MemoryError, OSError, ValueError) as error:
        message = str(error) or repr(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}. Check the path."
        _report("error", message)
        return 1
    return 0


@contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """A scheduler's signal would end the process at once, and leave scratch files behind."""
    is_main = threading.current_thread() is threading.main_thread()
    unhandled = [
        ending
        for ending in signal.Signals
        if is_main and ending.name in ("SIGTERM", "SIGHUP")
        if signal.getsignal(ending) is signal.SIG_DFL
    ]
    for ending in unhandled:
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        for ending in unhandled:
            signal.signal(ending, signal.SIG_DFL)


@cache
def _import_commands() -> ModuleType:
    """Keeps the collector off the objects of torch and PyG, which saves it two seconds."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return import_module("pyg_relprop.cli.commands")
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


def _report(kind: str, message: object) -> None:
    print(f"relprop: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)
