"""The ``relprop`` command. torch is imported only once a command runs."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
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
        with warnings.catch_warnings(), advising_flags(flag), memory_advice():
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
