"""The package, installed away from the checkout. Dependencies come from this environment."""

import os
import shutil
import subprocess
import sys
import tarfile

import pytest

pytestmark = pytest.mark.slow


def run(*command, **options):
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def modules(folder):
    paths = folder.glob("pyg_relprop/**/*.py")
    return {path.relative_to(folder): path.read_text("utf-8") for path in paths}


@pytest.mark.parametrize("route", ["wheel", "sdist", "git"])
def test_installed_copy_runs_the_command(project, tmp_path, route):
    if route == "git" and not shutil.which("git"):
        pytest.skip("git is not installed")
    source, site = tmp_path / "source", tmp_path / "site"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "data")
    shutil.copytree(project, source, ignore=ignored)
    if route != "git":
        run(
            sys.executable,
            "-m",
            "build",
            "--no-isolation",
            f"--{route}",
            "--outdir",
            tmp_path,
            source,
        )
        (package,) = tmp_path.glob("pyg_relprop-*")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (
            ["init"],
            ["add", "."],
            [*identity, "commit", "--no-gpg-sign", "-m", "Test"],
        ):
            run("git", *arguments, cwd=source)
        package = f"git+{source.as_uri()}"
    if route == "sdist":
        with tarfile.open(package) as archive:
            packed = {name.partition("/")[2] for name in archive.getnames()}
        for folder in ("tests", "docs", "examples"):
            files = (source / folder).rglob("*.*")
            assert packed >= {path.relative_to(source).as_posix() for path in files}
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)

    elsewhere = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(
        sys.executable, "-c", "import pyg_relprop; print(pyg_relprop)", **elsewhere
    )
    assert (site / "pyg_relprop/py.typed").exists()
    assert modules(site) == modules(source)
    (script,) = site.glob("*/relprop*")  # On Windows it is a program.
    start = [script] if script.suffix else [sys.executable, script]
    if route == "wheel":  # The other routes install the same modules.
        assert "KarateClub" in run(*start, "demo", **elsewhere)
    club = project / "examples/club"
    flags = "--edges", club / "friends.csv", "--labels", club / "members.csv"
    command = *start, "predict", *flags, "--label-column", "sport"
    assert run(*command, **elsewhere).count(",predicted") > 50
