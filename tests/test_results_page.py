"""The benchmark can be stopped and resumed, and never mixes two states of the code."""

import importlib
import shutil
import sys

import pytest


@pytest.fixture
def benchmark(project, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(project)
    monkeypatch.setattr(sys, "argv", ["benchmarks"])
    module = importlib.import_module("benchmarks.__main__")
    monkeypatch.setattr(module, "PAGE", shutil.copy2(module.PAGE, tmp_path / "page.md"))
    return module


def test_a_stopped_run_goes_on_where_it_was(benchmark, monkeypatch):
    measured, names = [], list(benchmark.TABLES)

    def table(name):
        measured.append(name)
        if len(measured) == 3:
            raise KeyboardInterrupt
        return [["figure"], [f"new {name}"]]

    tables = {name: lambda _, own=name: table(own) for name in names}
    monkeypatch.setattr(benchmark, "TABLES", tables)
    monkeypatch.setattr(benchmark, "fingerprint", lambda: "first")
    with pytest.raises(KeyboardInterrupt):
        benchmark.main()
    benchmark.main()
    assert measured == names[:3] + names[2:]
    assert all(f"| new {name} |" in benchmark.PAGE.read_text("utf-8") for name in names)
    assert benchmark.outdated("first") == [] and benchmark.outdated("second") == names
