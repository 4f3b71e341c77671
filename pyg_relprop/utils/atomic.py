"""Writing a file completely or not at all."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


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
    try:
        yield scratch
        if old is not None:
            _copy_permissions(old, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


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


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raises now what writing would raise later. Only a trial tells for sure."""
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Name another file.")
    if not is_stream(Path(path)):
        _make_scratch(Path(path).resolve(), private=True).unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
