"""Downloads that show progress, retry, and carry on where they stopped.

pooch, torch.hub and PyG's own helper start again from the first byte, and urllib3 retries
only until the body begins. OGB's archives of up to 57 GB cannot afford that.
"""

import glob
import ssl
import time
import zlib
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from pyg_relprop.utils.locking import exclusive

TIMEOUT_SECONDS = 30
WAITS = (1, 3, 10)  # Seconds before each new attempt, counted from the last progress.
LONGEST_WAIT = 600  # A server that asks for more gets no further attempt.
FAILURES = (OSError, HTTPException)
_CHUNK_BYTES = 1 << 16
_PASSING_REFUSALS = (408, 429)


def download(url: str, target: Path, verify: Callable[[Path], None]) -> None:
    """``target`` appears whole and verified, or not at all.

    After a failure, a part that can be resumed stays beside it for the next call.
    """
    with exclusive(target):
        if target.exists():  # Another process was quicker.
            return
        part = _fetch_patiently(url, target)
        try:
            verify(part)
        except ValueError:
            part.unlink()
            raise
        part.replace(target)


def _fetch_patiently(url: str, target: Path) -> Path:
    waits, furthest = iter(WAITS), 0
    while True:
        try:
            return _fetch(url, target)
        except FAILURES as error:
            reached = max((path.stat().st_size for path in _parts(target)), default=0)
            if reached > furthest:
                waits, furthest = iter(WAITS), reached
            if _is_final(error) or (wait := next(waits, None)) is None:
                raise
            if (asked := _retry_after(error)) > LONGEST_WAIT:
                raise OSError(
                    f"the server asks to try again in {asked / 60:.0f} minutes"
                ) from error
            time.sleep(max(wait, asked))


def _parts(target: Path) -> list[Path]:
    return list(target.parent.glob(f".{glob.escape(target.name)}.*.part"))


def _is_final(error: Exception) -> bool:
    """Whether trying again at once cannot help."""
    if not isinstance(error, HTTPError) or "Retry-After" in error.headers:
        return False
    return error.code < 500 and error.code not in _PASSING_REFUSALS


def _retry_after(error: Exception) -> float:
    """The seconds that the server asks for, as a number or by a date."""
    text = error.headers.get("Retry-After", "") if isinstance(error, HTTPError) else ""
    if text.strip().isdecimal():
        return int(text)
    date = parsedate_tz(text)
    return 0 if date is None else mktime_tz(date) - time.time()


def _trust() -> ssl.SSLContext:
    """The system's certificates and certifi's: python.org's build for macOS sees none."""
    import certifi

    context = ssl.create_default_context()
    context.load_verify_locations(certifi.where())
    return context


def _fetch(url: str, target: Path) -> Path:
    """One attempt. The part's name says which version of the file it holds."""
    with urlopen(url, timeout=TIMEOUT_SECONDS, context=_trust()) as reply:
        tag = reply.headers.get("ETag", "W/")  # A weak tag cannot vouch for the bytes.
        version = reply.headers.get("Last-Modified") if tag.startswith("W/") else tag
        size = reply.length
        mark = zlib.crc32(f"{version} {size}".encode())
        part = target.with_name(f".{target.name}.{mark:08x}.part")
        for outdated in set(_parts(target)) - {part}:
            outdated.unlink()
        have = part.stat().st_size if part.exists() else 0
        if have and have == size:
            return part
        if not (version and size and 0 < have < size):
            try:
                return _receive(reply, part, 0, target.name)
            except BaseException:
                if not (version and size):
                    part.unlink(missing_ok=True)
                raise
    request = Request(url, headers={"Range": f"bytes={have}-", "If-Range": version})
    with urlopen(request, timeout=TIMEOUT_SECONDS, context=_trust()) as reply:
        if reply.status != 206:  # The server sends the whole file.
            return _receive(reply, part, 0, target.name)
        if reply.headers.get("Content-Range") != f"bytes {have}-{size - 1}/{size}":
            part.unlink()
            raise OSError("the server sent another part of the file")
        return _receive(reply, part, have, target.name)


def _receive(reply: HTTPResponse, part: Path, start: int, title: str) -> Path:
    from tqdm import tqdm

    size = None if reply.length is None else start + reply.length
    with (
        part.open("ab" if start else "wb") as file,
        tqdm(desc=title, total=size, initial=start, unit="B", unit_scale=True) as bar,
    ):
        while chunk := reply.read1(_CHUNK_BYTES):
            bar.update(file.write(chunk))
        if size not in (None, file.tell()):
            raise OSError("the connection closed early")
    return part
