"""Whether two rows differ by more than the choice of test nodes and of seeds explains.

Test nodes and runs are crossed random effects. A node counts once however many runs
test it, so with one run and the accuracy this is McNemar's test.
"""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import torch

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.core.problem import Metric
from pyg_relprop.evaluation.analyses import kept
from pyg_relprop.evaluation.analyses.recording import Run
from pyg_relprop.evaluation.results import Results, Row
from pyg_relprop.selection.scoring import MetricLike
from pyg_relprop.utils.seeding import random_stream

if TYPE_CHECKING:
    import pandas

LEVEL = 0.05
# A metric that is no mean over the nodes is measured without each of some random blocks
# of them. Past so many entries it is measured within each, which takes one pass, unless
# a class is too rare for that.
BLOCKS, JACKKNIFED_ENTRIES = 40, 40_000


class Measured(NamedTuple):
    """A row's ``scores`` in each run, and each node's or block's part in their errors.
    ``size`` is the number of independent test nodes that the scores are worth."""

    scores: Sequence[float]
    influences: Sequence[np.ndarray]
    size: float


class Difference(NamedTuple):
    """With its interval of 95%, and its two-sided p-value."""

    difference: float
    low: float
    high: float
    p_value: float


def significance(
    table: Results, against: str, given: MetricLike | None
) -> "pandas.DataFrame":
    import pandas

    (other,), metric = kept.rows_named(table, against), kept.metric_of(table, given)
    scored = torch.cat([run.truth.index for run in kept.runs_of(table, other)]).unique()

    def measured(row: Row) -> Measured:
        return measure(kept.runs_of(table, row.chosen_by(metric.name)), metric, scored)

    rows = [row for row in kept.rows_named(table) if row is not other]
    theirs = measured(other)
    found = [compare_rows(measured(row), theirs) for row in rows]
    titles = pandas.Index([row.title for row in rows], name="row")
    frame = pandas.DataFrame(found, titles, Difference._fields, dtype=float)
    frame["p_value"] = holm(frame["p_value"].to_numpy())
    return frame


def verdicts(table: Results, against: str) -> list[int]:
    """For each row 1 if it is significantly better, -1 if it is worse, and else 0."""
    frame, sign = significance(table, against, None), kept.metric_of(table, None).sign
    found = iter(sign * np.sign(frame["difference"]) * (frame["p_value"] < LEVEL))
    (other,) = kept.rows_named(table, against)
    are_tested = (row.scores and row is not other for row in table.rows)
    return [int(next(found)) if is_tested else 0 for is_tested in are_tested]


def measure(runs: Iterable[Run], metric: Metric, scored: torch.Tensor) -> Measured:
    """``scored`` has the ascending nodes of all splits."""
    order = random_stream("blocks of test nodes", 0).permutation(len(scored))
    blocks, scores, influences = torch.from_numpy(order % BLOCKS), [], []
    sizes = []
    for run in (run.tested for run in runs):
        nodes = torch.searchsorted(scored, run.truth.index)
        everyone = torch.ones_like(nodes, dtype=torch.bool)
        if (score := run.score(metric, everyone)) is None:
            raise ValueError(
                f"{metric.name} is not defined on these labels. Choose another."
            )
        scores.append(score)
        sizes.append(_effective_size(run.truth, metric))
        if metric.of_each is not None and not run.truth.multilabel:
            terms = metric.of_each(run.said, run.truth).numpy()
            parts = np.zeros(len(scored), "f4")
            parts[nodes.numpy()] = _of_mean(terms)
        else:
            parts = _of_blocks(run, metric, blocks[nodes], sizes[-1])
        influences.append(parts)
    return Measured(scores, influences, max(sizes))


def _effective_size(truth: Labels, metric: Metric) -> float:
    """A metric that weighs classes alike knows no more than their few nodes tell."""
    if isinstance(truth, Values) or (metric.of_each and not truth.multilabel):
        return len(truth)
    if truth.multilabel:
        counts = torch.stack([(truth.target > 0.5).sum(0), (truth.target < 0.5).sum(0)])
        counts = counts[:, counts.all(0)]
        contrasts = counts.size(1)
    else:
        counts = truth.classes.unique(return_counts=True)[1]
        contrasts = len(counts) - 1
    return min(contrasts**2 / float((1 / counts).sum()), len(truth)) if contrasts else 0


def _of_mean(terms: np.ndarray) -> np.ndarray:
    """Their squares add up to the variance of the mean."""
    return (terms - terms.mean()) / np.sqrt(len(terms) * max(len(terms) - 1, 1))


def _of_blocks(
    run: Run, metric: Metric, block_of: torch.Tensor, size: float
) -> np.ndarray:
    is_small = run.said.numel() <= JACKKNIFED_ENTRIES or size < 10 * BLOCKS
    parts = np.zeros(BLOCKS)
    found = {
        block: run.score(metric, block_of != block if is_small else block_of == block)
        for block in block_of.unique().tolist()
    }
    if known := {block: score for block, score in found.items() if score is not None}:
        factor = 1 - len(known) if is_small else 1
        parts[list(known)] = factor * _of_mean(np.array([*known.values()]))
    return parts


def compare_rows(row: Measured, other: Measured) -> Difference:
    """A row with fewer runs has those that the other repeats."""
    from scipy.optimize import brentq
    from scipy.stats import t

    count = max(len(row.scores), len(other.scores))
    gaps, sums, squares = np.zeros(count), np.zeros(len(row.influences[0])), 0.0
    for run in range(count):
        ours, theirs = run % len(row.scores), run % len(other.scores)
        gaps[run] = row.scores[ours] - other.scores[theirs]
        parts = row.influences[ours].astype(float) - other.influences[theirs]
        sums, squares = sums + parts, squares + parts @ parts
    of_nodes, of_runs = sums @ sums / count**2, 0.0
    if count > 1:
        # The nodes' variance already holds that of each node's luck in each run. Few runs
        # may agree by chance, so less of it is taken off then.
        shared = (squares - count * of_nodes) / (count * (count - 1))
        of_runs = max(gaps.var(ddof=1) / count - shared * (1 - 1 / count) ** 2, 0)
    size = min(float(np.count_nonzero(sums)), row.size)
    freedom = [max(size - 1, 1), max(count - 1, 1)]

    def margin(level: float) -> float:
        """Each variance has its own degrees of freedom, as for Banerjee (1961)."""
        return float(np.sqrt(t.isf(level / 2, freedom) ** 2 @ [of_nodes, of_runs]))

    gap = float(np.mean(row.scores) - np.mean(other.scores))
    # No test can beat the chance that all nodes side with one row.
    least = min(max(2.0 ** (1 - row.size), 1e-30), 1)
    if margin(least) <= abs(gap) or gap == 0:
        p_value = least if gap else 1.0
    else:
        root = brentq(lambda x: margin(np.exp(x)) - abs(gap), np.log(least), 0)
        p_value = np.exp(root)
    width = margin(LEVEL) if least < LEVEL else math.nan
    return Difference(gap, gap - width, gap + width, float(p_value))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Corrected for their number, so that the level bounds the chance of any false finding."""
    order = p_values.argsort()
    steps = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return steps.clip(max=1)[order.argsort()]
