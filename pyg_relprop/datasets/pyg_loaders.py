"""PyG's own loaders, with our way to find folders and to download."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

from torch_geometric import datasets as pyg
from torch_geometric.data import Dataset, extract_zip
from torch_geometric.io import fs

from pyg_relprop.datasets.folders import find_folder
from pyg_relprop.datasets.sources import Source, on_drive
from pyg_relprop.datasets.split_files import read_split_file
from pyg_relprop.utils.locking import exclusive


def snake(name: str) -> str:
    return name.lower().replace("-", "_")


def by_name(loader: type[Dataset], folder: Path, root: str, name: str) -> Dataset:
    return loader(root, name)


def by_folder(
    loader: type[Dataset], folder: Path, *_: str, **options: object
) -> Dataset:
    return loader(str(folder), **options)


@dataclass(frozen=True)
class PygLoader:
    """``loader`` is a class, or its name if only newer releases of PyG have it.

    ``spell`` gives PyG's folder, and ``mark`` a raw file in it that tells the data set.
    ``build`` calls the loader. Each ``variant`` of the same raw files has its own cache.
    """

    loader: type[Dataset] | str
    spell: Callable[[str], str]
    mark: str
    build: Callable[[type[Dataset], Path, str, str], Any] = by_name
    variant: str = ""

    def __call__(self, root: str, name: str, *, offline: bool) -> Dataset:
        loader: Any = self.loader
        if isinstance(loader, str) and (loader := getattr(pyg, loader, None)) is None:
            raise ImportError(
                f"{name} needs PyG's {self.loader}. Upgrade torch-geometric."
            )
        raw_file, spelling = self.mark.format(snake(name)), self.spell(name)
        folder = find_folder(Path(root, spelling), [spelling], [raw_file])
        raw = folder / raw_file.partition("raw/")[0] / "raw"
        processed = raw.with_name("processed") / self.variant
        placed = _placed(loader, raw, processed, offline)
        try:
            with exclusive(folder):  # PyG writes its cache in place.
                return self.build(placed, folder, root, name)
        except ModuleNotFoundError as error:
            raise ImportError(
                f"PyG needs {error.name} to read {name}. Run: pip install pyyaml rdflib"
            ) from error
        except Exception as error:  # PyG passes on whatever its parsers raise.
            raise OSError(
                f"Cannot load {name} under {root} ({type(error).__name__}: {error}). Its "
                f"raw files belong in {raw}."
            ) from error


def _placed(
    loader: type[Dataset], raw: Path, processed: Path, offline: bool
) -> type[Dataset]:
    def fetch(source: Source, folder: str) -> str:
        if not (path := Path(folder, source.name)).exists():
            source.download(Path(folder), offline)
        return str(path)

    def from_url(
        url: str, folder: str, filename: str | None = None, extract: bool = False
    ) -> str:
        path = fetch(Source(url, saved_as=filename), folder)
        if extract:
            extract_zip(path, folder)
        return path

    def from_drive(file_id: str, folder: str, name: str) -> str:
        return fetch(on_drive(file_id, name), folder)

    def download(dataset: Dataset) -> None:
        ours: dict = {"download_url": from_url, "download_google_url": from_drive}
        ours["fs"] = SimpleNamespace(cp=from_url, rm=fs.rm)
        # A copy of PyG's function sees our helpers, and PyG's module stays as it is.
        theirs = loader.download
        FunctionType(theirs.__code__, theirs.__globals__ | ours)(dataset)

    def process(dataset: Dataset) -> None:
        for path in raw.glob("*-splits.npy"):  # PyG would run any code in it.
            read_split_file(path)
        loader.process(dataset)

    members = {"raw_dir": str(raw), "processed_dir": str(processed)}
    methods = {"download": download, "process": process}
    return type(loader.__name__, (loader,), members | methods)
