"""The predictions that a table keeps, its breakdowns, and what it records of a row."""

import json
import pickle
import re

import networkx
import numpy as np
import pandas
import pytest
import torch
from sklearn import metrics
from torch_geometric.data import Data
from torch_geometric.utils import to_networkx

from pyg_relprop import LinBP, TwoStepPropagate, evaluation
from pyg_relprop.evaluation import Comparison, Overview

import command
from small_graphs import featured, run

DATA = featured(300, noise=0.8)
DATA.edge_index = DATA.edge_index[:, (DATA.edge_index.sum(0) % 3 == 0)]


def own(data):
    return data.x


@pytest.fixture(scope="module")
def table():
    return run(DATA, [own, "two-step", "majority"], runs=2)


def test_predictions_are_those_that_were_scored(table, tmp_path):
    found = table.predictions()
    assert list(found) == [
        "row",
        "run",
        "node",
        "part",
        "label",
        "prediction",
        "confidence",
    ]
    right = (
        (found["label"] == found["prediction"])
        .groupby([found[k] for k in ("part", "row", "run")])
        .mean()
    )
    for row in table.rows:
        assert list(right["test"][row.method]) == pytest.approx(row.scores)
        assert list(right["val"][row.method]) == pytest.approx(row.val_scores)
    mine = table.predictions(rows="own")
    assert (mine["label"] == DATA.y.numpy()[mine["node"]]).all()
    assert list(mine["confidence"]) == pytest.approx(
        DATA.x.softmax(1).amax(1).numpy()[mine["node"]]
    )
    table.save(tmp_path / "table.json")
    assert Comparison.load(tmp_path / "table.json").predictions().equals(found)


def test_tasks_and_values_get_a_line_for_each_known_column():
    data = DATA.clone()
    data.y = (
        (data.x > 0.5)
        .float()
        .where(torch.rand(300, 3, generator=torch.manual_seed(0)) > 0.1, torch.nan)
    )
    for metric in ("micro_f1", "mae"):
        table = run(data, [("own", lambda data: data.x.clamp(0, 1))], metric=metric)
        found = table.predictions()
        assert len(found) == (~data.y[~data.train_mask].isnan()).sum()
        assert (found["label"] == data.y.numpy()[found["node"], found["column"]]).all()
        assert (found["prediction"].round() == found["label"]).all()
        assert len(table.by("class").columns) and len(table.by("homophily").columns)


def test_a_node_takes_a_few_bytes_however_many_classes_there_are():
    random, count = torch.manual_seed(0), 20_000
    data = Data(y=torch.randint(100, (count,), generator=random), num_nodes=count)
    data.edge_index = torch.randint(count, (2, count), generator=random)
    table = run(data, [lambda data: torch.randn(count, 100)])
    assert len(table.to_json()) < 12 * count
    with pytest.raises(ValueError, match="Rerun compare with that metric"):
        table.by("degree", metric="roc_auc")


