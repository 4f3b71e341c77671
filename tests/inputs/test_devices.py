import os
import subprocess
import sys
from pathlib import Path

import pytest
from torch.utils import backend_registration


@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch cannot register a device from Python",
)
def test_a_device_without_sparse_tensors_or_float64(project):
    result = subprocess.run(
        [sys.executable, Path(__file__).with_name("device_program.py")],
        env=os.environ | {"PYTHONPATH": str(project / "tests")},
        capture_output=True,
        text=True,
    )
    assert result.stdout == "checked\n", result.stderr
