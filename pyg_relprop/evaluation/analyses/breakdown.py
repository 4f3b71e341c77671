"""A metric within groups of the test nodes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean

import numpy as np
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.evaluation.analyses import kept
from pyg_relprop.evaluation.analyses.predictions import named
from pyg_relprop.evaluation.analyses.recording import Run
from pyg_relprop.evaluation.analyses.traits import TRAITS, fifths
from pyg_relprop.metrics.named import METRICS
from pyg_relprop.selection.scoring import MetricLike

AXES = {name: trait.axis for name, trait in TRAITS.items()} | {"class": "class"}


def break_down(
    table: kept.Table, trait: str, given: MetricLike | None
) -> list[kept.Table]:
    """A table for each group. Its title has the mean number of test nodes in a run."""
    first, metric = kept.first_run(table), kept.metric_of(table, given)
    # Within one class, most metrics say nothing.
    if trait == "class" and given is None:
        if isinstance(first.truth, Values):
            metric = METRICS["mae"]
        elif not first.truth.multilabel:
            metric = METRICS["accuracy"]
    titles, sizes = dict[int, str](), defaultdict[int, list[int]](list)
    scores = defaultdict[tuple[int, int], list[float]](list)
    for place, row in enumerate(table.rows):
        for run in kept.runs_of(table, row.chosen_by(metric.name)):
            for group, title, scored, marks in _groups(run.tested, trait, first.truth):
                titles[group] = title or named(table, "classes", np.array([group]))[0]
                sizes[group].append(int(marks.sum()))
                if (score := scored.score(metric, marks)) is not None:
                    scores[group, place].append(score)
    lower, groups = [metric.name] * metric.lower_is_better, []
    blank = replace(table, dataset=table.title, scored_nodes=[], names={})
    blank = replace(blank, metric=metric.name, other_metrics=[], lower_is_better=lower)
    for group in sorted(titles):
        rows = [row.with_only(scores[group, i]) for i, row in enumerate(table.rows)]
        level = f"{titles[group]} (n={fmean(sizes[group]):.0f})"
        groups.append(replace(blank, rows=rows, level=level))
    return groups


def _groups(
    run: Run, trait: str, like: Labels
) -> Iterator[tuple[int, str, Run, Tensor]]:
    """Each one's number and title, what is scored in it, and its marks among the nodes.

    Classes and tasks get no title here. A regression's classes are the fifths of some labels
    ``like`` those of the run.
    """
    truth = run.truth
    if trait in TRAITS:
        if trait not in run.traits:
            raise ValueError(
                f"The memory did not suffice to find the nodes' {trait}. Rerun compare with more."
            )
        numbers, titles = run.traits[trait], TRAITS[trait].titles
    elif isinstance(truth, Values):
        numbers, titles = fifths(truth.target[:, 0], like.target[:, 0])
    elif truth.multilabel:
        for task in range(truth.num_classes):
            single = replace(truth, target=truth.target[:, task, None], num_classes=1)
            alone = replace(run, truth=single, said=run.said[:, task, None])
            yield task, "", alone, single.given[:, 0]
        return
    else:
        numbers, titles = truth.classes, [""] * truth.num_classes
    for group in numbers[numbers >= 0].unique().tolist():
        yield group, titles[group], run, numbers == group
