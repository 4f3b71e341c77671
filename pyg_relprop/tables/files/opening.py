"""Turns a path, a pipe, an archive or a folder of parts into a plain file that can seek."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import sys
from contextlib import ExitStack
from functools import partial
from itertools import filterfalse
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any
from zipfile import ZipFile

from pyg_relprop.tables import limits
from pyg_relprop.tables.files.sniffing import sniff
from pyg_relprop.tables.options import FileOptions
from pyg_relprop.tables.source import Source

_CODECS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# Folders, and what macOS, Spark and Dask add.
_HIDDEN = re.compile(r"/$|(^|/)(\.|_(SUCCESS|(common_)?metadata|committed|started))")
_MAX_DEPTH = 3


def open_source(
    path: Path, role: str, options: FileOptions, notes: list[str], stack: ExitStack
) -> Source:
    """The unpacked file, which ``stack`` closes."""
    if path.is_dir():
        joined = stack.enter_context(TemporaryFile())  # noqa: SIM115
        return _open_folder(Source(str(path), role, joined, options, notes), stack)
    is_stdin = str(path) == "-"
    file = sys.stdin.buffer if is_stdin else stack.enter_context(path.open("rb"))
    name, inner = "standard input" if is_stdin else str(path), PurePosixPath(path.name)
    source = Source(name, role, file, options, notes)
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
                names = list(filterfalse(_HIDDEN.search, archive.namelist()))
                inner = PurePosixPath(source.choose_part(names, "file"))
                source.check_unpacked(archive.getinfo(str(inner)).file_size, packed)
                stream = archive.open(str(inner))
        else:
            source.kind, source.suffix = kind, inner.suffix.lower()
            return source
        _spool(source, stream, packed, f"{kind} file", stack)
    raise source.error("is an archive within archives. Unpack it first.")


def _open_folder(whole: Source, stack: ExitStack) -> Source:
    """Files whose names differ only in numbers are the parts of one table."""
    folder, role, told = Path(whole.name), whole.role, whole.options
    paths = (path for path in folder.rglob("*") if path.is_file())
    found = (path.relative_to(folder).as_posix() for path in paths)
    in_order = partial(re.sub, r"\d+", lambda number: number[0].zfill(20))
    names = sorted(filterfalse(_HIDDEN.search, found), key=in_order)
    whole.check_limit(len(names), limits.MAX_PARTS, "files", "Join some of them.")
    shapes = {re.sub(r"[\da-f-]{12,}|\d+", "", Path(name).name) for name in names}
    if len(shapes) != 1 or getattr(told, f"{role}_part") in names:
        path = folder / whole.choose_part(names, "file")
        return open_source(path, role, told, whole.notes, stack)
    whole.name, headers = f"{folder} ({len(names):,} parts, joined)", set()
    for name in names:
        with ExitStack() as scope:
            piece = open_source(folder / name, role, told, whole.notes, scope)
            if piece.kind in ("parquet", "feather"):
                whole.pieces.append(folder / name)
            elif piece.kind not in ("text", "jsonl") or "=" in name:
                raise whole.error("cannot be joined. Save it as Parquet or one file.")
            elif not (head := piece.opening.strip()):
                continue
            else:
                headers.add(tuple(re.findall(r"\w+", head.partition("\n")[0])))
                shutil.copyfileobj(piece.rewound(), whole.file)
                piece.file.seek(-1, os.SEEK_END)
                whole.file.write(b"\n" * (piece.file.read(1) not in b"\r\n"))
            whole.kind, whole.suffix = piece.kind, piece.suffix
    named = [h for h in headers if not any(cell[0].isdigit() for cell in h)]
    if whole.kind == "text" and len(set(map(frozenset, named))) < len(named):
        raise whole.error("has its columns in different orders. Give all one order.")
    whole.file.flush()
    return whole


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
