"""Runs one method on the splits of one task."""

import traceback
import warnings
from contextlib import suppress
from functools import partial

from pyg_relprop.core.labels import Labels
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.reports.formats import one_line
from pyg_relprop.evaluation.table import Row
from pyg_relprop.evaluation.task import Task
from pyg_relprop.inputs.dataset.splits import Split
from pyg_relprop.inputs.labels.scores import read_scores
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.utils.errors import UnusableSetting, memory_advice
from pyg_relprop.utils.importing import timing_imports
from pyg_relprop.utils.keeping import Stopwatch
from pyg_relprop.utils.progress import showing, stages, tell
from pyg_relprop.utils.torch_state import plain_torch, seeded


def run_row(method: Method, task: Task, progress: bool, raises: bool) -> Row:
    """Unless it ``raises``, one method's failure does not cost the other rows."""
    new_row = partial(Row, method.name, method.uses_features, method.is_oracle)
    row, splits = new_row(also_given=method.also_given(task.data)), task.data.splits
    draws_folds = method.chooses and not all(split.val for split in splits)
    seeds = task.seeds if method.is_random or draws_folds else task.seeds[: len(splits)]
    try:
        with showing(method.name, None if progress else False):
            for run in stages(range(len(seeds))):
                if progress:
                    tell(f"{task.name}: {method.name}, run {run + 1} of {len(seeds)}")
                _add_run(row, method, task, splits[run % len(splits)], seeds[run])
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


def _add_run(row: Row, method: Method, task: Task, split: Split, seed: int) -> None:
    """The seconds include all preparation that the run needs, but no import."""
    with (
        seeded(seed, task.data.graph.device),
        warnings.catch_warnings(),
        memory_advice(),
        timing_imports(),
    ):
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
        with Stopwatch(task.data.graph.device) as watch:
            scores, params = method.apply(task.problem(split, seed))

    def measure(metric: Metric, part: Labels) -> float:
        return metric.measure(break_ties(scores[part.index], split.train), part)

    first, *others = task.metrics
    with plain_torch():
        scores = read_scores(scores)
        if split.val:
            with suppress(ValueError):  # Too few nodes for the metric.
                row.val_scores.append(measure(first, split.val))
        row.scores.append(measure(first, split.test))
        for metric in others:
            row.other_scores.setdefault(metric.name, []).append(
                measure(metric, split.test)
            )
    row.seconds.append(watch.seconds)
    row.params.append(params)
