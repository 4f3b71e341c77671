"""Random tables in each spelling, read back from a file and from Python."""

import logging

import numpy as np
import pandas
import pyarrow as pa
import pytest
import torch
from torch_geometric.data import Data

from pyg_relprop import AutoPropagate, compare
from pyg_relprop.inputs.features.blocks import as_features

from reference import random_graph

COUNT = 120
EDGES = "source,target\n" + "".join(f"n{i},n{(i + 1) % COUNT}\n" for i in range(COUNT))
LABELS = "node,label\nn0,a\nn1,b\n"


def swapped(text):
    return text.translate(str.maketrans(",.", ".,"))


def indian(value):
    whole = f"{value:.0f}"
    pairs = [whole[max(i - 2, 0) : i] for i in range(len(whole) - 3, 0, -2)]
    return ",".join([*reversed(pairs), whole[-3:]])


NUMBERS = {
    "plain": "{}".format,
    "percent": lambda v: f"{100 * v:.0f}%",
    "spaced percent": lambda v: swapped(f"{100 * v:.1f} %"),
    "dollars": lambda v: f"{'-' * (v < 0)}${abs(v):,.2f}",
    "euros": lambda v: swapped(f"{v:,.2f}\u00a0€"),
    "francs": lambda v: f"CHF {v:,.2f}".replace(",", "’"),
    "thousands": "{:,.2f}".format,
    "spaces": lambda v: swapped(f"{v:,.2f}").replace(".", "\u202f"),
    "brackets": lambda v: f"(${-v:,.2f})" if v < 0 else f" ${v:,.2f} ",
    "minus last": lambda v: f"{abs(v)}{'-' * (v < 0)}",
    "typographic minus": lambda v: f"{v}".replace("-", "−"),
    "full width": lambda v: "".join(chr(ord(c) + 0xFEE0) for c in f"{v}"),
    "exponent": "{:.10E}".format,
}
TIMES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S+00:00",
    "%d.%m.%Y",
    "%d/%m/%y",
    "%m/%d/%Y",
    "%m/%d/%Y %I:%M %p",
    "%d-%b-%Y",
    "%B %d, %Y",
    "%a, %d %b %Y %H:%M:%S",
]
VECTORS = {
    "bare": lambda v: ",".join(map(str, v)),
    "spaces": lambda v: " ".join(map(str, v)),
    "semicolons": lambda v: ";".join(map(str, v)),
    "list": lambda v: str(v.tolist()),
    "list of scalars": lambda v: str(list(v)),
    "tuple": lambda v: str(tuple(v.tolist())),
    "numpy": lambda v: np.array2string(v, max_line_width=20),
    "postgres": lambda v: "{" + ",".join(map(str, v)) + "}",
}


@pytest.fixture(params=["csv", "parquet", "pandas", "arrow", "polars"])
def read(request, read_contents, tmp_path):
    """The matrix that some columns become."""

    def read(**columns):
        frame = pandas.DataFrame(columns)
        if request.param in ("csv", "parquet"):
            frame.index = pandas.Index([f"n{i}" for i in range(COUNT)], name="node")
            content = getattr(frame, f"to_{request.param}")()
            return read_contents(EDGES, LABELS, content).features_of(frame.index)
        if request.param != "pandas":
            frame = pa.Table.from_pandas(frame)
        if request.param == "polars":
            frame = pytest.importorskip("polars").from_arrow(frame)
        return as_features(frame, "x").matrix.to_dense().numpy()

    read.form = request.param
    return read


def with_gaps(rng, cells, values, marks=(None,)):
    gaps = rng.random(COUNT) < 0.1
    cells = [marks[i % len(marks)] if gaps[i] else c for i, c in enumerate(cells)]
    return cells, np.where(gaps.reshape(-1, *[1] * (values.ndim - 1)), np.nan, values)


def test_numbers(read):
    rng, columns, wanted = np.random.default_rng(0), {}, []
    for name, spell in NUMBERS.items():
        values = (rng.normal(size=COUNT) * 10 ** rng.uniform(0, 7, COUNT)).round(2)
        marks = None, "n/a", "unknown", "withheld"
        columns[name], values = with_gaps(
            rng, map(spell, values.tolist()), values, marks
        )
        wanted.append(values)
    whole = rng.integers(1000, 10**8, COUNT)
    columns |= {
        "indian": list(map(indian, whole)),
        "small": [f"{v % 10**5:,}" for v in whole],
    }
    np.testing.assert_allclose(read(**columns).T[:-1], [*wanted, whole])
    np.testing.assert_allclose(read(small=columns["small"])[:, 0], whole % 10**5)


def test_booleans(read):
    values = np.random.default_rng(0).integers(2, size=COUNT)
    pairs = "False True", "no YES", "f t", "N Y", "off on", "FALSCH WAHR"
    columns = {pair: np.array(pair.split())[values] for pair in pairs}
    assert (values == read(**columns, typed=values > 0).T).all()


def test_times(read):
    rng = np.random.default_rng(0)
    seconds = 86_400 * rng.integers(11_000, 20_000, COUNT).astype(float)
    times = pandas.to_datetime(seconds, unit="s")
    columns = {form: times.strftime(form) for form in TIMES}
    columns |= {
        "typed": times,
        "zoned": times.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    }
    assert (seconds == read(**columns, date=times.date).T).all()
    cells, wanted = with_gaps(rng, columns["%d.%m.%Y"], seconds, (None, "never"))
    np.testing.assert_array_equal(read(when=cells)[:, 0], wanted)
    clock = pandas.to_datetime(seconds / 86_400, unit="s")
    assert (
        seconds / 86_400 == read(text=clock.strftime("%H:%M:%S"), typed=clock.time).T
    ).all()


