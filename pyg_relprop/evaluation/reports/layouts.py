"""Which columns and notes a table shows, for one data set and for several."""

from collections import Counter
from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import TYPE_CHECKING

from pyg_relprop.evaluation.analyses import kept
from pyg_relprop.evaluation.analyses.significance import verdicts
from pyg_relprop.evaluation.reports.cells import (
    Column,
    columns_of,
    mean_ranks,
    methods_of,
)
from pyg_relprop.evaluation.reports.formats import Layout, Markup
from pyg_relprop.evaluation.results import Results
from pyg_relprop.utils.checks import check_choice, check_several

if TYPE_CHECKING:
    import pandas

_SPREAD = "Test scores, as mean ± standard deviation. A score without ± is one run."
_ARROWS = {1: r"$^\uparrow$", -1: r"$^\downarrow$", 0: ""}
_ARROWS_NOTE = (
    "An arrow marks a method that is significantly better (up) or worse (down) than {}: "
    "p < 0.05, paired over test nodes and runs, with Holm's correction."
)


def single(
    table: Results, markup: Markup, wanted: object, against: str | None
) -> Layout:
    first, *_ = columns = columns_of([table])
    lines, rows = first.lines, enumerate(table.rows)
    texts = _method_texts(lines) | {
        "seconds": _formatted(lines["seconds"], "{:.2f}"),
        "parameters": [row.note or _settings(columns, i) for i, row in rows],
        "num_parameters": _formatted(lines["num_parameters"], "{:,}"),
        "hardware": list(lines["hardware"]),
    }
    known = {name: markup.cells([name, *cells]) for name, cells in texts.items()}
    known["validation"] = ["validation", *first.printed(markup, "val_")]
    for column in columns:
        known[column.metric] = [markup.escape(column.title), *column.printed(markup)]
    usual = "method", "features", *table.metrics, "validation", "seconds", "parameters"
    shown = _chosen(known, wanted, usual)
    caption = [f"{_summary(table, columns)}.", _SPREAD, *_input_notes(table)]
    if against is not None and table.metric in shown:
        _add_arrows(shown[table.metric], table, against)
        caption.append(_ARROWS_NOTE.format(against))
    wraps = any(len(text) > 40 for text in shown.get("parameters", ()))
    sides = {"method": "l", "seconds": "r", "num_parameters": "r", "hardware": "l"}
    sides["parameters"] = r"p{0.3\linewidth}" if wraps else "l"
    alignment = "".join(sides.get(name, "c") for name in shown)
    heading = heading_of(table)
    return Layout([*shown.values()], heading, _input_notes(table), caption, alignment)


def several(
    tables: Sequence[Results],
    axis: str,
    markup: Markup,
    wanted: object,
    against: str | None,
) -> Layout:
    columns = titled_columns(tables, axis)
    every, notes = [*columns.values()], [f"The columns go by {axis}."] * bool(axis)
    methods, ranks = methods_of(every), mean_ranks(every)
    texts = _method_texts(methods)
    cells = {name: markup.cells(texts[name]) for name in texts}
    for title, column in columns.items():
        missing = len(methods) - len(column.lines)
        cells[title] = column.printed(markup) + ["-"] * missing
    cells["mean rank"] = markup.cells(_formatted(ranks, "{:.1f}"), ranks == ranks.min())
    known = {name: [markup.escape(name), *cells[name]] for name in cells}
    shown = _chosen(known, wanted, [*known])
    columns = {title: column for title, column in columns.items() if title in shown}
    caption = [_SPREAD, *_mark_metrics(shown, columns, markup), *notes]
    for table in tables:
        summary = _summary(table, every)
        caption += [] if table.note else [f"{summary}.", *_input_notes(table)]
        notes += [table.note or summary, *_input_notes(table)]
        failed = (row for row in table.rows if row.note)
        notes += [f"{row.method} on {table.dataset} {row.note}" for row in failed]
    if against is not None:
        tested = kept.with_scores(tables, against)
        for title, column in columns.items():
            if column.is_first and any(column.table is table for table in tested):
                _add_arrows(shown[title], column.table, against)
        caption.append(_ARROWS_NOTE.format(against))
    return Layout([*shown.values()], "", notes, caption, "l" + "c" * (len(shown) - 1))


