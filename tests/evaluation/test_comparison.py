import io
import re
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pandas
import pytest
import torch
from torch_geometric.data import Batch, Data

from pyg_relprop import LinBP, TwoStepPropagate, compare
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import Comparison
from pyg_relprop.evaluation.methods import METHODS
from pyg_relprop.evaluation.results import Row
from pyg_relprop.inputs.graphs import edges
from pyg_relprop.linalg import assembly
from pyg_relprop.references import training
from pyg_relprop.utils import keeping

from reference import TORCH_STATES


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 25)
    data = BlockPattern("assortative", num_nodes=150, mean_degree=6)[0]
    data.x = torch.eye(3)[data.y] + 0.4 * torch.randn(
        150, 3, generator=torch.manual_seed(0)
    )
    part = torch.arange(150) % 3
    data.train_mask, data.val_mask, data.test_mask = part == 0, part == 1, part == 2
    return data


@pytest.fixture
def table():
    rows = [
        Row(
            "a_b & 100% #1 {x} ~^\\|",
            False,
            scores=[0.7, 0.8],
            seconds=[1, 2],
            params=[{"k": 5}] * 2,
        ),
        Row("[best]", True, scores=[0.9], seconds=[1], params=[{}]),
        Row("=cheat", False, True, scores=[0.99], seconds=[1], params=[{}]),
        Row(
            "broken",
            False,
            note="failed with ValueError: $x_1$ <is> wrong, and the reason is long",
        ),
    ]
    return Comparison(
        "Toy", "accuracy", "own splits", [0, 1], {"torch": "2"}, rows, True
    )


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("validation", [True, False])
def test_every_method_learns_and_ignores_test_labels(data, name, validation):
    if not validation:
        del data.val_mask
    if name == "rgcn":
        data.edge_type = data.edge_index.sum(0) % 2
    truth, seen = data.y.clone(), []

    def record(scores, y):
        seen.append(scores)
        return float((scores.argmax(1) == y).float().mean())

    row = compare(data, [name], metric=record, runs=1).rows[0]
    assert row.note == "" and row.mean > (0.15 if name == "majority" else 0.55)
    first = seen[-1]
    data.y = torch.where(data.test_mask, (truth + 1) * 3, truth)
    scrambled = compare(data, [name], metric=record, runs=1).rows[0]
    assert torch.equal(seen[-1], first) and scrambled.params == row.params
    assert scrambled.mean < row.mean


@pytest.mark.filterwarnings("ignore:Your models do not get")
def test_a_callable_sees_no_test_label_and_cannot_harm_the_data(data):
    data.answers, before, state = data.y.clone(), data.clone(), torch.get_rng_state()

    def snoop(given):
        assert "answers" not in given and "test_mask" not in given
        assert (given.y[data.test_mask] == -1).all()
        assert torch.equal(given.y[~data.test_mask], data.y[~data.test_mask])
        given.x.zero_()
        return torch.rand(150, given.num_classes)

    row = compare(data, [snoop]).rows[0]
    assert (row.method, row.note, len(row.scores)) == ("snoop", "", 5) and row.std > 0
    assert torch.equal(data.x, before.x) and torch.equal(state, torch.get_rng_state())


def test_failures_get_a_row_and_the_rest_run(data, capsys):
    del data.x
    methods = {
        "bug": lambda data: 1 / 0,
        "shape": lambda data: data.y,
        "gcn": "gcn",
        "ours": TwoStepPropagate(),
    }
    notes = [row.note for row in compare(data, methods).rows]
    assert "ZeroDivisionError" in notes[0] and "shape" in notes[1]
    assert notes[2:] == ["does not apply: needs node features", ""]
    out, err = capsys.readouterr()
    assert not out and "ours, run 1 of 1" in err


def test_oracles_are_marked(data):
    assert "LinBP (oracle)" in compare(data, [LinBP(torch.eye(3))]).to_text()


def test_an_interrupted_run_keeps_its_rows(data, tmp_path):
    def stop(data):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="after 1 of 3"):
        table = compare(
            data, ["majority", stop, "two-step"], output=tmp_path / "out.json"
        )
    assert [row.method for row in table.rows] == [
        "majority"
    ] and "incomplete" in table.to_text()
    assert Comparison.load(tmp_path / "out.json") == table
    assert table.seeds == [0, 1, 2, 3, 4] and table.versions["torch"].startswith("2.")


