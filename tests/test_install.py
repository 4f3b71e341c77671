"""The package, installed away from the checkout. Dependencies come from this environment."""

import os
import shutil
import subprocess
import sys

import pytest


def run(*command, **options):
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_copy_runs_the_demo(project, tmp_path, route):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        project / "pyg_relprop",
        source / "pyg_relprop",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(project / name, source)
    if route == "wheel":
        run(
            sys.executable,
            "-m",
            "build",
            "--no-isolation",
            "--outdir",
            tmp_path,
            source,
        )
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (
            ["init"],
            ["add", "."],
            [*identity, "commit", "--no-gpg-sign", "-m", "Test"],
        ):
            run("git", *arguments, cwd=source)
        package = f"git+{source.as_uri()}"
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)

    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(
        sys.executable, "-c", "import pyg_relprop; print(pyg_relprop)", **elsewhere
    )
    assert (site / "pyg_relprop/py.typed").exists()
    assert "KarateClub" in run(
        sys.executable, site / "bin/relprop", "demo", **elsewhere
    )
