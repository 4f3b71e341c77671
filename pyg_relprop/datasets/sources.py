"""Published files, how to fetch and open them, and those of the paper's networks."""

import hashlib
import tarfile
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pyg_relprop.utils.locking import exclusive

TIMEOUT_SECONDS, RETRIES = 30, 2


@dataclass(frozen=True)
class Source:
    """A published file. Its unpacked ``members`` may stand in for an archive.

    ``copy`` is the only member on another host. Its checksum holds for the archive's too.
    """

    url: str
    sha256: str | None = None
    members: tuple[str, ...] = ()
    saved_as: str | None = None
    copy: "Source | None" = None

    @property
    def name(self) -> str:
        return self.saved_as or self.url.rpartition("/")[2]

    def is_in(self, folder: Path) -> bool:
        is_unpacked = self.members and all(_find(folder, m) for m in self.members)
        return bool(is_unpacked or _find(folder, self.name))

    def missing(self, folder: Path, cause: object) -> FileNotFoundError:
        return FileNotFoundError(
            f"{self.name} is missing ({cause}). Get it from {self.url}, or any copy of it, "
            f"and put it in {folder} under that name."
        )

    def download(self, folder: Path, offline: bool = False) -> None:
        if offline:
            raise self.missing(folder, "downloads are off")
        try:
            self._fetch(folder)
        except (OSError, ValueError, zipfile.BadZipFile) as error:
            if self.copy is not None:
                with suppress(FileNotFoundError):
                    return self.copy.download(folder)
            raise self.missing(folder, f"the download failed: {error}") from error

    def _fetch(self, folder: Path) -> None:
        """The file appears whole and verified, or not at all."""
        import pooch

        def receive(url: str, scratch: str, _: object) -> None:
            Path(scratch).unlink()  # Only its owner could read pooch's empty file.
            downloader = pooch.HTTPDownloader(True, 1 << 16, timeout=TIMEOUT_SECONDS)
            downloader(url, scratch, None)
            self._verify_download(Path(scratch))

        folder.mkdir(parents=True, exist_ok=True)
        hashes, urls = {self.name: None}, {self.name: self.url}
        files = pooch.Pooch(folder, "", hashes, urls, RETRIES)
        with exclusive(folder / self.name):
            files.fetch(self.name, downloader=receive)

    def _verify_download(self, path: Path) -> None:
        """Without a checksum, an error page must still not pass for an archive."""
        self._verify(path)
        suffix = Path(self.name).suffix
        with path.open("rb") as file:
            start = file.read(64)
        if suffix == ".gz" and not start.startswith(b"\x1f\x8b"):
            raise ValueError("what arrived is no gzip file")
        if suffix in (".zip", ".npz") and not zipfile.is_zipfile(path):
            raise ValueError("what arrived is no zip archive")
        if start.lstrip().lower().startswith((b"<!doctype html", b"<html")):
            raise ValueError("what arrived is no data, but a web page")
        if self.copy is not None:
            digest = hashlib.sha256(_member(path, self.copy.name, suffix) or b"")
            if digest.hexdigest() != self.copy.sha256:
                raise ValueError(f"the checksum of its {self.copy.name} is wrong")

    def path(self, folder: Path) -> Path:
        path = _find(folder, self.name)
        if path is None:
            raise self.missing(folder, "not found")
        return self.checked(path)

    def checked(self, path: Path) -> Path:
        try:
            self._verify(path)
        except ValueError as error:
            raise ValueError(
                f"{path} is damaged: {error}. Replace it from {self.url}."
            ) from None
        return path

    def read(self, folder: Path, member: str) -> str:
        """The text of an archive's member. Nothing is extracted to disk."""
        if unpacked := _find(folder, member):
            return unpacked.read_text("latin-1")
        path = self.path(folder)
        if (content := _member(path, member, path.suffix)) is None:
            raise ValueError(f"{path} lacks {member}. Replace it from {self.url}.")
        return content.decode("latin-1")

    def _verify(self, path: Path) -> None:
        if self.sha256 is not None:
            with path.open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != self.sha256:
                    raise ValueError("its SHA-256 checksum is wrong")


def _member(path: Path, name: str, suffix: str) -> bytes | None:
    """The first file of that name in any folder of a zip or tar archive."""
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            found = (entry for entry in archive.namelist() if Path(entry).name == name)
            return next(map(archive.read, found), None)
    with tarfile.open(path) as bundle:
        entries = (entry for entry in bundle if Path(entry.name).name == name)
        return next((f.read() for f in map(bundle.extractfile, entries) if f), None)


def _find(folder: Path, name: str) -> Path | None:
    return min(folder.rglob(name), default=None)


def on_drive(file_id: str, name: str) -> Source:
    """At the address that PyG uses for Google Drive."""
    url = f"https://drive.usercontent.google.com/download?id={file_id}&confirm=t"
    return Source(url, saved_as=name)


def _peel(*members: str) -> Source:
    return Source(
        "https://raw.githubusercontent.com/piratepeel/piratepeel.github.io/"
        "a1b4c4fe33e902b71114d9295b05bc7ac8c6ffec/old/code/Max-BM.tar.gz",
        "938bed580ab7926998dc37d57f10945724bb7a8542961e4284f2c655ef667fef",
        members,
    )


_SNAP = "https://snap.stanford.edu/data"

WORD = _peel("wordnet.txt", "wordclass.txt")
FOODWEB_HABITAT = _peel("seafoodweb-edges.txt", "seafoodweb-habitat.txt")
FOODWEB_FEEDING = _peel("seafoodweb-edges.txt", "seafoodweb-feeding.txt")
CORA = _peel("cora_edges.txt", "cora_labels.txt")
YEAST = Source(
    "https://raw.githubusercontent.com/bavla/Nets/"
    "7ec138b740b86f4455687eabfc51ba949b5346cf/data/Pajek/bio/Yeast/Yeast.zip",
    "3ceea4b13fb907e8c346c2fe76f7ec559af977e3b5e5acaaa96f4a19bc5dfb5b",
    ("YeastS.net", "Yeast.clu"),
)
POLBLOGS = Source(
    "https://websites.umich.edu/~mejn/netdata/polblogs.zip",
    members=("polblogs.gml",),
    copy=Source(
        "https://raw.githubusercontent.com/shivanker/prefuse-polblogs/"
        "aa03f1091dfbd4f1dd733de606d188e522c4303c/polblogs.gml",
        "0dbf068e28d0756fcb2ad3e99541ce02e20e74e046c5770021095c873ac66caa",
    ),
)
HEP_TH = Source(f"{_SNAP}/cit-HepTh.txt.gz")
FACEBOOK_EDGES = Source(f"{_SNAP}/facebook_combined.txt.gz")
FACEBOOK_EGOS = Source(f"{_SNAP}/facebook.tar.gz")
POKEC_EDGES = Source(f"{_SNAP}/soc-pokec-relationships.txt.gz")
POKEC_PROFILES = Source(f"{_SNAP}/soc-pokec-profiles.txt.gz")