def test_splits(data):
    sizes = []

    def count(given):
        sizes.append(
            (given.train_mask.nonzero()[:, 0].tolist(), int(given.val_mask.sum()))
        )
        return torch.ones(150, 3)

    compare(data, [count, count], labelled=0.2, runs=2)
    assert sizes[:2] == sizes[2:] and sizes[0] != sizes[1]
    assert (len(sizes[0][0]), sizes[0][1]) == (30, 15)
    data.train_mask, data.val_mask = (
        torch.stack(masks, 1)
        for masks in [
            (data.train_mask, data.val_mask),
            (data.val_mask, data.train_mask),
        ]
    )
    assert len(compare(data, [count]).rows[0].scores) == 2
    assert [train[0] for train, _ in sizes[4:]] == [0, 1]


def test_bad_requests(data):
    with pytest.raises(ValueError, match="Nearest: Cora"):
        compare("Corra")
    with pytest.raises(ValueError, match="Nearest: two-step"):
        compare(data, ["twostep"])
    with pytest.raises(ValueError, match="data.y must hold"):
        compare(Data(edge_index=data.edge_index, num_nodes=150))
    data.test_mask = data.train_mask
    with pytest.raises(ValueError, match="overlap"):
        compare(data)


def test_formats(table, tmp_path):
    assert "75.0 ± 7.1" in table.to_text()
    assert table.to_markdown().count("**") == 2 and "**90.0**" in table.to_markdown()
    assert (
        r"\textbf{90.0}" in table.to_latex()
        and r"a\_b \& 100\% \#1" in table.to_latex()
    )
    frame = pandas.read_csv(io.StringIO(table.to_csv()))
    assert frame["mean"][0] == 0.75 and frame["method"][2] == "'=cheat (oracle)"
    table.save(tmp_path / "chart.png")
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="End it in one of"):
        table.save(tmp_path / "table.doc")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(table, tmp_path):
    page = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + f"\n{table.to_latex()}"
        + r"\end{document}"
    )
    (tmp_path / "page.tex").write_text(page, "utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"],
        cwd=tmp_path,
        check=True,
        stdin=subprocess.DEVNULL,
    )
    assert (tmp_path / "page.pdf").stat().st_size > 0


def test_format_1_still_opens(project, table, tmp_path):
    assert Comparison.load(project / "tests/stored/comparison_v1.json") == table
    (tmp_path / "new.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match="Upgrade"):
        Comparison.load(tmp_path / "new.json")


def test_minesweeper_has_ten_splits_and_roc_auc(pyg_root):
    table = compare("Minesweeper", ["majority"], root=pyg_root)
    assert (table.metric, table.rows[0].scores) == ("roc_auc", [0.5] * 10)


def results(data, methods=("two-step", "mlp"), **options):
    rows = compare(data, methods, runs=1, progress=False, **options).rows
    assert not any(row.note for row in rows), rows
    return [(row.scores, row.params) for row in rows]


def test_torch_state_changes_no_row(data, monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 4)
    methods = [name for name in METHODS if name not in ("linbp", "blockmodel")]
    data.edge_type = data.edge_index.sum(0) % 2
    expected = results(data.clone(), methods)
    for name, state in TORCH_STATES.items():
        with state():
            found = results(data.clone(), methods)
        assert found == expected, name


def test_torch_state_changes_no_metric_on_new_nodes(data, monkeypatch):
    monkeypatch.setattr(training, "MAX_EPOCHS", 4)

    def scores():
        options = {"metric": ["accuracy", "log_loss"], "inductive": True, "runs": 1}
        rows = compare(data.clone(), ["gcn", "sgc", "cosine"], **options).rows
        return [(row.scores[0], row.other_scores["log_loss"][0]) for row in rows]

    expected = scores()
    for name, state in TORCH_STATES.items():
        with state():
            assert scores() == expected, name


@pytest.mark.parametrize("convert", [torch.Tensor.numpy, torch.Tensor.tolist])
def test_containers(data, convert):
    other = Data(**{k: convert(v) for k, v in data.items() if k != "num_nodes"})
    assert results(other) == results(data)


def test_one_hot_labels_are_classes(data):
    expected = results(data)
    data.y = torch.eye(3)[data.y]
    assert results(data) == expected
    assert compare(data, "majority").metric == "accuracy"
    assert compare(data, "majority", multilabel=True).metric == "roc_auc"


def test_minus_one_as_a_class_warns(data):
    data.y = torch.where(data.y == 0, 1, -1)
    with pytest.warns(UserWarning, match="-1 mean unknown"):
        compare(data, "majority")


@pytest.mark.parametrize(
    "names",
    [
        "train_idx val_idx test_idx",
        "train_index valid_index test_index",
        "idx_train idx_val idx_test",
        "train valid test",
    ],
)
def test_index_splits(data, names):
    other = Data(x=data.x, y=data.y, edge_index=data.edge_index)
    masks = data.train_mask, data.val_mask, data.test_mask
    parts = dict(zip(names.split(), (m.nonzero()[:, 0] for m in masks), strict=True))
    other.update(Data(split_idx=parts) if "train" in parts else Data(**parts))
    assert results(other) == results(data)
    if "train" not in parts:
        batches = (Batch.from_data_list([graph] * 2) for graph in (other, data))
        assert results(next(batches)) == results(next(batches))


def test_a_graph_is_read_and_symmetrised_once(data, monkeypatch):
    calls = []
    for module, name in ((assembly, "undirected"), (edges, "check_edges_between")):
        work = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, w=work: calls.append(w.__name__) or w(*a)
        )
    methods = ["auto", "cosine", "label-propagation", "gcn", TwoStepPropagate()]
    table = compare(data, methods, labelled=0.3, runs=2)
    assert all(row.scores for row in table.rows)
    assert calls == ["check_edges_between", "undirected"]


