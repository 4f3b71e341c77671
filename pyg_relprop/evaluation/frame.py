"""One long frame of results. Every table and chart is a function of it."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

from pyg_relprop.evaluation.results import Results, Row

if TYPE_CHECKING:
    import pandas

_OF_METHOD = [
    *("table", "row", "dataset", "level", "metric", "method", "uses_features"),
    *("is_oracle", "protocol", "note", "also_given", "num_parameters", "hardware"),
]
_OF_RUN = ["run", "score", "val_score", "seconds", "parameters"]


def long_frame(tables: Sequence[Results]) -> "pandas.DataFrame":
    """A line for each data set, level, metric, method and run. A method without runs has
    one, with its note. Titles may repeat, so ``table`` and ``row`` are positions."""
    import pandas

    lines = [
        (place, position, table.dataset, table.level, metric, *line)
        for place, table in enumerate(tables)
        for metric in table.metrics
        for position, row in enumerate(table.rows)
        for line in _lines(row.chosen_by(metric), table.protocol)
    ]
    types = dict.fromkeys(("score", "val_score", "seconds"), "float64")
    types |= dict.fromkeys(("num_parameters", "run"), "Int64")
    return pandas.DataFrame(lines, columns=_OF_METHOD + _OF_RUN).astype(types)


def _lines(row: Row, protocol: str) -> Iterator[tuple]:
    method = row.title, row.uses_features, row.is_oracle, protocol, row.note
    facts = ", ".join(row.also_given), row.num_parameters, row.hardware
    settings = [", ".join(f"{name}={run[name]}" for name in run) for run in row.params]
    lists = range(len(row.scores)), row.scores, row.val_scores, row.seconds, settings
    runs: list = [*zip_longest(*lists)]
    for *figures, setting in runs or [[None] * len(_OF_RUN)]:
        yield *method, *facts, *figures, setting or ""


def summary(frame: "pandas.DataFrame") -> "pandas.DataFrame":
    """A line for each table, metric and method, with the setting that most runs chose."""
    keys = ["table", "metric", "row"]
    runs = frame.groupby(keys, sort=False)
    found = runs.agg(
        runs=("run", "count"),
        mean=("score", lambda scores: scores.mean(skipna=False)),
        std=("score", lambda scores: scores.std(skipna=False)),
        val_mean=("val_score", "mean"),
        val_std=("val_score", "std"),
        seconds=("seconds", "mean"),
        parameters=("parameters", lambda texts: max(texts, key=list(texts).count)),
    )
    return runs.head(1)[_OF_METHOD].join(found, on=keys).reset_index(drop=True)
