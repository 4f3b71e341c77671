"""One of the user's files or DataFrames, and how to speak of it."""

import codecs
import io
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO

from pyg_relprop.tables import limits
from pyg_relprop.tables.columns.text import even_out
from pyg_relprop.tables.options import FileOptions
from pyg_relprop.utils.errors import listing

# What sheets and members are called, from the surest sign to the weakest.
_PART_NAMES = {
    "edges": (r"^edge.?(index|list)$|^edges?$", r"edge|link|adj"),
    "labels": (r"label|class|^y$", r"target|node|vert"),
    "features": (r"feat|attr|^x$", r"node|vert"),
}
_UNICODE = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be"]


class FileError(ValueError):
    """Names the file, the cause and the fix."""


@dataclass
class Source:
    """``role`` is the flag that gave it. ``file`` can seek, and ``suffix`` is its own.

    ``part`` is the chosen sheet or member. ``pieces`` are a folder's files, unless they are text.
    A table from Python has the ``kind`` "frame", and an empty file.
    """

    name: str
    role: str
    file: IO[bytes]
    options: FileOptions
    notes: list[str]
    kind: str = "text"
    suffix: str = ""
    unit: str = "line"
    part: str = ""
    pieces: list[Path] = field(default_factory=list)

    @property
    def size(self) -> int:
        stored = os.fstat(self.file.fileno()).st_size
        return sum(path.stat().st_size for path in self.pieces) or stored

    @property
    def identity(self) -> tuple[Path, str]:
        return Path(self.name).resolve(), self.part

    @property
    def opening(self) -> str:
        """The ASCII signs among the first bytes, which tell a format in any encoding."""
        return (
            self.head()
            .replace(b"\0", b"")
            .decode("ascii", "ignore")
            .replace("\r", "\n")
        )

    def head(self, count: int = 4096) -> bytes:
        found = self.rewound().read(count)
        self.file.seek(0)
        return found

    def rewound(self) -> IO[bytes]:
        self.file.seek(0)
        return self.file

    def text(self) -> str:
        """Each line ends in a line feed."""
        from charset_normalizer import from_bytes

        stated = self.options.encoding
        page = codecs.lookup(stated or "cp1252").name
        readings = from_bytes(
            self.rewound().read(),
            threshold=100,  # Tables are full of signs that would be chaos in prose.
            cp_isolation=[*_UNICODE[: 3 if stated else None], page],
            preemptive_behaviour=False,
        )
        is_other = {
            reading.encoding: reading.encoding != "utf_8" or "\0" in str(reading)
            for reading in readings
        }
        found = min(readings, key=lambda match: is_other[match.encoding], default=None)
        fix = "name its code page with --encoding, or save it as UTF-8."
        if found is None or "\0" in (text := str(found)):
            raise self.error(
                f"is neither Unicode nor {page}. If it is not damaged, {fix}"
            )
        if not (stated or found.bom or found.encoding == "utf_8"):
            self.note(f"read it as {found.encoding}. If names look wrong, {fix}")
        text = io.IncrementalNewlineDecoder(None, True).decode(
            even_out(text).rstrip("\x1a"), True
        )
        return text if text.endswith("\n") else f"{text}\n"

    def note(self, remark: str) -> None:
        self.notes.append(f"{self.name}: {remark}")

    def note_header(self, line: int, is_header: bool) -> None:
        what, other = ("the header", "no-") if is_header else ("data", "")
        fix = f"If it is not, pass --{other}{self.role}-header."
        self.note(f"read {self.unit} {line} as {what}. {fix}")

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

    def check_limit(self, count: int, limit: int, what: str, fix: str) -> None:
        if count > limit:
            raise self.error(f"has {count:,} {what}, and the limit is {limit:,}. {fix}")

    def check_columns(self, count: int, *, sparse: bool = False) -> None:
        limit = limits.MAX_SPARSE_COLUMNS if sparse else limits.MAX_COLUMNS
        fix = "Check that each row ends in a line break, or keep fewer columns."
        self.check_limit(count, limit, "columns", fix)

    def choose_part(self, names: Sequence[str], kind: str) -> str:
        """One of the sheets of a workbook, or of the files of an archive or a folder."""
        self.part += f"/{(chosen := self._find_part(names, kind))}"
        return chosen

    def _find_part(self, names: Sequence[str], kind: str) -> str:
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
