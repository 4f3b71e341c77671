import io
import json

import numpy as np
import pandas
import pytest
import torch
from scipy.stats import rankdata

from pyg_relprop import compare
from pyg_relprop.cli import main
from pyg_relprop.datasets import BlockPattern
from pyg_relprop.evaluation import Comparison, Overview, accuracy, comparison
from pyg_relprop.evaluation.results import Row

METHODS = ["two-step", "one-step", "majority"]


def overview_of(scores):
    def column(name, means):
        rows = [
            Row(f"m{i}", False, scores=[] if np.isnan(mean) else [mean], seconds=[1])
            for i, mean in enumerate(means)
        ]
        return Comparison(name, "accuracy", "own splits", [0], {}, rows, True)

    return Overview([column(f"d_{j}", means) for j, means in enumerate(scores)], True)


@pytest.fixture
def damaged(tmp_path):
    """A root in which the data set "word" cannot be read."""
    (raw := tmp_path / "PaperNetwork/raw").mkdir(parents=True)
    for name in ("wordnet.txt", "wordclass.txt"):
        (raw / name).write_text("nonsense")
    return tmp_path


@pytest.fixture
def counted(monkeypatch):
    """Notes each row that runs, and interrupts at the ``limit``."""
    run_row = comparison.run_row

    def run(method, task, *options):
        if len(run.rows) == run.limit:
            raise KeyboardInterrupt
        run.rows.append((task.name, method.name))
        return run_row(method, task, *options)

    run.rows, run.limit = [], None
    monkeypatch.setattr(comparison, "run_row", run)
    return run


def test_columns_are_the_single_tables():
    data = BlockPattern("mixed")[0]
    table = compare(["cyclic", data, data], METHODS, runs=2)
    assert [column.dataset for column in table.columns] == [
        "cyclic",
        "Data 1",
        "Data 2",
    ]
    for column, source in zip(table.columns, ["cyclic", data], strict=False):
        alone = compare(source, METHODS, runs=2)
        assert [row.scores for row in column.rows] == [row.scores for row in alone.rows]
    assert compare({"mine": data}, "majority").columns[0].dataset == "mine"


@pytest.mark.parametrize("seed", range(3))
def test_mean_ranks(seed):
    scores = np.random.default_rng(seed).random((4, 6)).round(1)
    expected = rankdata(-scores[:, :5], axis=1).mean(0)
    scores[1, 5] = np.nan
    ranks = overview_of(scores).mean_ranks
    assert ranks[:5] == pytest.approx(expected) and ranks[5] is None


def test_formats(tmp_path):
    table = overview_of([[0.9, 0.5], [0.6, 0.7], [0.8, 0.2]])
    assert "| m0 | no | **90.0** | 60.0 | **80.0** | **1.3** |" in table.to_markdown()
    assert r"m1 & no & 50.0 & \textbf{70.0} & 20.0 & 1.7" in table.to_latex()
    assert r"d\_0" in table.to_latex() and "70.0 *" in table.to_text()
    assert pandas.read_csv(io.StringIO(table.to_csv()))["d_1"].tolist() == [0.6, 0.7]
    for name in ("out.json", "out.png"):
        table.save(tmp_path / name)
    assert Overview.load(tmp_path / "out.json") == table
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="Overview.load"):
        Comparison.load(tmp_path / "out.json")


@pytest.mark.parametrize("protocol", ["default", "published"])
@pytest.mark.parametrize("data", ["cyclic", ["cyclic"]])
def test_every_output_states_the_protocol(data, protocol):
    table = compare(data, "majority", protocol=protocol)
    for form in ("text", "markdown", "latex", "csv", "json"):
        assert protocol in getattr(table, f"to_{form}")()
    assert protocol in table.plot().axes[0].get_title()


def test_the_published_protocol(pyg_root):
    names = ["reed98", "Cora", "Texas"]
    table = compare(names, "majority", root=pyg_root, protocol="published")
    assert [(column.splits, len(column.seeds)) for column in table.columns] == [
        ("random, in the published shares of 50% training, 25% validation", 5),
        ("own splits", 10),
        ("own splits", 10),
    ]
    assert "10% training" in compare("reed98", "majority", root=pyg_root).splits


