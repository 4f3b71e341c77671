"""The benchmark measures only what a change has outdated, and loses nothing when stopped."""

import importlib
import shutil
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest

from pyg_relprop.evaluation.methods import METHODS


@pytest.fixture
def benchmark(project, tmp_path, monkeypatch):
    """Its modules, with copies of the stored figures and of the page."""
    monkeypatch.syspath_prepend(project)
    names = "__main__", "figures", "fingerprints", "methods", "quick"
    found = SimpleNamespace(
        **{k.strip("_"): importlib.import_module(f"benchmarks.{k}") for k in names}
    )
    for name in ("STORE", "PAGE"):
        copied = shutil.copyfile(getattr(found.figures, name), tmp_path / name)
        monkeypatch.setattr(found.figures, name, copied)
    return found


@pytest.fixture
def pretend(benchmark, monkeypatch):
    """Each figure measures one point more than it has. ``codes`` go by a method's root."""
    state = SimpleNamespace(measured=[], codes={}, stop_at=None)
    records = benchmark.figures.read_records()

    def measure(key, setup):
        state.measured.append(key)
        if len(state.measured) == state.stop_at:
            raise KeyboardInterrupt
        return {name: value + 1 for name, value in records[key].values.items()}

    def fingerprint(roots):
        return "".join(state.codes.get(root, "") for root in roots) or "first"

    def pretended(table):
        figures = [
            replace(own, measure=partial(measure, (table.name, own.graph, own.method)))
            for own in table.figures
        ]
        return replace(table, figures=figures)

    main = benchmark.main
    monkeypatch.setattr(main, "TABLES", [*map(pretended, main.TABLES)])
    monkeypatch.setattr(
        main, "Source", lambda: SimpleNamespace(fingerprint=fingerprint)
    )
    benchmark.figures.write_records(
        {key: replace(record, code="first") for key, record in records.items()}
    )
    return state


def test_the_page_shows_the_stored_figures(benchmark):
    records, tables = benchmark.figures.read_records(), benchmark.main.TABLES
    keys = [(t.name, own.graph, own.method) for t in tables for own in t.figures]
    assert sorted(keys) == sorted(records)
    page = benchmark.figures.PAGE.read_text("utf-8")
    assert benchmark.figures.page_with(tables, records) == page
    assert page.count("<!-- table:") == len(tables)
    assert set(benchmark.methods.ROWS_OF_COMPARE) == METHODS.keys() - {"rgcn"}


def test_a_stopped_run_loses_one_figure(benchmark, pretend, capsys):
    before = benchmark.figures.read_records()
    pretend.codes["references.gnns:linkx"], pretend.stop_at = "second", 3
    keys = [key for key in before if key[2] == "linkx"]
    with pytest.raises(KeyboardInterrupt):
        benchmark.main.main([])
    capsys.readouterr()
    benchmark.main.main(["--list"])
    assert capsys.readouterr().out.splitlines() == [" | ".join(k) for k in keys[2:]]
    benchmark.main.main([])
    benchmark.main.main([])
    assert pretend.measured == keys[:3] + keys[2:]
    after = benchmark.figures.read_records()
    assert [key for key in before if after[key] != before[key]] == keys
    first = after[keys[0]].values
    line = f"| `linkx` | {first['score']:.1f} ± {first['std']:.1f} |"
    assert line in benchmark.figures.PAGE.read_text("utf-8")


def test_the_sizes_of_ogb_run_only_on_request(benchmark, pretend):
    pretend.codes["auto.training:train"] = "second"
    benchmark.main.main(["--graph=ogbn-products", "--graph=Cora"])
    assert [key[1:] for key in pretend.measured] == [
        ("Cora", "auto-features"),
        ("Cora", "auto"),
    ]
    benchmark.main.main(["ogb", "--graph=ogbn-products"])
    assert pretend.measured[2:] == [("ogb", "ogbn-products", "auto-features")]


def test_figures_that_are_asked_for_again_stay_outdated_until_measured(
    benchmark, pretend
):
    pretend.stop_at = 2
    with pytest.raises(KeyboardInterrupt):
        benchmark.main.main(["regression", "--method=two-step", "--again"])
    benchmark.main.main([])
    graphs = "county_election", "county_income", "county_income", "twitch_ptbr_views"
    assert pretend.measured == [("regression", name, "two-step") for name in graphs]


