import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("RELPROP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RELPROP_DATA does not name the folder of real networks")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def pyg_root(real_data, tmp_path_factory):
    """A writable copy of PyG's raw files."""
    root = tmp_path_factory.mktemp("pyg")
    for source in (real_data / "pyg").glob("*/raw/*"):
        target = root / source.relative_to(real_data / "pyg")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    return root


@pytest.fixture(scope="session")
def network(real_data):
    def load(name):
        with np.load(real_data / "networks" / f"{name}.npz") as arrays:
            return SimpleNamespace(
                **{key: torch.as_tensor(arrays[key]) for key in arrays}
            )

    return load


@pytest.fixture(scope="session")
def project():
    return Path(__file__).parent.parent