def test_bad_requests():
    with pytest.raises(ValueError, match="No published protocol"):
        compare(BlockPattern("mixed")[0], protocol="published")
    namesake = BlockPattern("mixed")
    namesake.name = "cora"
    with pytest.raises(ValueError, match="lacks the published splits"):
        compare(namesake, protocol="published")
    with pytest.raises(ValueError, match="sets the splits"):
        compare("mixed", protocol="published", labelled=0.5)
    with pytest.raises(ValueError, match="Nearest: Cora"):
        compare(["mixed", "Corra"])
    with pytest.raises(ValueError, match="No data set"):
        compare([])
    with pytest.raises(ValueError, match="'abacus' cannot be used"):
        compare("mixed", device="abacus")


def test_validation_scores():
    data, part = BlockPattern("mixed")[0], torch.arange(1000) % 3
    data.train_mask, data.val_mask = part == 0, part == 1
    guesses = torch.rand(1000, 3, generator=torch.manual_seed(0))
    table = compare(data, [lambda _: guesses], runs=2)
    assert table.rows[0].val_scores == 2 * [accuracy(guesses, data.y, part == 1)]
    assert table.to_dataframe()["val_mean"][0] == table.rows[0].val_mean
    assert f"{100 * table.rows[0].val_mean:.1f} ± 0.0" in table.to_text()


def test_a_data_set_that_fails_costs_only_its_column(damaged):
    with pytest.warns(UserWarning, match="word failed to load"):
        table = compare(["word", "cyclic"], METHODS, root=damaged, runs=1)
    assert table.complete and table.mean_ranks[0] == 1
    assert "Cannot parse" in table.to_markdown() and len(table.plot().axes) == 3


@pytest.mark.filterwarnings("ignore:Interrupted")
@pytest.mark.parametrize(("data", "total"), [("cyclic", 3), (["cyclic", "mixed"], 6)])
def test_an_interrupted_run_resumes(tmp_path, counted, data, total):
    def run(**options):
        return compare(data, METHODS, runs=1, output=tmp_path / "out.json", **options)

    for counted.limit in (1, total - 1):
        assert not run().complete
    counted.limit = None
    table = run()
    assert table.complete and len(counted.rows) == len(set(counted.rows)) == total
    assert type(table).load(tmp_path / "out.json") == table
    assert run() == table and len(counted.rows) == total


@pytest.mark.filterwarnings("ignore:Interrupted")
@pytest.mark.parametrize("data", ["cyclic", ["cyclic"]])
def test_a_method_that_is_added_runs_alone(tmp_path, counted, data):
    options = {"runs": 1, "output": tmp_path / "out.json"}
    first = compare(data, ["majority", "one-step"], **options).runs()
    methods, counted.limit = ["cosine", "linbp", ("renamed", "one-step"), "majority"], 3
    assert not compare(data, methods, **options).complete
    counted.limit = None
    table = compare(data, methods, **options)
    assert len(counted.rows) == 4 and table.by("degree").columns
    assert list(table.runs()["method"]) == ["cosine", "linbp", "renamed", "majority"]
    assert list(table.runs()["seconds"][2:]) == list(first["seconds"][::-1])


def test_a_metric_of_the_same_name_is_reused_only_if_it_scores_alike(tmp_path, counted):
    for factor, count in ((1, 1), (1, 1), (100, 2)):
        table = compare(
            "cyclic",
            "cosine",
            metric=lambda scores, y, factor=factor: factor * accuracy(scores, y),
            runs=1,
            output=tmp_path / "out.json",
        )
        assert table.rows[0].mean > 0.9 * factor and len(counted.rows) == count