def test_figures_that_a_change_cannot_move_are_kept_on_request(benchmark, pretend):
    pretend.codes |= {
        "references.gnns:linkx": "second",
        "references.linear:sgc": "second",
    }
    benchmark.main.main(["--method=linkx", "--unaffected"])
    benchmark.main.main([])
    assert {method for _, _, method in pretend.measured} == {"sgc"}


def test_quick_prints_each_change_and_stores_nothing(benchmark, pretend, capsys):
    before = benchmark.figures.read_records()
    benchmark.main.main(["quick"])
    _, *lines, mean = capsys.readouterr().out.splitlines()
    assert pretend.measured == benchmark.quick.SPREAD
    assert [line.split()[-2] for line in lines] == ["+1.0"] * len(pretend.measured)
    assert mean.split()[::3] == ["mean", "+1.00"]
    assert benchmark.figures.read_records() == before
    assert not any(table == "unseen" for table, _, _ in pretend.measured)


def test_a_real_figure_comes_out_as_stored(benchmark, real_data):
    key = "homophilous", "Cora", "two-step"
    before = benchmark.figures.read_records()[key].values
    flags = "--graph=Cora", "--method=two-step", f"--data={real_data}"
    benchmark.main.main(["homophilous", "--again", *flags])
    after = benchmark.figures.read_records()[key]
    assert after.code and after.values == pytest.approx(before, abs=0.3)


def test_every_method_has_its_own_code(benchmark):
    source, roots = benchmark.fingerprints.Source(), benchmark.methods.ROOTS
    codes = {source.fingerprint(own) for own in roots.values()}
    assert len(codes) == len(set(roots.values()))


PACKAGE = {
    "ours.py": """
from pyg_relprop.core import Graph
from pyg_relprop import solvers
from pyg_relprop.inputs import check

def method(graph: Graph):
    "Solves."
    check(graph)
    if not graph:
        raise ValueError("No graph.")
    return solvers.solve(graph.links)
""",
    "rivals.py": """
from torch.nn import Module
from pyg_relprop.core import Graph

class Network(Module):
    def forward(self, x):
        return x * 2

def gcn(graph: Graph):
    return Network()(graph.degrees)

def mlp(graph):
    return 3
""",
    "solvers.py": "STEPS = 4\n\ndef solve(links):\n    return links**STEPS\n",
    "inputs.py": "def check(graph):\n    return 5\n",
    "core/__init__.py": "from pyg_relprop.core.graph import Graph\n",
    "core/graph.py": """
class Graph:
    def __init__(self):
        self.size = 6

    def links(self):
        return 7

    def degrees(self):
        return self._count()

    def _count(self):
        return 8

    def unused(self):
        return 9
""",
}


@pytest.mark.parametrize(
    ("old", "new", "outdated"),
    [
        ("STEPS = 4", "STEPS = 5", {"method"}),
        ("x * 2", "x * 3", {"gcn"}),
        ("return 3", "return 4", {"mlp"}),
        ("size = 6", "size = 7", {"method", "gcn"}),
        ("return 7", "return 6", {"method"}),
        ("return 8", "return 7", {"gcn"}),
        ("return 9", "return 8", set()),
        ("return 5", "return 4", set()),
        ('"Solves."', '"Solves it."  # At once.', set()),
        ("No graph.", "Pass a graph.", set()),
        ("links**STEPS", "(\n        links ** STEPS\n    )", set()),
    ],
)
def test_a_change_outdates_the_methods_that_run_it(
    benchmark, tmp_path, old, new, outdated
):
    def codes(change):
        for name, text in PACKAGE.items():
            (path := tmp_path / "package" / name).parent.mkdir(exist_ok=True)
            path.write_text(change(text))
        source = benchmark.fingerprints.Source(tmp_path / "package")
        roots = "ours:method", "rivals:gcn", "rivals:mlp"
        return {root.partition(":")[2]: source.fingerprint([root]) for root in roots}

    assert sum(text.count(old) for text in PACKAGE.values()) == 1
    before, after = codes(str), codes(lambda text: text.replace(old, new))
    assert {name for name in before if before[name] != after[name]} == outdated
