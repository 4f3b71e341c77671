"""Runs methods on the same splits, and gathers the table."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import torch
from torch_geometric.data import Data, Dataset, HeteroData

from pyg_relprop.core.labels import Values
from pyg_relprop.datasets.catalog import check_name, ogb_entry, title_of
from pyg_relprop.evaluation import resuming
from pyg_relprop.evaluation.analyses.recording import record_nodes
from pyg_relprop.evaluation.environment import versions
from pyg_relprop.evaluation.methods import DEFAULT_METHODS, Method, resolve_methods
from pyg_relprop.evaluation.own_networks import read_training
from pyg_relprop.evaluation.protocols.published import differences
from pyg_relprop.evaluation.protocols.shifts import SHIFTS
from pyg_relprop.evaluation.report import Comparison, Overview
from pyg_relprop.evaluation.reports.formats import one_line
from pyg_relprop.evaluation.request import Request
from pyg_relprop.evaluation.results import IN_DISTRIBUTION
from pyg_relprop.evaluation.running import run_row
from pyg_relprop.evaluation.task import Task, open_dataset
from pyg_relprop.inputs.arrays import read_device
from pyg_relprop.inputs.dataset import GraphParts
from pyg_relprop.selection.scoring import MetricLike, resolve_metrics
from pyg_relprop.utils.checks import check_choice, check_count, check_fraction

Given: TypeAlias = Data | HeteroData | Dataset | str
PROTOCOLS = ("default", "published")


def compare(
    data: Given | Sequence[Given] | Mapping[str, Any],
    methods: object = DEFAULT_METHODS,
    *,
    root: str | os.PathLike[str] = "data",
    name: str | None = None,
    metric: MetricLike | Sequence[MetricLike] | None = None,
    labelled: float | Sequence[float] | None = None,
    validation: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    node_type: str | None = None,
    multilabel: bool | None = None,
    protocol: str = "default",
    device: torch.device | str | None = None,
    offline: bool = False,
    on_error: str = "note",
    per_class: int | Sequence[int] | None = None,
    edge_noise: float | Sequence[float] | None = None,
    shift: str | None = None,
    inductive: bool | None = None,
    regression: bool | None = None,
    training: Mapping[str, object] | None = None,
) -> Comparison | Overview:
    """Scores methods on the same splits. None of them is given a test label.

    A method that fails gets a row that says why. Ctrl-C ends the run with a warning,
    and the finished rows are returned. Returns a ``Comparison``, or an ``Overview`` for
    a curve or for several data sets, of which one that fails to load costs only its column.

    Args:
        data: A graph, a data set, or a data set's name; or a list of those, or a
            dictionary from titles to those. A dictionary of ``"train"``, ``"val"`` and
            ``"test"`` graphs is one inductive data set.
        methods: Names such as ``"two-step"`` and ``"gcn"``, layers, networks to train
            or their classes, functions ``(data) -> scores`` or ``(data, run) -> scores``,
            lists with the finished scores of each run, or ``(title, method)``
            pairs; or ``"all"``. After a method "mine", ``"mine+auto"``, ``"mine+auto-features"``
            and ``"mine+correct-and-smooth"`` refine its scores without training it again.
        root: Where data sets given by name are kept.
        name: The title of a single data set.
        metric: As for :func:`select`, or a list, of which each chooses its own settings. By
            default the data set's customary one. ``"r2"``, ``"mae"`` and ``"rmse"`` make
            the task a regression.
        labelled: Use random splits with this share of training nodes. By default the
            data's own splits, or 0.1 if it has none. A list gives a curve.
        validation: The share of validation nodes in random splits, by default 0.1.
        runs: By default as many as there are finished scores, or one for each of several
            own splits, or 5.
        seed: Run ``i`` has the seed ``seed + i``.
        output: A file that is rewritten after each method; its suffix sets the format.
            Methods that a ``.json`` already holds for the same experiment are reused.
        progress: Report each run on standard error.
        node_type: The type to classify in ``HeteroData``. By default the one that has
            a ``y``.
        multilabel: Whether the columns of ``y`` are multi-label. By default they
            are classes if each known row sums to 1, as one-hot rows do.
        protocol: ``"published"`` gives each named data set its customary splits, metric
            and number of runs. You may then change ``runs``, and add further metrics.
        device: Where the methods run. By default where the labels are.
        offline: Never download.
        on_error: ``"raise"`` stops at a method or data set that fails. By default, the
            table notes the failure, and the row keeps its ``traceback``.
        per_class: Use random splits with so many training nodes of each class. A list
            gives a curve.
        edge_noise: Add so many random edges for each edge. A list gives a curve.
        shift: Test on nodes that differ from the training nodes in ``"popularity"``,
            ``"locality"``, ``"density"`` or ``"time"``.
        inductive: Fit without the test nodes and their edges. By default only on data
            sets that are published so.
        regression: Whether ``y`` holds numbers. By default the metric tells, or else
            the data set.
        training: How your own networks are trained: a value or a list for any of
            ``learning_rate``, ``epochs``, ``patience``, ``weight_decay``, ``input_dropout``
            and the arguments of their constructors.

    Example:
        >>> table = compare("cyclic", ["cosine", "majority"], runs=1, progress=False)
        >>> list(table.to_dataframe()["mean"] > 0.9)
        [True, False]
    """
    metrics = [] if metric is None else resolve_metrics(metric)
    kinds = {m.of_values for m in metrics if m.of_values or not m.is_users}
    regression = max(kinds, default=None) if regression is None else regression
    grid = read_training(training)
    resolved = resolve_methods(methods, bool(regression), grid)
    if runs is None and protocol == "default":
        runs = max(method.finished_runs for method in resolved) or None
    if validation is not None:
        validation = check_fraction("validation", validation)
    request = Request(
        protocol=check_choice("protocol", protocol, PROTOCOLS),
        metrics=metrics,
        runs=None if runs is None else check_count("runs", runs),
        seed=check_count("seed", seed, minimum=0),
        node_type=node_type,
        multilabel=multilabel,
        regression=regression,
        device=None if device is None else read_device(device),
        root=Path(root),
        offline=offline,
        shift=None if shift is None else check_choice("shift", shift, SHIFTS),
        inductive=inductive,
        validation=validation,
    )
    axis, levels = request.along(
        labelled=labelled, per_class=per_class, edge_noise=edge_noise
    )
    raises = check_choice("on_error", on_error, ("note", "raise")) == "raise"
    if output is not None:
        Comparison.check_output(output)
    job = _Job(resolved, progress, raises, resuming.earlier_tables(output))
    given: Any = data
    given = GraphParts.of(given) if GraphParts.are_in(given) else given
    if isinstance(given, Sequence | Mapping) and not isinstance(given, str):
        return _several(job, _titled(given), axis, levels, output)
    given = check_name(given) if isinstance(given, str) else given
    task = open_dataset(given, name, levels[0])
    if methods is DEFAULT_METHODS:
        regression = isinstance(task.data.labels, Values)
        job.methods[:] = resolve_methods(methods, regression, grid)
    if axis:
        return _several(job, {task.name: task}, axis, levels, output)
    table = job.start(task := task.at(levels[0]), levels[0])
    try:
        job.fill(table, task, lambda shown: shown.save(output) if output else None)
    except KeyboardInterrupt:
        count = f"{len(table.rows)} of {len(job.methods)}"
        warnings.warn(f"Interrupted after {count} methods.", stacklevel=2)
    return table


@dataclass(frozen=True)
class _Job:
    """``earlier`` is ``None`` where the output cannot be resumed."""

    methods: list[Method]
    progress: bool
    raises: bool
    earlier: list[Comparison] | None

    def start(self, task: Task, request: Request) -> Comparison:
        first, *others = names = [metric.name for metric in task.metrics]
        if task.data.splits[0].in_distribution:
            others += [name + IN_DISTRIBUTION for name in names]
        table = Comparison(task.name, first, task.split_rule, task.seeds, versions())
        table.other_metrics, table.level = others, request.level
        table.protocol = request.protocol
        table._own_metric = task.metrics[0] if task.metrics[0].is_users else None
        table.lower_is_better = [m.name for m in task.metrics if m.lower_is_better]
        table.names = {kind: list(names) for kind, names in task.data.names.items()}
        if entry := ogb_entry(task.name):
            table.deviations = differences(entry, task.data)
        if self.earlier is not None:
            table.fingerprint = resuming.fingerprint(task)
        return table

    def fill(
        self, table: Comparison, task: Task, save: Callable[[Comparison], object]
    ) -> None:
        stored = {
            row.fingerprint: row
            for earlier in self.earlier or []
            for row in earlier.rows
            if row.scores and row.fingerprint
        }
        marks = [resuming.row_fingerprint(each, table, task) for each in self.methods]
        if (count := sum(mark in stored for mark in marks)) and self.progress:
            print(f"{task.name}: resumed {count} finished rows", file=sys.stderr)
        for method, mark in zip(self.methods, marks, strict=True):
            row = stored.get(mark) or run_row(method, task, self.progress, self.raises)
            table.rows.append(replace(row, method=method.name, fingerprint=mark))
            if row.predictions and not table.scored_nodes:
                table.scored_nodes = record_nodes(task.data)
            table.complete = len(table.rows) == len(self.methods)
            # The file keeps the stored rows that are still to come.
            later = filter(None, map(stored.get, marks[len(table.rows) :]))
            save(replace(table, rows=[*table.rows, *later]))


def _titled(data: Sequence[Given] | Mapping[str, Given]) -> dict[str, Given]:
    """Misspelt names are refused before any work."""
    items = data.values() if isinstance(data, Mapping) else data
    sources = [check_name(item) if isinstance(item, str) else item for item in items]
    if not sources:
        raise ValueError("No data set is given. `relprop datasets` lists the names.")
    titles = [
        *(map(str, data) if isinstance(data, Mapping) else map(title_of, sources))
    ]
    numbered = (
        f"{title} {titles[: i + 1].count(title)}" if titles.count(title) > 1 else title
        for i, title in enumerate(titles)
    )
    return dict(zip(numbered, sources, strict=True))


def _several(
    job: _Job,
    sources: Mapping[str, Any],
    axis: str,
    levels: list[Request],
    output: str | os.PathLike[str] | None,
) -> Overview:
    """A column for each data set and level. A source may be open already."""
    overview = Overview(axis=axis)
    titles = [(title, request.level) for title in sources for request in levels]

    def save(*latest: Comparison) -> None:
        if output is None:
            return
        # Columns of the interrupted run stay in the file until their turn comes.
        waiting = titles[len(overview.columns) :]
        kept = [old for old in job.earlier or [] if (old.dataset, old.level) in waiting]
        done = overview.columns[: len(overview.columns) - len(latest)]
        Overview([*done, *latest, *kept], overview.complete, axis).save(output)

    try:
        for title, source in sources.items():
            opened = source if isinstance(source, Task) else None
            for request in levels:
                try:
                    opened = opened or open_dataset(source, title, request)
                    task = opened.at(request)
                except Exception as error:  # It must not cost the other columns.
                    if job.raises:
                        raise
                    overview.columns.append(_failed(title, request, error))
                    continue
                overview.columns.append(job.start(task, request))
                job.fill(overview.columns[-1], task, save)
                del task  # Frees the graph before the next is loaded.
        overview.complete = True
        save()
    except KeyboardInterrupt:
        done = sum(column.complete for column in overview.columns)
        what = "levels" if axis else "data sets"
        message = f"Interrupted after {done} of {len(titles)} {what}."
        warnings.warn(message, stacklevel=3)
    return overview


def _failed(title: str, request: Request, error: Exception) -> Comparison:
    note = one_line(f"{title} {request.level} failed to load: {error}")
    warnings.warn(note, stacklevel=4)
    empty = Comparison(title, "", "", [], versions(), note=note)
    return replace(empty, protocol=request.protocol, level=request.level)
