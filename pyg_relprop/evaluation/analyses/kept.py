"""Finds the rows, the runs and the metric that an analysis of a table is about."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.analyses.recording import Run, read_run
from pyg_relprop.evaluation.results import Results, Row
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.selection.scoring import MetricLike, resolve_metric
from pyg_relprop.utils.checks import check_choice, check_several

Table = TypeVar("Table", bound=Results)


def with_scores(tables: Sequence[Table], name: str | None = None) -> list[Table]:
    """The tables in which a row, or any, has scores. If none does, one that will say why."""

    def has_scores(row: Row) -> bool:
        return bool(row.scores) and name in (None, row.method, row.title)

    found = [table for table in tables if any(map(has_scores, table.rows))]
    return found or list(tables[:1])


def rows_named(table: Results, names: object = None) -> list[Row]:
    """One or several. By default all that have scores."""
    if not (scored := [row for row in table.rows if row.scores]):
        raise ValueError(
            f"No method has scores on {table.dataset}. The table says why."
        )
    if names is None:
        return scored
    rows = {title: row for row in table.rows[::-1] for title in (row.title, row.method)}
    found = [
        rows[name if name in rows else check_choice("row", name, rows)]
        for name in map(str, check_several("rows", names))
    ]
    for row in (row for row in found if not row.scores):
        raise ValueError(f"{row.method} {row.note}. Name a method that has scores.")
    return found


def runs_of(table: Results, row: Row) -> Iterator[Run]:
    """Each is unpacked when its turn comes."""
    if row.scores and not (row.predictions and table.scored_nodes):
        raise ValueError(
            f"The method {row.method} on {table.dataset} has no predictions: releases before "
            "0.4 kept none, and a breakdown keeps none. Rerun compare with that method and "
            "the same splits, and with a new output file."
        )
    splits = table.scored_nodes
    return (
        read_run(splits[number % len(splits)], packed)
        for number, packed in enumerate(row.predictions)
    )


def first_run(table: Results) -> Run:
    return next(runs_of(table, rows_named(table)[0]))


def metric_of(table: Results, given: MetricLike | None) -> Metric:
    """By default the table's first."""
    usual = table._own_metric or METRICS.get(table.metric)
    if (metric := usual if given is None else resolve_metric(given)) is None:
        raise ValueError(
            f"The metric {table.metric} is a function of yours, which a saved table does "
            "not hold. Pass it again as metric."
        )
    is_regression = isinstance(first_run(table).truth, Values)
    if not metric.is_users and metric.of_values != is_regression:
        raise ValueError(
            f"{metric.name} does not suit these labels. Choose another metric."
        )
    return metric
