"""The examples, and the Python snippets of the README and docs."""

import importlib
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from pyg_relprop import __version__, compare
from pyg_relprop.cli.arguments import build_parser
from pyg_relprop.datasets.ogb import import_ogb

import ogb_layout

PROJECT = Path(__file__).parent.parent
# Other processors round differently, which can move a few of Cora's 1,000 test nodes.
ROUNDING = 0.3
PAGES_WITH_SNIPPETS = [
    page.relative_to(PROJECT).as_posix()
    for page in sorted(PROJECT.glob("docs/*/*.md"))
    if "```python" in page.read_text("utf-8")
]


@pytest.fixture
def run(project, monkeypatch, capsys):
    def run(name, root, *flags):
        monkeypatch.setattr(sys, "argv", [name, "--root", str(root), *flags])
        runpy.run_path(str(project / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def percentages(text):
    return [float(number) for number in re.findall(r"([\d.]+)%", text)]


def test_planetoid_reproduces_the_reference(run, pyg_root):
    assert percentages(run("planetoid.py", pyg_root)) == pytest.approx(
        [66.9, 68.7, 71.0], abs=0.5
    )


def test_features_on_planetoid(run, pyg_root):
    links, features = percentages(run("planetoid_features.py", pyg_root))
    assert links > 73 and features > 83.5


def test_beside_a_gcn(run, pyg_root, monkeypatch):
    monkeypatch.setattr("pyg_relprop.references.training.MAX_EPOCHS", 40)
    table = run("beside_a_gcn.py", pyg_root, "--runs", "1")
    assert len(re.findall(r"(gcn|MyNetwork) & yes & [78]\d\.", table)) == 2


@pytest.mark.slow
def test_ogbn_arxiv(run, tmp_path):
    import_ogb("ogb")  # Without its check for a newer version.
    ogb_layout.write(tmp_path, "ogbn-arxiv")
    assert percentages(run("ogbn_arxiv.py", tmp_path))[0] > 90


def test_heterophilous(run, pyg_root):
    # Mines are placed at random, so links alone can say nothing about them.
    assert percentages(run("heterophilous.py", pyg_root)) == pytest.approx(
        [50, 50], abs=5
    )


def test_smoothing_helps_an_mlp(run, pyg_root):
    alone, smoothed = percentages(run("smooth_mlp.py", pyg_root))
    assert smoothed > alone + 15


def test_an_mlp_under_two_step_conv_and_under_appnp(run, pyg_root):
    found = percentages(run("two_step_conv.py", pyg_root))
    assert found == pytest.approx([81.5, 83.6, 64.4, 65.8], abs=3)


def test_the_labels_help_an_mlp(run, pyg_root):
    alone, joined = percentages(run("with_your_model.py", pyg_root))
    assert joined > max(alone + 15, 79)


def test_the_labelling_loop(run, pyg_root):
    first, _, last = percentages(run("labelling_loop.py", pyg_root))
    assert last > max(first, 75)


def run_snippets(page):
    snippets, names = (
        re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S),
        {},
    )
    assert snippets
    for snippet in snippets:
        exec(snippet, names)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES_WITH_SNIPPETS)
def test_snippets_run(project, tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    run_snippets(project / page)


def figures(page):
    """The cells of the tables that have a method in each row and a graph in each column."""
    found = {}
    for table in re.findall(r"(?m)^\| method .*\n(?:\|.*\n)+", page.read_text("utf-8")):
        header, _, *rows = (
            line.strip("| ").split(" | ") for line in table.splitlines()
        )
        for method, *cells in rows:
            for name in re.findall(r"^`(.*?)`", method):
                found |= {
                    (name, g): cell.strip("| ")
                    for g, cell in zip(header[1:], cells, strict=False)
                }
    return {key: cell for key, cell in found.items() if cell}


def test_the_readme_repeats_the_results(project):
    readme = figures(project / "README.md")
    assert len(readme) > 20
    page = project / "docs/reference/results.md"
    large = re.findall(
        r"(?m)^\| (wordnet) \| `?(.*?)`? \| (.*?) ", page.read_text("utf-8")
    )
    results = figures(page) | {
        (method, f"{graph}<br>accuracy"): score for graph, method, score in large
    }
    assert readme.items() <= results.items()


def test_the_readme_snippets_give_its_figures(
    project, pyg_root, tmp_path, monkeypatch, capsys
):
    shutil.copytree(pyg_root, tmp_path / "data")
    ogb_layout.write(tmp_path / "data", "ogbn-arxiv")
    monkeypatch.chdir(tmp_path)
    run_snippets(project / "README.md")
    stated = re.findall(r"# ([\d.]+%)", (project / "README.md").read_text("utf-8"))
    printed = percentages(capsys.readouterr().out)
    assert len(printed) == 2
    assert printed == pytest.approx(percentages(" ".join(stated)), abs=ROUNDING)


def test_the_readme_table_has_our_scores_on_cora(project, pyg_root):
    cells, rows = figures(project / "README.md"), ["two-step", "auto", "auto-features"]
    expected = [float(cells[row, "Cora<br>accuracy"].split()[0]) for row in rows]
    table = compare("Cora", rows, root=pyg_root, runs=3, offline=True)
    found = [100 * row.mean for row in table.rows]
    assert found == pytest.approx(expected, abs=ROUNDING)


@pytest.mark.slow
def test_the_sample_files_are_the_generated_ones(run, project, tmp_path):
    run("make_club.py", tmp_path)
    for name in ("friends.csv", "members.csv"):
        assert (tmp_path / name).read_text() == (
            project / "examples/club" / name
        ).read_text()


def test_the_manual_has_the_settings_of_the_learners(project):
    script = runpy.run_path(str(project / "docs/learner_tables.py"))
    page = script["PAGE"].read_text("utf-8")
    assert script["filled"](page) == page


def test_documented_commands_parse(project):
    text = "".join(
        path.read_text("utf-8")
        for path in [project / "README.md", *project.glob("docs/*/*.md")]
    )
    commands = re.findall(r"(?m)^relprop (.*)", text.replace("\\\n", ""))
    parsed = {
        build_parser().parse_args(shlex.split(line, comments=True)).command
        for line in commands
    }
    assert parsed >= {"compare", "datasets", "predict", "paper"}


@pytest.mark.parametrize("package", ["", ".datasets", ".evaluation"])
def test_every_public_name_is_in_the_reference_with_an_example(project, package):
    module = importlib.import_module(f"pyg_relprop{package}")
    page = (project / "docs/reference/api.md").read_text("utf-8")
    for name in module.__all__:
        assert f":: {module.__name__}.{name}\n" in page
        assert "Example:" in getattr(module, name).__doc__


def test_the_version_is_the_same_everywhere(project):
    assert f"\nversion: {__version__}\n" in (project / "CITATION.cff").read_text(
        "utf-8"
    )
    assert f"version {__version__}}}" in (project / "docs/howto/describe.md").read_text(
        "utf-8"
    )
    assert f"\n## {__version__}\n" in (project / "CHANGELOG.md").read_text("utf-8")
