"""Runs one method on the splits of one task."""

import sys
import warnings
from contextlib import suppress

from torch import Tensor

from pyg_relprop.evaluation.formats import one_line
from pyg_relprop.evaluation.methods import Method
from pyg_relprop.evaluation.table import Row
from pyg_relprop.evaluation.task import Task
from pyg_relprop.inputs.labels import Labels
from pyg_relprop.inputs.scores import read_scores
from pyg_relprop.inputs.splits import Split
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.utils.errors import UnusableSetting, memory_advice
from pyg_relprop.utils.keeping import Stopwatch
from pyg_relprop.utils.progress import showing
from pyg_relprop.utils.torch_state import plain_torch, seeded


def run_row(method: Method, task: Task, progress: bool) -> Row:
    row = Row(method.name, method.uses_features, method.is_oracle)
    seeds = task.seeds if method.is_random else task.seeds[: len(task.splits)]
    for run, seed in enumerate(seeds):
        if progress:
            print(
                f"{task.name}: {method.name}, run {run + 1} of {len(seeds)}",
                file=sys.stderr,
            )
        split = task.splits[run % len(task.splits)]
        try:
            with showing(method.name, None if progress else False):
                _add_run(row, method, task, split, seed)
        except Exception as error:  # One method's failure must not cost the other rows.
            cause = (
                "does not apply"
                if isinstance(error, UnusableSetting)
                else f"failed with {type(error).__name__}"
            )
            note = one_line(f"{cause}: {error}")
            return Row(method.name, method.uses_features, method.is_oracle, note=note)
    if len(row.val_scores) < len(row.scores):
        row.val_scores.clear()
    return row


def _add_run(row: Row, method: Method, task: Task, split: Split, seed: int) -> None:
    """The seconds include all preparation that the run needs."""
    with (
        seeded(seed, task.data.graph.device),
        warnings.catch_warnings(),
        memory_advice(),
    ):
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
        with Stopwatch(task.data.graph.device) as watch:
            scores, params = method.run(task.problem(split, seed))

    def measure(scores: Tensor, part: Labels) -> float:
        return task.metric.measure(break_ties(scores[part.index], split.train), part)

    with plain_torch():
        scores = read_scores(scores)
        if split.val:
            with suppress(ValueError):  # Too few nodes for the metric.
                row.val_scores.append(measure(scores, split.val))
        row.scores.append(measure(scores, split.test))
    row.seconds.append(watch.seconds)
    row.params.append(params)
