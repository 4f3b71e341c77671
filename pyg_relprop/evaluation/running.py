"""Runs one method on the splits of one task."""

import traceback
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import concatenated
from pyg_relprop.core.problem import Outcome, Problem
from pyg_relprop.evaluation.analyses.recording import record_run, scored_parts
from pyg_relprop.evaluation.environment import hardware
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.reports.formats import one_line
from pyg_relprop.evaluation.row import Row
from pyg_relprop.evaluation.table import IN_DISTRIBUTION
from pyg_relprop.evaluation.task import Task
from pyg_relprop.inputs.dataset.splits import ALIKE, Split
from pyg_relprop.inputs.labels.scores import read_scores
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.utils.errors import UnusableSetting, memory_advice
from pyg_relprop.utils.importing import timing_imports
from pyg_relprop.utils.keeping import Stopwatch, kept
from pyg_relprop.utils.progress import showing, stages, tell
from pyg_relprop.utils.torch_state import plain_torch, seeded


def run_row(method: Method, task: Task, progress: bool, raises: bool) -> Row:
    """Unless it ``raises``, one method's failure does not cost the other rows."""
    new_row = partial(Row, method.name, method.uses_features, method.is_oracle)
    row, splits = new_row(also_given=method.also_given(task.data)), task.data.splits
    row.hardware = hardware(task.data.graph.device)
    draws_folds = method.chooses and not all(split.val for split in splits)
    seeds = task.seeds if method.is_random or draws_folds else task.seeds[: len(splits)]
    # Work that is kept for another seed takes memory, so only one split has any.
    shared: dict[str, object] | None = {} if len(splits) == 1 < len(seeds) else None
    try:
        with showing(method.name, None if progress else False):
            for run in stages(range(len(seeds))):
                if progress:
                    tell(f"{task.name}: {method.name}, run {run + 1} of {len(seeds)}")
                split = splits[run % len(splits)]
                _add_run(row, method, task, split, seeds[run], shared)
    except UnusableSetting as error:
        return new_row(note=one_line(f"does not apply: {error}"))
    except Exception as error:
        if raises:
            raise
        said = " ".join([str(error), *getattr(error, "__notes__", ())])
        note = one_line(f"failed with {type(error).__name__}: {said}")
        return new_row(note=note, traceback=traceback.format_exc())
    if len(row.val_scores) < len(row.scores):
        row.val_scores.clear()
    return row


def _add_run(
    row: Row, method: Method, task: Task, split: Split, seed: int, shared: dict | None
) -> None:
    """The seconds include all preparation that the run needs, but no import."""
    graph = task.data.graph
    problem = replace(task.problem_to_fit(split, seed), shared=shared)
    wanted = None
    if method.spares_nodes and not method.is_shared:
        wanted = concatenated([*scored_parts(split).values()]).index.unique()
        problem = problem if task.is_inductive else replace(problem, wanted=wanted)
    with (
        seeded(seed, graph.device),
        warnings.catch_warnings(),
        memory_advice(),
        timing_imports(),
    ):
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
        if task.is_inductive and method.only_spreads_labels:
            _require_reach(graph, split)
        with Stopwatch(graph.device) as watch:
            outcome = _fit(task, method, seed, problem=problem)
            scores = outcome.scores
            if task.is_inductive:
                assert outcome.predict is not None
                whole = replace(task.problem(split, seed), wanted=wanted)
                scores = outcome.predict(whole)
    _add_scores(row, scores, wanted, task, split)
    row.seconds.append(watch.seconds)
    row.params.append(outcome.params)
    row.settings.append(outcome.chosen)
    if outcome.num_parameters is not None:
        row.num_parameters = max(row.num_parameters or 0, outcome.num_parameters)
    for name, value in (pair for setting in outcome.tried for pair in setting.items()):
        if value not in row.tried.setdefault(name, []):
            row.tried[name].append(value)


def _fit(task: Task, method: Method, seed: int, *, problem: Problem) -> Outcome:
    """A row that others refine is fitted once, and each is charged its time."""
    if method.is_shared:
        return _shared_fit(
            task, replace(method, is_shared=False), seed, problem=problem
        )
    whole = replace(problem, wanted=None, shared=None)
    base = [_fit(task, method.base, seed, problem=whole)] if method.base else []
    return method.apply(problem, *base)


_shared_fit = kept(_fit)


@plain_torch()
def _require_reach(graph: Graph, split: Split) -> None:
    if not graph.reached_from(split.train.index)[split.test.index].any():
        raise UnusableSetting("only spreads labels, and none reaches a test node")


@plain_torch()
def _add_scores(
    row: Row, scores: Tensor, wanted: Tensor | None, task: Task, split: Split
) -> None:
    """``scores`` are those of the ``wanted`` nodes, or of all."""
    scores, (first, *others), said = read_scores(scores), task.metrics, {}
    for name, part in scored_parts(split).items():
        rows = part.index if wanted is None else torch.searchsorted(wanted, part.index)
        said[name] = break_ties(scores[rows], split.train)
    row.predictions.append(record_run([*said.values()], split.train, task.metrics))
    if split.val:
        with suppress(ValueError):  # Too few nodes for the metric.
            row.val_scores.append(first.measure(said["val"], split.val))
    for metric in task.metrics if split.in_distribution else ():
        found = metric.measure(said[ALIKE], split.in_distribution)
        row.other_scores.setdefault(metric.name + IN_DISTRIBUTION, []).append(found)
    row.scores.append(first.measure(said["test"], split.test))
    for metric in others:
        found = metric.measure(said["test"], split.test)
        row.other_scores.setdefault(metric.name, []).append(found)