@pytest.mark.parametrize("trait", ["degree", "homophily", "distance", "class"])
def test_breakdowns_against_networkx(table, trait):
    graph, y = to_networkx(DATA, to_undirected=True), DATA.y.numpy()
    steps = networkx.multi_source_dijkstra_path_length(
        graph, DATA.train_mask.nonzero()[:, 0].tolist()
    )
    group = {
        "degree": lambda i: len(graph[i]).bit_length(),
        "homophily": lambda i: (
            min(5 * sum(y[[*graph[i]]] == y[i]) // len(graph[i]), 4) if graph[i] else 5
        ),
        "distance": lambda i: min(steps[i], 5) if i in steps else 6,
        "class": y.__getitem__,
    }[trait]
    found = table.predictions(rows="two-step").query("part == 'test'")
    expected = (found["label"] == found["prediction"]).groupby(found["node"].map(group))
    groups = table.by(trait)
    assert [own.rows[1].mean for own in groups.columns] == pytest.approx(
        list(expected.mean())
    )
    assert all(
        f"(n={n})" in own.level
        for own, n in zip(groups.columns, expected.size(), strict=True)
    )
    assert (
        groups.columns[0].level in groups.to_markdown() and groups.plot().axes[0].lines
    )


@pytest.mark.parametrize("name", ["comparison_v1", "comparison_v2", "comparison_v3"])
def test_old_results_say_what_to_rerun(project, name):
    old = Comparison.load(project / f"tests/stored/{name}.json")
    for analyse in (
        old.predictions,
        lambda: old.by("degree"),
        lambda: old.significance(old.rows[0].method),
    ):
        with pytest.raises(ValueError, match="Rerun compare with that method"):
            analyse()
    assert "not recorded" in old.to_ogb() and old.to_latex(digits=2)


def test_the_predictions_of_version_4_give_its_scores(project):
    overview = Overview.load(project / "tests/stored/overview_v4.json")
    table = Comparison.load(project / "tests/stored/comparison_v4.json")
    for own in (table, *overview.columns):
        for row in own.rows:
            tested = own.predictions(rows=row.method).query("part == 'test'")
            right = (tested["label"] == tested["prediction"]).groupby(tested["run"])
            assert list(right.mean()) == pytest.approx(row.scores)
        assert len(own.by("degree").columns) > 0


@pytest.mark.parametrize("version", [3, 4, 5])
def test_stored_versions_open_whole(project, version):
    for kind, name in ((Comparison, "comparison"), (Overview, "overview")):
        path = project / f"tests/stored/{name}_v{version}.json"
        stored, again = (
            json.loads(path.read_text()),
            json.loads(kind.load(path).to_json()),
        )

        def holds(new, old):
            if isinstance(old, dict):
                return all(
                    holds(new[key], old[key]) for key in old if key != "format_version"
                )
            return (
                len(new) == len(old) and all(map(holds, new, old))
                if isinstance(old, list)
                else new == old
            )

        assert holds(again, stored)


def test_version_3_knows_that_a_lower_error_is_better(project):
    assert (
        "MAE (lower is better)"
        in Comparison.load(project / "tests/stored/comparison_v3.json").to_text()
    )


def test_damaged_predictions_are_refused(table, tmp_path):
    fields = json.loads(table.to_json())
    fields["rows"][0]["predictions"][0]["classes"] = "AAAA"
    (tmp_path / "table.json").write_text(json.dumps(fields))
    with pytest.raises(ValueError, match="damaged"):
        Comparison.load(tmp_path / "table.json").predictions()


def test_rows_record_their_size_and_the_hardware():
    methods = ["two-step", LinBP(), "majority", "sgc", "auto", own]
    rows = run(featured(60), methods).rows
    assert [row.num_parameters for row in rows[:4]] == [0, 6, 3, 3 * 3 + 3]
    assert rows[4].num_parameters > 0 and rows[5].num_parameters is None
    assert all("thread" in row.hardware for row in rows)


def test_the_form_of_ogb(table):
    table = pickle.loads(pickle.dumps(table))
    row, form = table.rows[1], table.to_ogb("two-step")
    assert f"{row.mean:.4f} ± 0.0000" in form and f"{row.val_mean:.4f}" in form
    assert f"{row.params[0]['alpha']}*" in form and row.hardware in form
    assert "none of OGB's" in form
    table.dataset = "ogbn-arxiv"
    assert table.to_ogb().count("OGB asks for 10 seeds") == 3


def test_latex_takes_digits_and_columns(table):
    lines = table.to_latex(
        digits=3, columns=["accuracy", "num_parameters"]
    ).splitlines()
    assert lines[1] == r"\begin{tabular}{lcr}"
    assert lines[7] == rf"majority & {100 * table.rows[2].mean:.3f} & 3 \\"
    assert "features" not in Overview([table], True).to_latex(columns=["Data"])
    with pytest.raises(ValueError, match="Nearest: seconds"):
        table.to_latex(columns=["second"])


def test_new_metrics_equal_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    logits, y, values = (
        rng.normal(size=(200, 3)),
        rng.integers(3, size=200),
        rng.normal(size=(2, 200, 2)),
    )
    chances, one = torch.tensor(logits).softmax(1).numpy(), logits[:, 0]
    for ours, theirs in (
        (evaluation.log_loss(chances, y), metrics.log_loss(y, chances)),
        (evaluation.log_loss(logits, y), metrics.log_loss(y, chances)),
        (
            evaluation.log_loss(one, y > 0),
            metrics.log_loss(y > 0, 1 / (1 + np.exp(-one))),
        ),
        (evaluation.f1(one, y > 0), metrics.f1_score(y > 0, one > 0)),
        (evaluation.r2(*values), metrics.r2_score(*values[::-1])),
        (evaluation.mae(*values), metrics.mean_absolute_error(*values)),
        (evaluation.rmse(*values), metrics.root_mean_squared_error(*values)),
    ):
        assert ours == pytest.approx(theirs)
    assert evaluation.log_loss([[1.0, 0.0]] * 2, [1, 2]) == pytest.approx(
        -np.log(1e-15)
    )
    assert evaluation.mae.lower_is_better and not evaluation.r2.lower_is_better


def test_a_metric_says_which_way_it_counts(tmp_path):
    def mae(scores, y):
        return evaluation.accuracy(scores, y)

    def mistakes(scores, y):
        return 1 - mae(scores, y)

    mistakes.lower_is_better = True
    usual = run(DATA, ["two-step", "majority"])
    for metric in (mae, mistakes, metrics.zero_one_loss, "log_loss"):
        table = run(
            DATA,
            ["two-step", "majority"],
            metric=metric,
            output=tmp_path / "table.json",
        )
        stored = Comparison.load(tmp_path / "table.json")
        assert ("lower is better" in stored.to_text()) == (metric is not mae)
        if metric != "log_loss":
            assert table.rows[0].params == usual.rows[0].params
            assert Overview([stored]).mean_ranks == [1, 2]
            assert table.by("degree").columns
            with pytest.raises(ValueError, match="Pass it again|Choose another"):
                stored.by("degree")


@pytest.mark.parametrize("is_whole", [False, True])
def test_an_own_metric_for_a_regression(is_whole):
    def worst(values, y):
        return float((values - y).abs().max())

    data, worst.lower_is_better = DATA.clone(), True
    data.y = data.y + 0.5 * (not is_whole)
    options = {"regression": True} if is_whole else {}
    row = run(data, ["mean", TwoStepPropagate], metric=worst, **options).rows[0]
    mean = data.y[data.train_mask].mean()
    assert row.scores == [pytest.approx(worst(mean, data.y[data.test_mask]))]
    assert run(data, "mean", metric=metrics.max_error).rows[0].scores == pytest.approx(
        row.scores
    )


def test_the_names_of_files_outlive_the_json(tmp_path, capsys):
    ids = np.random.default_rng(0).permutation(300) + 1000
    pandas.DataFrame(ids[DATA.edge_index.T], columns=["source", "target"]).to_csv(
        tmp_path / "e.csv", index=False
    )
    labels = pandas.Series(
        10 * DATA.y.numpy() + 10, pandas.Index(ids, name="node"), name="label"
    )
    labels.to_csv(tmp_path / "l.csv")
    files = {
        "edges": tmp_path / "e.csv",
        "labels": tmp_path / "l.csv",
        "keep_unmatched": True,
    }
    command.run(
        "compare", **files, methods="majority", runs=1, output=tmp_path / "t.json"
    )
    command.run(
        "compare", load=tmp_path / "t.json", predictions=tmp_path / "p.csv", by="class"
    )
    found = pandas.read_csv(tmp_path / "p.csv")
    assert list(found["label"]) == list(labels[found["node"]])
    assert re.findall(r"(\d+) \(n=", capsys.readouterr().out) == ["10", "20", "30"]


def test_named_classes_keep_their_names():
    data = DATA.clone()
    data.y = pandas.Series(np.array(["b", "c", "a"])[DATA.y])
    table = run(data, "two-step")
    found = table.predictions()
    assert list(found["label"]) == list(data.y[found["node"]])
    assert [group.level[0] for group in table.by("class").columns] == ["a", "b", "c"]