def title_among(table: Results, tables: Sequence[Results], axis: str) -> str:
    is_alone = axis and len({other.dataset for other in tables}) == 1
    return table.level if is_alone else table.title


def titled_columns(tables: Sequence[Results], axis: str) -> dict[str, Column]:
    return {
        title_among(column.table, tables, axis)
        + ("" if column.is_first else f" {column.metric}"): column
        for column in columns_of(tables)
    }


def heading_of(table: Results) -> str:
    heading = f"{table.dataset}: {table.splits}, {table.protocol} protocol"
    return heading + ("" if table.complete else " (incomplete)")


def _summary(table: Results, columns: Sequence[Column]) -> str:
    metrics = ", ".join(column.title for column in columns if column.table is table)
    runs = "1 run" if len(table.seeds) == 1 else f"{len(table.seeds)} runs"
    return f"{heading_of(table)}; {metrics}; {runs}"


def _input_notes(table: Results) -> list[str]:
    """Which rows got more than the links and the nodes' features, or have fewer runs."""
    takers: dict[str, list[str]] = {}
    for row in table.rows:
        for what in row.also_given:
            takers.setdefault(what, []).append(row.method)
    return [
        f"The {what} of {table.dataset} went to {', '.join(names)}."
        for what, names in takers.items()
    ] + [
        f"{row.method} has {len(row.scores)} runs on {table.dataset}."
        for row in table.rows
        if 1 < len(row.scores) < len(table.seeds)
    ]


def _method_texts(lines: "pandas.DataFrame") -> dict[str, list[str]]:
    features = ["yes" if uses else "no" for uses in lines["uses_features"]]
    return {"method": list(lines["method"]), "features": features}


def _formatted(numbers: "pandas.Series", pattern: str) -> list[str]:
    pairs = zip(numbers, numbers.notna(), strict=True)
    return [pattern.format(number) if is_known else "-" for number, is_known in pairs]


def _settings(columns: Sequence[Column], row: int) -> str:
    """Where the metrics chose different ones, each follows the first metric that chose it."""
    choosers: dict[str, str] = {}
    for column in columns:
        choosers.setdefault(column.lines.at[row, "parameters"], column.metric)
    if len(choosers) == 1:
        return next(iter(choosers))
    return "; ".join(f"{metric}: {setting}" for setting, metric in choosers.items())


def _chosen(
    known: Mapping[str, list[str]], wanted: object, usual: Sequence[str]
) -> dict[str, list[str]]:
    """The methods always come first."""
    if wanted is not None:
        names = check_several("columns", wanted)
        usual = ["method", *(check_choice("column", name, known) for name in names)]
    return {name: known[name] for name in usual}


def _mark_metrics(
    shown: Mapping[str, list[str]], columns: Mapping[str, Column], markup: Markup
) -> list[str]:
    """Adds a letter to each title whose metric is not the usual one, and returns the key."""
    counts = Counter(column.title for column in columns.values() if column.title)
    metrics = [title for title, _ in counts.most_common()]
    marks = dict(zip(metrics[1:], ascii_lowercase, strict=False))
    for title, column in columns.items():
        if column.title in marks:
            shown[title][0] += markup.footnote.format(marks[column.title])
    key = "".join(f"; {mark}: {title}" for title, mark in marks.items())
    return [f"Metric: {title}{key}." for title in metrics[:1]]


def _add_arrows(cells: list[str], table: Results, against: str) -> None:
    for place, verdict in enumerate(verdicts(table, against), start=1):
        cells[place] += _ARROWS[verdict]
