"""Turns a path, a pipe or an archive into a plain file that can seek."""

import bz2
import gzip
import lzma
import os
import stat
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any
from zipfile import ZipFile

from pyg_relprop.io import limits
from pyg_relprop.io.options import FileOptions
from pyg_relprop.io.sniffing import sniff
from pyg_relprop.io.source import Source

_CODECS: dict[str, Callable[..., Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_MAX_DEPTH = 3


def open_source(
    path: Path, role: str, options: FileOptions, notes: list[str], stack: ExitStack
) -> tuple[Source, str]:
    """The unpacked file and its format. ``stack`` closes it."""
    is_stdin = str(path) == "-"
    file = sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb"))
    name, inner = "standard input" if is_stdin else str(path), PurePosixPath(path.name)
    source = Source(name, role, file, "", options, notes)
    if is_stdin or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
        _spool(source, file, limits.MAX_UNPACKED, "stream", stack)
    packed = source.size
    for _ in range(_MAX_DEPTH):
        kind = sniff(source)
        if kind in _CODECS:
            stream = _CODECS[kind](source.rewound())
            inner = PurePosixPath(inner.stem)
        elif kind == "zip":
            with source.parsing("zip file"):
                archive = ZipFile(source.rewound())
                inner = PurePosixPath(source.choose_part(_members(archive), "file"))
                source.check_unpacked(archive.getinfo(str(inner)).file_size, packed)
                stream = archive.open(str(inner))
        else:
            source.suffix = inner.suffix.lower()
            return source, kind
        _spool(source, stream, packed, f"{kind} file", stack)
    raise source.error("is an archive within archives. Unpack it first.")


def _members(archive: ZipFile) -> list[str]:
    """Without folders, and without what macOS adds."""
    return [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]


def _spool(
    source: Source, stream: IO[bytes], packed: int, kind: str, stack: ExitStack
) -> None:
    """Damage and excess size show here, before any time goes to parsing."""
    copy = stack.enter_context(TemporaryFile())  # noqa: SIM115
    while True:
        with source.parsing(kind):
            block = stream.read(1 << 20)
        if not block:
            break
        source.check_unpacked(copy.tell() + len(block), packed)
        try:
            copy.write(block)
        except OSError as error:
            raise source.error(
                f"cannot be unpacked in {gettempdir()} ({error.strerror}). Set TMPDIR "
                "to a folder with more room."
            ) from None
    copy.flush()
    source.file = copy
