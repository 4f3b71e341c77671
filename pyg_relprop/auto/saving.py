"""The file of a saved model: a zip archive of one JSON text and NumPy arrays, without pickle."""

import json
import math
import os
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from pyg_relprop.auto.migration import from_version_1
from pyg_relprop.auto.model import Model
from pyg_relprop.core.signature import Signature
from pyg_relprop.inputs.limits import MAX_CLASSES
from pyg_relprop.tables.options import SAVED_FLAGS
from pyg_relprop.utils.atomic import atomic_path
from pyg_relprop.utils.records import UnknownRecord, from_json, to_json
from pyg_relprop.utils.version import __version__

FORMAT, VERSION = "pyg_relprop model", 2
# For each older version, what turns its JSON into the next one's. It may append arrays.
MIGRATIONS: dict[int, Callable[[Any, list[np.ndarray]], Any]] = {1: from_version_1}
_MANIFEST = "model.json"
_MOST_EXPANSION = 200  # Ours are not compressed, but a user may have packed them again.
_LARGEST = {"num_classes": MAX_CLASSES, "base_width": MAX_CLASSES, "width": 1 << 31}
_LARGEST |= dict.fromkeys(("steps", "smoothing", "beta", "epochs"), 10_000)


def write_model(
    path: str | os.PathLike[str], signature: Signature, model: Model
) -> None:
    arrays: list[np.ndarray] = []
    content = to_json((signature, model), arrays)
    manifest = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    manifest |= {"arrays": len(arrays), "content": content}
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        # An entry made by hand has a fixed date, so that equal models give equal files.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
        for place, array in enumerate(arrays):
            with archive.open(f"{place}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def read_model(path: str | os.PathLike[str]) -> tuple[Signature, Model]:
    with Path(path).open("rb") as file:
        # The first entry's name stands at a fixed place, also in a file that was cut off.
        head = file.read(30 + len(_MANIFEST))
        if not (head.startswith(b"PK") and head.endswith(_MANIFEST.encode())):
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = json.loads(_entry(archive, _MANIFEST).read())
                form = manifest.get("format") if isinstance(manifest, dict) else None
                if form == FORMAT and manifest["version"] <= VERSION:
                    return _content(archive, manifest)
        except UnknownRecord as error:
            raise ValueError(
                f"The model {path} holds the record {error.args[0]!r:.100}, which "
                f"pyg_relprop {__version__} does not know. It was saved by a newer or a "
                "changed release: upgrade pyg_relprop, or fit and save the model anew."
            ) from None
        # Damage can make any of the three parsers fail in any way.
        except Exception as error:
            raise ValueError(
                f"The model {path} is cut off or damaged ({error!r:.100}). Copy it again, "
                "or fit and save it anew."
            ) from None
    if form != FORMAT:
        raise _foreign(path)
    raise ValueError(
        f"The model {path} has version {manifest['version']}, but pyg_relprop "
        f"{__version__} reads up to version {VERSION}. It was saved by a newer release: "
        "upgrade pyg_relprop."
    )


def _content(archive: zipfile.ZipFile, manifest: dict) -> tuple[Signature, Model]:
    content, arrays = manifest["content"], []
    for place in range(manifest["arrays"]):
        with _entry(archive, f"{place}.npy") as file:
            arrays.append(np.lib.format.read_array(file, allow_pickle=False))
            file.read()  # The checksum is compared at the end of an entry.
    for version in range(manifest["version"], VERSION):
        content = MIGRATIONS[version](content, arrays)
    signature, model = from_json(content, arrays)
    if not isinstance(signature, Signature) or not isinstance(model, Model):
        raise TypeError("it holds no model")
    _check_sizes(content)
    for flag, value in signature.file_flags.items():
        items = value if isinstance(value, tuple) else ()
        is_text = all(isinstance(item, str) for item in items)
        if type(value) is not SAVED_FLAGS.get(flag) or not is_text:
            raise ValueError(f"{flag} is no option of reading")
    return signature, model


def _check_sizes(content: Any) -> None:
    """An absurd count would fill the memory, or keep a loop running for days."""
    items = content.items() if isinstance(content, dict) else enumerate(content)
    for name, item in items:
        if isinstance(item, dict | list):
            _check_sizes(item)
        elif isinstance(item, int) and item > _LARGEST.get(str(name), math.inf):
            raise ValueError(f"{name} is {item:,}")


def _entry(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    entry = archive.getinfo(name)
    if entry.file_size > _MOST_EXPANSION * max(entry.compress_size, 1):
        raise ValueError(f"{name} would unpack to {entry.file_size:,} bytes")
    return archive.open(entry)


def _foreign(path: str | os.PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} is not a saved model of pyg_relprop. Name a file that fitted.save or "
        "relprop predict --save-model wrote."
    )
