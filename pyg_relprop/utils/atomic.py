"""Writing a file completely or not at all."""

import os
import secrets
import signal
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any

_OWN_MARK = secrets.token_hex(3)  # So that a spare file is never one of the user's.


def is_stream(path: Path) -> bool:
    """A pipe or device, which cannot be replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a scratch path, which replaces ``path`` if the block succeeds.

    A file that is replaced keeps its permissions.
    """
    if is_stream(Path(path)):
        yield Path(path)
        return
    target = Path(path).resolve()
    old = target.stat() if target.is_file() else None
    scratch = _make_scratch(target, private=old is not None)
    with _removing(scratch):
        yield scratch
        if old is not None:
            _copy_permissions(old, scratch)
        _replace(scratch, target)


@contextmanager
def _removing(scratch: Path) -> Iterator[None]:
    """Also if a scheduler ends the process, which runs no ``finally``."""

    def end(number: int, _: object) -> None:
        with suppress(OSError):
            scratch.unlink()
        signal.signal(number, before[number])
        signal.raise_signal(number)

    endings = [k for k in signal.Signals if k.name in ("SIGTERM", "SIGHUP")]
    before: dict[int, Any] = {}
    try:
        for number in endings if current_thread() is main_thread() else ():
            own = signal.getsignal(number)  # A user's own handler stays.
            if own is signal.SIG_DFL or getattr(own, "__module__", "") == __name__:
                before[number] = own
                signal.signal(number, end)
        yield
    finally:
        scratch.unlink(missing_ok=True)
        for ending, handler in before.items():
            signal.signal(ending, handler)


def _replace(scratch: Path, target: Path) -> None:
    """Windows cannot replace a file that is open, as in Excel. The work is then kept."""
    spare = target.with_stem(f"{target.stem}.{_OWN_MARK}")
    try:
        scratch.replace(target)
    except PermissionError:
        spare.unlink(missing_ok=True)
        scratch.replace(spare)
        warnings.warn(
            f"{target} cannot be replaced, perhaps because another program has it open. "
            f"The result is in {spare.name} beside it.",
            stacklevel=2,
        )
    else:
        with suppress(OSError):
            spare.unlink()


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    # Only root may give a file away, and Windows has no such owners.
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with suppress(OSError):  # Some file systems have no modes.
        new.chmod(stat.S_IMODE(old.st_mode))


def _make_scratch(target: Path, private: bool) -> Path:
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. Create it first."
        )
    scratch = target.with_name(f".{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        scratch.touch(0o600 if private else 0o666, exist_ok=False)
    except OSError as error:
        raise OSError(
            f"Cannot write {target} ({error.strerror}). Name a file in another folder."
        ) from None
    return scratch


def is_same_file(first: Path, second: Path) -> bool:
    """Also through links, or in the other case on macOS and Windows."""
    if first.exists() and second.exists():
        return first.samefile(second)
    names = [str(path.resolve()) for path in (first, second)]
    return len(set(names if sys.platform == "linux" else map(str.casefold, names))) == 1


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raises now what writing would raise later. Only a trial tells for sure."""
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Name another file.")
    if not is_stream(Path(path)):
        _make_scratch(Path(path).resolve(), private=True).unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