def test_each_run_is_charged_for_the_preparation_that_it_needs(data, monkeypatch):
    clock, build = SimpleNamespace(now=0), assembly.undirected

    def tick():
        clock.now += 1e-9
        return clock.now

    def slow_build(*arguments):
        clock.now += 100
        return build(*arguments)

    monkeypatch.setattr(keeping, "time", SimpleNamespace(perf_counter=tick))
    monkeypatch.setattr(assembly, "undirected", slow_build)
    methods = ["two-step", "majority", "cosine", "label-propagation"]
    rows = compare(data, methods, labelled=0.3, runs=2).rows
    assert [[round(s) for s in row.seconds] for row in rows] == [
        [100, 100],
        [0, 0],
        [100, 100],
        [100, 100],
    ]


def test_seeding_starts_no_gpu(data, monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    for name in ("get_rng_state", "set_rng_state", "_lazy_init"):
        monkeypatch.setattr(torch.cuda, name, lambda *_: pytest.fail("started a GPU"))
    methods = ["mlp", lambda data: torch.rand(150, 3)]
    assert results(data, methods) == results(data, methods)


@pytest.mark.parametrize("validation", [True, False])
def test_whatever_follows_the_seed_is_repeated(data, validation):
    if not validation:
        del data.val_mask
    methods = ["auto", "auto-features", "two-step", "link", "majority"]
    rows = compare(data, methods, runs=2).rows
    assert [len(row.scores) for row in rows] == [2, 2, *2 * [1 if validation else 2], 1]
    second = compare(data, methods[:2], runs=1, seed=1).rows
    assert [row.scores[1] for row in rows[:2]] == [row.scores[0] for row in second]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto-features", "sgc", "mlp"])
def test_no_row_is_charged_for_importing_a_library(method):
    program = f"""
import sys
from torch_geometric.datasets import KarateClub
from pyg_relprop import compare
from pyg_relprop.evaluation import running

def libraries():
    return {{name for name in ("sklearn", "pandas", "scipy.stats") if name in sys.modules}}

def watched(*arguments, fit=running._fit, **options):
    before, outcome = libraries(), fit(*arguments, **options)
    assert libraries() == before
    return outcome

running._fit = watched
compare(KarateClub(), "{method}", labelled=0.4, runs=1, on_error="raise")
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_bar_shows_the_time_left(data, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("pyg_relprop.utils.progress.BAR_DELAY", 0)
    compare(data, [lambda data: data.x], runs=2)
    assert re.search(r" 50%.*\d:\d\d left", capsys.readouterr().err)


def test_stopping_nodes_validate_and_are_no_test_nodes(data):
    expected = results(data)
    data.stopping_mask = data.val_mask & (torch.arange(150) < 70)
    data.val_mask = data.val_mask & ~data.stopping_mask
    del data.test_mask
    assert results(data) == expected