@pytest.mark.filterwarnings("ignore:Interrupted")
@pytest.mark.parametrize("change", ["seed", "metric", "edges", "labels", "methods"])
def test_other_settings_start_again(tmp_path, counted, change):
    data, methods = BlockPattern("mixed")[0], [("a", "majority"), ("b", "one-step")]
    counted.limit = 1
    compare(data, methods, output=tmp_path / "out.json")
    counted.limit = None
    options = {"seed": {"seed": 1}, "metric": {"metric": "macro_f1"}}.get(change, {})
    data.edge_index[0, 0] += change == "edges"
    data.y[0] += change == "labels"
    methods[0] = "a", "cosine" if change == "methods" else "majority"
    compare(data, methods, output=tmp_path / "out.json", **options)
    assert len(counted.rows) == 3


def test_the_command(capsys, damaged):
    flags = ["--methods", "majority", "--protocol", "published", "--device", "cpu"]
    flags += ["--root", str(damaged), "--format", "json"]
    assert main(["compare", "--dataset", "cyclic, word", *flags]) == 0
    columns = json.loads(capsys.readouterr().out)["columns"]
    assert [len(column["rows"]) for column in columns] == [1, 0]
    assert main(["compare", "--dataset", "word,word", *flags]) == 1
    capsys.readouterr()
    assert main(["datasets"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    genius = next(line for line in lines if line[0] == "genius")
    assert " ".join(genius).startswith(
        "genius 421,961 roc_auc 5 fixed, 5 runs Lim et al."
    )


@pytest.mark.parametrize(
    ("kind", "name"), [(Comparison, "comparison"), (Overview, "overview")]
)
def test_format_2_opens_whole(project, kind, name):
    def holds(new, old):
        if isinstance(old, dict):
            return all(
                holds(new[key], old[key]) for key in old.keys() - {"format_version"}
            )
        if isinstance(old, list):
            return all(holds(*pair) for pair in zip(new, old, strict=True))
        return new == old

    path = project / f"tests/stored/{name}_v2.json"
    table = kind.load(path)
    assert holds(json.loads(table.to_json()), json.loads(path.read_text()))
    assert "majority" in table.to_latex() and "majority" in table.to_csv()


def test_the_latex_caption_is_no_comment_and_marks_other_metrics():
    table = overview_of([[0.9, 0.5], [0.6, 0.7], [0.8, 0.2]])
    table.columns[1].metric = "roc_auc"
    for report in (table, table.columns[0]):
        lines = [line for line in report.to_latex().splitlines() if line[0] != "%"]
        text = " ".join(line.partition("footnotesize ")[2][:-4] for line in lines)
        assert all(word in text for word in ("accuracy", "default protocol", "1 run"))
    assert r"d\_0 & d\_1$^{a}$ & d\_2 &" in table.to_latex()
    assert "a: ROC-AUC" in table.to_latex()


def test_charts_keep_a_trailing_zero():
    axes = overview_of([[0.84, 1.0]]).plot().axes[0]
    assert [label.get_text() for label in axes.texts] == ["84.0", "100.0"]


def test_several_metrics_come_from_the_same_runs(tmp_path):
    names = ["macro_f1", "roc_auc", "balanced_accuracy"]
    calls = []

    def guess(data):
        calls.append(None)
        return torch.rand(data.num_nodes, 3)

    table = compare("mixed", [guess, "one-step"], metric=names, runs=2)
    assert len(calls) == 2
    frame = table.to_dataframe().set_index(["method", "metric"])["mean"]
    for name in names:
        assert (
            frame["guess", name]
            == compare("mixed", [guess], metric=name, runs=2).rows[0].mean
        )
    alone = compare("mixed", "one-step", metric=names[0], runs=2).rows[0]
    assert (table.rows[1].params, table.rows[1].scores) == (alone.params, alone.scores)
    assert (
        "macro F1 (%)  ROC-AUC (%)" in table.to_text() and len(table.plot().axes) == 3
    )
    table.save(tmp_path / "out.json")
    assert Comparison.load(tmp_path / "out.json") == table
    both = compare(
        ["mixed"], "majority", metric="accuracy,roc_auc", protocol="published"
    )
    assert both.to_dataframe()["mixed roc_auc"].tolist() == [0.5]
    with pytest.raises(ValueError, match="Name that one first"):
        compare("mixed", "majority", metric="roc_auc", protocol="published")
