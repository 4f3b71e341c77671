"""Runs one method on the splits of one task."""

import traceback
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import concatenated
from pyg_relprop.core.problem import Metric, Outcome, Problem, refined
from pyg_relprop.evaluation.analyses.recording import Packed, record_run, scored_parts
from pyg_relprop.evaluation.environment import hardware
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.reports.formats import one_line
from pyg_relprop.evaluation.results import IN_DISTRIBUTION, Row
from pyg_relprop.evaluation.task import Task
from pyg_relprop.inputs.dataset.splits import ALIKE, Split
from pyg_relprop.inputs.labels.scores import read_scores
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.utils.errors import UnusableSetting, memory_advice
from pyg_relprop.utils.keeping import Stopwatch, kept
from pyg_relprop.utils.progress import showing, stages, tell
from pyg_relprop.utils.torch_state import plain_torch, seeded


def run_row(method: Method, task: Task, progress: bool, raises: bool) -> Row:
    """Unless it ``raises``, one method's failure does not cost the other rows."""
    new_row = partial(Row, method.name, method.uses_features, method.is_oracle)
    row, splits = new_row(also_given=method.also_given(task.data)), task.data.splits
    row.hardware, row.also_tuned = hardware(task.data.graph.device), method.also_tuned
    try:
        count = _count_runs(method, task)
        # Work that is kept for another seed takes memory, so only one split has any.
        shared: dict[str, object] | None = {} if len(splits) == 1 < count else None
        ranks_nodes = any(metric.ranks_nodes for metric in task.metrics)
        ranking = ["sklearn.metrics"] if ranks_nodes else []
        for library in (*method.libraries, *ranking):  # No run is charged an import.
            import_module(library)
        with showing(method.name, None if progress else False):
            for run in stages(range(count)):
                if progress:
                    tell(f"{task.name}: {method.name}, run {run + 1} of {count}")
                _add_run(row, method, task, run, shared)
    except UnusableSetting as error:
        return new_row(note=one_line(f"does not apply: {error}"))
    except Exception as error:
        if raises:
            raise
        said = " ".join([str(error), *getattr(error, "__notes__", ())])
        note = one_line(f"failed with {type(error).__name__}: {said}")
        return new_row(note=note, traceback=traceback.format_exc())
    for scores in (row.val_scores, *row.other_val_scores.values()):
        if len(scores) < count:
            scores.clear()
    return row


def _count_runs(method: Method, task: Task) -> int:
    splits, runs = task.data.splits, len(task.seeds)
    if not (finished := method.finished_runs):
        draws_folds = method.chooses and not all(split.val for split in splits)
        return runs if method.is_random or draws_folds else min(runs, len(splits))
    if task.is_drawn:
        raise ValueError(
            "Finished scores cannot know the splits or edges that compare draws, and may have "
            "been trained on its test nodes. Give the data its masks, or pass a function."
        )
    if finished > runs or finished < min(runs, len(splits)):
        raise ValueError(
            f"There are scores of {finished} runs, but the table has {runs}. Pass "
            f"runs={finished}, or one array for each run."
        )
    return finished


def _add_run(
    row: Row, method: Method, task: Task, run: int, shared: dict | None
) -> None:
    """The seconds include all preparation that the run needs, and the choice for all metrics."""
    graph, split = task.data.graph, task.data.splits[run % len(task.data.splits)]
    problem = replace(task.problem_to_fit(split, run), shared=shared)
    wanted = None
    if method.spares_nodes and not method.is_shared:
        wanted = concatenated([*scored_parts(split).values()]).index.unique()
        problem = problem if task.is_inductive else replace(problem, wanted=wanted)
    whole = replace(task.problem(split, run), wanted=wanted)
    with seeded(problem.seed, graph.device), warnings.catch_warnings(), memory_advice():
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
        if task.is_inductive and method.only_spreads_labels:
            _require_reach(graph, split)
        with Stopwatch(graph.device) as watch:
            fitted = _fit(task, method, run, problem=problem)
            chosen = [fitted.chosen_by(metric) for metric in task.metrics]
            distinct = {id(outcome): outcome for outcome in chosen}
            scores = {key: distinct[key].scores_of(whole, problem) for key in distinct}
    for metric, outcome in zip(task.metrics, chosen, strict=True):
        said = _scores_of_parts(scores[id(outcome)], wanted, split)
        is_first, packed = metric is task.metrics[0], {}
        with plain_torch():
            if is_first or outcome is not chosen[0]:
                packed = record_run([*said.values()], split.train, task.metrics)
            _add_results(row, metric, is_first, said, split, packed, outcome)
    outcome = chosen[0]
    if not method.finished_runs:  # Their training was not timed.
        row.seconds.append(watch.seconds)
    row.settings.append(outcome.chosen)
    if outcome.num_parameters is not None:
        row.num_parameters = max(row.num_parameters or 0, outcome.num_parameters)
    for name, value in (pair for setting in outcome.tried for pair in setting.items()):
        if value not in row.tried.setdefault(name, []):
            row.tried[name].append(value)


def _fit(task: Task, method: Method, run: int, *, problem: Problem) -> Outcome:
    """A row that others refine is fitted once, and each is charged its time."""
    if method.is_shared:
        return _shared_fit(task, replace(method, is_shared=False), run, problem=problem)
    if method.base is None:
        return method.apply(problem)
    whole = replace(problem, wanted=None, shared=None)
    base = _fit(task, method.base, run, problem=whole)
    return refined(problem, base, method.apply)


_shared_fit = kept(_fit)


@plain_torch()
def _require_reach(graph: Graph, split: Split) -> None:
    if not graph.reached_from(split.train.index)[split.test.index].any():
        raise UnusableSetting("only spreads labels, and none reaches a test node")


@plain_torch()
def _scores_of_parts(
    scores: Tensor, wanted: Tensor | None, split: Split
) -> dict[str, Tensor]:
    """``scores`` are those of the ``wanted`` nodes, or of all."""
    scores, said = read_scores(scores), {}
    for name, part in scored_parts(split).items():
        rows = part.index if wanted is None else torch.searchsorted(wanted, part.index)
        said[name] = break_ties(scores[rows], split.train)
    return said


def _add_results(
    row: Row,
    metric: Metric,
    is_first: bool,
    said: dict[str, Tensor],
    split: Split,
    predictions: Packed,
    outcome: Outcome,
) -> None:
    found: dict[str, object] = {"params": outcome.params, "predictions": predictions}
    if split.val:
        with suppress(ValueError):  # Too few nodes for the metric.
            found["val_scores"] = metric.measure(said["val"], split.val)
    found["scores"] = metric.measure(said["test"], split.test)
    for name, value in found.items():
        if is_first:
            getattr(row, name).append(value)
        else:
            getattr(row, f"other_{name}").setdefault(metric.name, []).append(value)
    if split.in_distribution:
        score = metric.measure(said[ALIKE], split.in_distribution)
        row.other_scores.setdefault(metric.name + IN_DISTRIBUTION, []).append(score)