def test_vectors(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(COUNT, 5)).round(3)
    for name, spell in (VECTORS | {"typed": np.ndarray.tolist}).items():
        cells, wanted = with_gaps(rng, map(spell, values), values)
        np.testing.assert_allclose(read(v=cells), wanted, err_msg=name)


def test_categories(read):
    codes = np.random.default_rng(0).integers(30, size=COUNT)
    wanted = pandas.get_dummies(pandas.factorize(codes)[0]).to_numpy()
    for form in ("shop{}", "New Town {}", "{:05}", "10.0.0.{}"):
        np.testing.assert_array_equal(read(c=list(map(form.format, codes))), wanted)
    if read.form in ("parquet", "pandas", "arrow"):
        np.testing.assert_array_equal(read(c=pandas.Categorical(codes)), wanted)


def test_words(read):
    rng, words = np.random.default_rng(0), sorted(f"w{i}é" for i in range(40))
    counts = rng.poisson(0.2, (COUNT, 40))
    texts = [
        ", ".join(rng.permutation(np.repeat(words, row))).title() for row in counts
    ]
    np.testing.assert_array_equal(read(title=texts), counts)
    np.testing.assert_array_equal(
        read(tags=[np.repeat(words, r).tolist() for r in counts]), counts
    )


@pytest.mark.parametrize(
    ("cells", "problem", "in_python", "flag"),
    [
        (
            ["01/02/2024", "03/04/2024"],
            "day or its month",
            "to_datetime",
            "--day-first",
        ),
        (["13/02/2024", "03/14/2024"], "month first", "one way", "one way"),
        (["$5", "€7"], "another currency", "one currency", "--skip-features"),
        ([*map(str, range(COUNT - 1)), "1.5x"], "'1.5x'", "category", "--categorical"),
        (
            ["[0.5, 1]", "[0.5, 1]", "[1, 2, 3]"],
            "2 numbers",
            "same number",
            "--skip-features",
        ),
        (["[0.5 ... 1.5]"], "cut short", "same number", "--skip-features"),
    ],
)
def test_doubts_name_their_fix(read, cells, problem, in_python, flag):
    fix = flag if read.form in ("csv", "parquet") else in_python
    with pytest.raises(ValueError, match=f"{problem}.*{fix}"):
        read(v=cells * (COUNT // len(cells)))


@pytest.mark.parametrize(("day_first", "days"), [(True, 31), (False, 1)])
def test_the_flag_settles_the_order_of_day_and_month(read_contents, day_first, days):
    features = "node,when\nn0,01/01/2024\nn1,01/02/2024\n"
    x = read_contents(EDGES, LABELS, features, day_first=day_first).x
    assert x[1] - x[0] == 86_400 * days


def test_the_note_names_every_column(read_contents, caplog):
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame(rng.random((COUNT, 50))).add_prefix("e")
    frame = frame.assign(
        town=["Ulm", "Bonn"] * 60, key=[f"k{i}x" for i in range(COUNT)], void=None
    )
    frame = frame.rename(columns={"key": "hash"})
    with pytest.warns(UserWarning) as caught:
        as_features(frame, "x")
    frame.index = pandas.Index([f"n{i}" for i in range(COUNT)], name="node")
    for note in (
        str(caught[0].message),
        " ".join(read_contents(EDGES, LABELS, frame.to_csv()).notes),
    ):
        assert (
            "'e0', 'e1', 'e2' and 47 more up to 'e49' as numbers; 'town' (2) as categories"
            in note
        )
        assert "left out 'hash'" in note and "left out 'void'" in note
    with caplog.at_level(logging.WARNING):
        as_features(frame[["town"]], "x")
    assert "'town' (2) as categories" in caplog.text


def test_thousands_of_levels_stay_sparse():
    codes = np.random.default_rng(0).integers(5000, size=30_000)
    table = as_features(pandas.Series(codes, dtype="category", name="zip"), "x")
    x, names = table.matrix, table.names
    repeated = (np.bincount(codes)[codes] > 1).sum()  # A level of one row is left out.
    assert x.is_sparse and x._nnz() == repeated and names[0] == f"zip: {codes[0]}"


def test_a_table_serves_wherever_features_do():
    y, edges, mask, _ = random_graph(0, n=300, m=900, classes=2)
    x = pandas.DataFrame(
        {"age": np.arange(300) % 7, "plan": np.array(["free", "paid"])[y]}
    )
    x.loc[::10, "plan"] = None
    why = AutoPropagate().explain(y, edges, mask, x=x)
    assert why.columns.index[0].startswith("plan: ")
    assert (why.scores.argmax(1) == y)[~mask].float().mean() > 0.9
    table = compare(
        Data(x=x, y=y, edge_index=edges, num_nodes=300),
        ["sgc", "mlp", lambda d: d.x[:, 1:]],
        runs=1,
        on_error="raise",
    )
    assert table.rows[1].mean > 0.85
    signs = pandas.Series(
        np.array(["blocks", "trusts"])[(y[edges[0]] == y[edges[1]]).long()]
    )
    scores = AutoPropagate()(y, edges, mask, edge_attr=signs)
    assert torch.equal(scores.argmax(1)[edges[0]], y[edges[0]])
