"""Finds the rows, the runs and the metric that an analysis of a table is about."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pyg_relprop.core.labels import Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.analyses.recording import Run, read_run
from pyg_relprop.evaluation.row import Row
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.selection.scoring import MetricLike, resolve_metric
from pyg_relprop.utils.checks import check_choice

if TYPE_CHECKING:
    from pyg_relprop.evaluation.table import Comparison


def scored_rows(table: "Comparison") -> list[Row]:
    if not (rows := [row for row in table.rows if row.scores]):
        raise ValueError(f"No row has scores on {table.dataset}. The table says why.")
    return rows


def row_named(table: "Comparison", name: str) -> Row:
    rows = {title: row for row in table.rows[::-1] for title in (row.title, row.method)}
    row = rows[name if name in rows else check_choice("row", name, rows)]
    if not row.scores:
        raise ValueError(f"{row.method} {row.note}. Name a row that has scores.")
    return row


def runs_of(table: "Comparison", row: Row) -> Iterator[Run]:
    """Each is unpacked when its turn comes."""
    if row.scores and not (row.predictions and table.scored_nodes):
        raise ValueError(
            f"The row {row.method} on {table.dataset} has no predictions: releases before "
            "0.4 kept none, and a breakdown keeps none. Rerun compare with that method and "
            "the same splits, and with a new output file."
        )
    splits = table.scored_nodes
    return (
        read_run(splits[k % len(splits)], own) for k, own in enumerate(row.predictions)
    )


def first_run(table: "Comparison") -> Run:
    return next(runs_of(table, scored_rows(table)[0]))


def metric_of(table: "Comparison", given: MetricLike | None) -> Metric:
    """By default the table's first."""
    usual = table._own_metric or METRICS.get(table.metric)
    if (metric := usual if given is None else resolve_metric(given)) is None:
        raise ValueError(
            f"The metric {table.metric} is a function of yours, which a saved table does "
            "not hold. Pass it again as metric."
        )
    if not metric.is_users and metric.of_values != isinstance(
        first_run(table).truth, Values
    ):
        raise ValueError(
            f"{metric.name} does not suit these labels. Choose another metric."
        )
    return metric
