"""One of the user's files, and how to speak of it."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO

from pyg_relprop.io import limits
from pyg_relprop.io.options import FileOptions

# What sheets and members are called, from the surest sign to the weakest.
_PART_NAMES = {
    "edges": (r"^edge.?(index|list)$|^edges?$", r"edge|link|adj"),
    "labels": (r"label|class|^y$", r"target|node|vert"),
    "features": (r"feat|attr|^x$", r"node|vert"),
}


class FileError(ValueError):
    """Names the file, the cause and the fix."""


def listing(names: Sequence[object]) -> str:
    shown = ", ".join(repr(str(name)[:40]) for name in names[:12])
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12:,} more"


@dataclass
class Source:
    """``role`` is the flag that gave it. ``file`` can seek, and ``suffix`` is its own."""

    name: str
    role: str
    file: IO[bytes]
    suffix: str
    options: FileOptions
    notes: list[str]
    unit: str = "line"

    @property
    def size(self) -> int:
        return os.fstat(self.file.fileno()).st_size

    def head(self, count: int = 4096) -> bytes:
        found = self.rewound().read(count)
        self.file.seek(0)
        return found

    def rewound(self) -> IO[bytes]:
        self.file.seek(0)
        return self.file

    def note(self, remark: str) -> None:
        self.notes.append(f"{self.name}: {remark}")

    def error(self, problem: str, line: int | None = None) -> FileError:
        """Without a line, ``problem`` continues a sentence that begins with the name."""
        place = "" if line is None else f", {self.unit} {line}:"
        return FileError(f"{self.name}{place} {problem}")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Libraries raise errors of any type on a damaged file."""
        try:
            yield
        except (FileError, MemoryError):
            raise
        except Exception as error:
            cause = (str(error) or type(error).__name__)[:200]
            raise self.error(
                f"is a damaged {kind} ({cause}). Save or fetch it again."
            ) from None

    def check_unpacked(self, size: int, packed: int | None = None) -> None:
        packed = self.size if packed is None else packed
        limit = max(limits.ALWAYS_UNPACKED, limits.MAX_RATIO * packed)
        if size > (limit := min(limit, limits.MAX_UNPACKED)):
            raise self.error(
                f"unpacks to more than {limit / 2**30:,.1f} GB, the limit for its size. "
                "If that is meant, pass it as a plain CSV or .npy file."
            )

    def check_columns(self, count: int, *, sparse: bool = False) -> None:
        limit = limits.MAX_SPARSE_COLUMNS if sparse else limits.MAX_COLUMNS
        if count > limit:
            raise self.error(
                f"has {count:,} columns, and the limit is {limit:,}. Check that each "
                "row ends in a line break, or keep fewer columns."
            )

    def choose_part(self, names: Sequence[str], kind: str) -> str:
        """One of the sheets of a workbook, or of the members of an archive."""
        if not names:
            raise self.error("is empty. Check that it is the right file.")
        if len(names) == 1:
            return names[0]
        stated = getattr(self.options, f"{self.role}_part")
        stems = [PurePosixPath(name).name.partition(".")[0].lower() for name in names]
        if stated in names:
            return stated
        patterns = [f"^{re.escape(stated.lower())}$"] if stated else None
        for pattern in patterns or _PART_NAMES[self.role]:
            hits = [i for i, stem in enumerate(stems) if re.search(pattern, stem)]
            if len(hits) == 1:
                self.note(f"took the {kind} {names[hits[0]]!r} as the {self.role}.")
                return names[hits[0]]
        raise self.error(
            f"has the {kind}s {listing(names)}. Choose with --{self.role}-part."
        )
