"""Files that mean the same nodes or classes, but write them differently."""

import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse

from user_graph import (
    EDGES,
    LABELS,
    NODES,
    PAIRS,
    edge_rows,
    expected,
    node_rows,
    saved,
)


def features(ids):
    return "node,size\n" + "".join(
        f"{name},{k * 7 % 5}.5\n" for k, name in enumerate(ids)
    )


def counting_from_0(text):
    head, *rows = text.splitlines()
    has_two = head.startswith("source")
    pairs = (map(int, row.split(",")) for row in rows)
    return head + "".join(f"\n{a - 1},{b - has_two}" for a, b in pairs)


@pytest.mark.parametrize(
    ("form", "ids", "message"),
    [
        ("{:02}", NODES, "id '.', where the graph has '0.'"),
        (
            "N{}",
            [f"{'Nn'[n % 2]}{n}" for n in NODES],
            "id 'n.*', where the graph has 'N",
        ),
        ("{}", range(20), "from 0, and the graph from 1"),
    ],
    ids=["zeros", "case", "shift"],
)
def test_ids_that_just_miss_the_graph_are_refused(read_contents, form, ids, message):
    first, second, node = (form.replace("{", "{" + name) for name in "abn")
    files = (
        edge_rows(f"{first},{second}", "source,target"),
        node_rows(f"{node},{{c}}", "node,label"),
        features(ids),
    )
    with pytest.raises(ValueError, match=message):
        read_contents(*files)
    assert len(read_contents(*files, keep_unmatched=True).nodes) > len(NODES)


def test_features_from_1_beside_a_graph_from_0_are_refused(read_contents):
    with pytest.raises(ValueError, match="from 1, and the graph from 0"):
        read_contents(counting_from_0(EDGES), counting_from_0(LABELS), features(NODES))


@pytest.mark.parametrize(
    "ids", [range(21), range(19), range(2, 25), [*range(1, 20), 30]]
)
def test_other_gaps_are_only_noted(read_contents, ids):
    assert len(read_contents(EDGES, LABELS, features(ids)).nodes) == len(NODES)


def test_a_label_file_that_counts_from_0_is_refused(read_contents):
    labels = "node,label\n0,\n" + "".join(f"{n},{n % 3}\n" for n in range(1, 20))
    with pytest.raises(ValueError, match="from 0, and the graph from 1"):
        read_contents(EDGES, labels)
    assert len(read_contents(EDGES, labels, keep_unmatched=True).classes) == 19


def test_ends_that_lost_their_zeros_are_noted(read_contents):
    edges = edge_rows("{a:02},{b}", "source,target")
    graph = read_contents(edges, node_rows("{n:02},{c}", "node,label"))
    assert any("look alike" in note for note in graph.notes)


def test_whole_classes_may_be_floats_in_some_rows(read_contents):
    head, *rows = LABELS.splitlines()
    joined = "\n".join([head, *rows[:5], *(f"{row}.0" for row in rows[5:]), "11,"])
    assert read_contents(EDGES, joined).classes == expected()[1]


def test_codes_with_decimals_stay_apart(read_contents):
    labels = node_rows("{n},{c}", "node,label", names=("250", "250.0", "250.1"))
    assert read_contents(EDGES, labels).class_names == ["250", "250.0", "250.1"]


@pytest.mark.parametrize("first", [0, 1])
def test_row_numbers_beside_a_matrix_follow_its_rows(read_contents, first):
    """Matrix Market counts from 1, whereas pandas numbers its rows from 0, and R from 1."""
    matrix = scipy.sparse.coo_array((np.ones(len(PAIRS)), np.array(PAIRS).T - 1))
    sizes = np.random.default_rng(0).normal(size=(20, 2)).round(3)
    table = pandas.DataFrame(sizes, range(first, first + 20), ["a", "b"]).to_csv()
    graph = read_contents(
        saved(lambda file: scipy.io.mmwrite(file, matrix)), LABELS, table
    )
    np.testing.assert_allclose(graph.features_of(NODES), sizes)


def test_an_id_that_is_also_written_as_a_float_is_noted(read_contents):
    graph = read_contents(EDGES + "Ann,7.0\n7.0,Ann\n", LABELS)
    assert any("'7' and '7.0' look alike" in note for note in graph.notes)
