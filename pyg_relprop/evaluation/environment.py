"""The software and the hardware that a table was measured with."""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil
import torch

from pyg_relprop.utils.version import __version__

_PACKAGES = "torch", "torch-geometric", "numpy", "scipy", "scikit-learn", "ogb"


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "pyg_relprop": __version__}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def hardware(device: torch.device) -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):  # Linux names its model only here.
        facts = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"model name\s*: (.+)", facts)[0]
    threads, memory = torch.get_num_threads(), psutil.virtual_memory().total / 2**30
    host = f"{processor} ({threads} thread{'s' * (threads > 1)}, {memory:.0f} GB)"
    if device.type != "cuda":
        return host if device.type == "cpu" else f"{device.type} and {host}"
    gpu = torch.cuda.get_device_properties(device)
    return f"{gpu.name} ({gpu.total_memory / 2**30:.0f} GB) and {host}"
