"""Writing a file completely or not at all."""

import os
import secrets
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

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
    with _scratch_folder(target) as folder:
        yield (scratch := Path(folder, target.name))
        if target.is_file():
            _copy_permissions(target.stat(), scratch)
        _replace(scratch, target)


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


def _scratch_folder(target: Path) -> TemporaryDirectory[str]:
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Name a file to write.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {target.parent} does not exist. Create it first."
        )
    try:
        return TemporaryDirectory(".partial", ".", target.parent)
    except OSError as error:
        raise OSError(
            f"Cannot write {target} ({error.strerror}). Name a file in another folder."
        ) from None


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
        _scratch_folder(Path(path).resolve()).cleanup()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
