"""Random graphs in random dialects, whole and damaged."""

import bz2
import csv
import gzip
import io
import lzma
import random

import networkx
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse

from command import Refusal
from user_graph import contents, saved, workbook

NAMES = [
    "{}",
    "{:04}",
    "user_{}",
    "José {}",
    'Doe, "J" {}',
    "東京{}",
    "http://a.b/{}#c",
]


@pytest.fixture
def small_sample(monkeypatch):
    """So that small files are judged by a part of their rows."""
    monkeypatch.setattr("pyg_relprop.tables.table.SAMPLE_ROWS", 60)


def random_graph(rng, name):
    count = rng.randint(20, 60)
    pairs = [
        (name(a), name(rng.randrange(1, count)))
        for a in [
            *range(1, count),
            *rng.choices(range(1, count), k=rng.randint(60, 400)),
        ]
    ]
    rng.shuffle(pairs)
    return pairs, {name(n): rng.choice("abc") for n in rng.sample(range(1, count), 12)}


def random_text(rng, header, rows):
    delimiter = rng.choice(",;\t| ")
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(file := io.StringIO(), delimiter=delimiter, quoting=quoting)
    if delimiter == " " and any("," in row[0] for row in rows):
        writer = csv.writer(file, delimiter="\t", quoting=quoting)
    has_header, has_index, has_note = (rng.random() < p for p in (0.7, 0.3, 0.3))
    has_note &= has_header
    if has_header:
        writer.writerow(["row"] * has_index + header + ["note"] * has_note)
    for i, row in enumerate(rows):
        note = rng.choice(["fine", "two\r\nlines", 'a "b"'])
        writer.writerow([i] * (has_index and has_header) + [*row] + [note] * has_note)
        file.write(rng.choices(["", "\r\n", "# remark\r\n"], [200, 1, 1])[0])
    text = file.getvalue().replace("\r\n", rng.choice(["\n", "\r\n", "\r"]))
    raw = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return rng.choice([bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(raw)


def random_table(rng, header, rows):
    frame = pandas.DataFrame(rows, columns=header)
    kind = rng.choices(["text", "parquet", "xlsx"], [8, 1, 1])[0]
    if kind == "text":
        return random_text(rng, header, rows)
    return saved(frame.to_parquet) if kind == "parquet" else workbook(Sheet1=frame)


def random_files(rng):
    pairs, classes = random_graph(rng, rng.choice(NAMES).format)
    mark = rng.choice(["NA", "?", "NULL", "-1"])
    unknown = [(a, mark) for a, _ in pairs[:3] if a not in classes]
    edges = random_table(rng, ["source", "target"], pairs)
    labels = random_table(rng, ["node", "label"], [*classes.items(), *unknown])
    return [edges, labels], (pairs, classes)


@pytest.mark.parametrize("seed", range(15))
def test_random_dialects_read_back(read_contents, small_sample, seed):
    rng = random.Random(seed)
    for _ in range(10):
        files, truth = random_files(rng)
        assert contents(read_contents(*files)) == truth


@pytest.mark.parametrize("seed", range(4))
def test_files_of_several_megabytes_read_back(read_contents, seed):
    rng = random.Random(seed)
    pairs, classes = random_graph(rng, NAMES[-1 - seed].format)
    pairs = [*pairs, *rng.choices(pairs, k=80_000)]
    edges = random_text(rng, ["source", "target"], pairs)
    labels = random_text(rng, ["node", "label"], [*classes.items()])
    assert contents(read_contents(edges, labels)) == (pairs, classes)


@pytest.mark.parametrize(
    ("seed", "count"), [*((seed, 20_000) for seed in range(9)), (9, 150_000)]
)
def test_errors_give_the_line_beyond_the_sample(read_contents, seed, count):
    rng = random.Random(seed)
    lines = ["source,target,note"]
    for i in range(count):
        if rng.random() < 0.03:
            lines += rng.choice([[""], ["# remark"], ['1,2,"a', 'b"']])
        lines.append(f"{i},{i + 1},x")
    place = rng.choice(
        [i for i in range(count * 6 // 10, count) if lines[i].endswith("x")]
    )
    lines[place] = rng.choice(["7,,x", "7,8,x,y", "7", "#7,8,x"])
    with pytest.raises(Refusal, match=f"line {place + 1}: "):
        read_contents("\n".join(lines), "node,label\n1,a\n")


def other_formats(rng):
    graph = networkx.gnm_random_graph(20, 60, seed=1, directed=True)
    matrix = networkx.to_scipy_sparse_array(graph)
    x = np.arange(60.0).reshape(20, 3)
    writers = [
        lambda file: networkx.write_graphml(graph, file),
        lambda file: networkx.write_gml(graph, file),
        lambda file: networkx.write_edgelist(graph, file),
        lambda file: networkx.write_adjlist(graph, file),
        lambda file: np.save(file, np.array(graph.edges).T),
        lambda file: scipy.io.mmwrite(file, matrix),
        lambda file: scipy.sparse.save_npz(file, matrix, compressed=False),
    ]
    labels = [saved(lambda file: np.save(file, np.arange(20) % 3)), b"a\nb\n" * 10]
    features = [
        saved(lambda file: np.save(file, x)),
        pandas.DataFrame(x).assign(kind=list("abcd") * 5).to_csv().encode(),
    ]
    return [saved(rng.choice(writers)), rng.choice(labels), rng.choice(features)]


def damage(rng, content):
    content = bytearray(content)
    for _ in range(rng.randint(1, 2)):
        start = rng.randrange(rng.choice([len(content), min(len(content), 150)]) + 1)
        stop = start + rng.choice([0, 1, 1, 1, 20, len(content)])
        content[start:stop] = rng.choice(
            [b"", b'"', b"\n", b",", b" ", b"#", b"-", b"9" * 12, rng.randbytes(1)]
        )
    return bytes(content)


@pytest.mark.parametrize("seed", range(15))
def test_damage_gives_a_result_or_our_own_error(
    read_contents, small_sample, tmp_path, seed
):
    rng, refused = random.Random(seed), 0
    for _ in range(20):
        files = random_files(rng)[0] if rng.random() < 0.5 else other_formats(rng)
        read_contents(*files)
        victim = rng.randrange(len(files))
        files[victim] = damage(rng, files[victim])
        try:
            pairs, classes = contents(read_contents(*files))
        except Refusal as error:
            assert str(tmp_path) in str(error)  # A library's own error names no file.
            refused += 1
        else:
            assert pairs and classes and all(a and b for a, b in pairs)
    assert 0 < refused < 20
