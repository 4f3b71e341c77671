"""Runs methods on the same splits, and gathers the table."""

import os
import platform
import sys
import time
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data, Dataset

from pyg_relprop import __version__
from pyg_relprop.checks import check_count
from pyg_relprop.datasets.catalog import load_dataset
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation.methods import DEFAULT_METHODS, Method, resolve_methods
from pyg_relprop.evaluation.metrics import Metric
from pyg_relprop.evaluation.references import training_labels
from pyg_relprop.evaluation.table import Comparison, Row
from pyg_relprop.evaluation.task import DEFAULT_RUNS, Problem, Task, make_task
from pyg_relprop.nn.prediction import break_ties


def compare(
    data: Data | Dataset | str,
    methods: Any = DEFAULT_METHODS,
    *,
    root: str | os.PathLike[str] = "data",
    name: str | None = None,
    metric: str | Metric | None = None,
    labelled: float | None = None,
    validation: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Comparison:
    """Scores methods on the same splits. None of them is given a test label.

    A method that fails gets a row that says why. Ctrl-C ends the run with a warning,
    and the finished rows are returned.

    Args:
        data: A graph, a data set, or a data set's name.
        methods: Names such as ``"two-step"`` and ``"gcn"``, layers, functions
            ``(data) -> scores``, or ``(title, method)`` pairs; or ``"all"``.
        root: Where data sets given by name are kept.
        name: The table's title.
        metric: As for :func:`select`. By default the data set's customary one.
        labelled: Use random splits with this share of training nodes. By default the
            data's own splits, or 0.1 if it has none.
        validation: The share of validation nodes in random splits, by default 0.1.
        runs: By default one for each of several own splits, and else 5.
        seed: Run ``i`` has the seed ``seed + i``.
        output: A file that is rewritten after each row; its suffix sets the format.
        progress: Report each run on standard error.

    Example:
        >>> table = compare("cyclic", ["cosine", "majority"], runs=1, progress=False)
        >>> list(table.to_dataframe()["mean"] > 0.9)
        [True, False]
    """
    chosen = resolve_methods(methods)
    seed = check_count("seed", seed, minimum=0)
    runs = None if runs is None else check_count("runs", runs)
    if output is not None:
        Comparison.check_output(output)
    if isinstance(data, str):
        title, data = load_dataset(data, root)
        name = name or title
    task = make_task(data, name, metric, labelled, validation, runs, seed)
    runs = runs or (len(task.splits) if len(task.splits) > 1 else DEFAULT_RUNS)
    seeds = list(range(seed, seed + runs))
    table = Comparison(task.name, task.metric_name, task.split_rule, seeds, _versions())
    try:
        for method in chosen:
            table.rows.append(_run_method(method, task, seeds, progress))
            table.complete = len(table.rows) == len(chosen)
            if output is not None:
                table.save(output)
    except KeyboardInterrupt:
        warnings.warn(
            f"Interrupted after {len(table.rows)} of {len(chosen)} methods.",
            stacklevel=2,
        )
    return table


def _run_method(method: Method, task: Task, seeds: list[int], progress: bool) -> Row:
    row = Row(method.name, method.uses_features, method.is_oracle)
    seeds = seeds if method.is_random else seeds[: len(task.splits)]
    for run, seed in enumerate(seeds):
        if progress:
            print(
                f"{task.name}: {method.name}, run {run + 1} of {len(seeds)}",
                file=sys.stderr,
            )
        split = task.splits[run % len(task.splits)]
        problem = task.problem(split, seed)
        try:
            with torch.random.fork_rng(), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
                torch.manual_seed(seed)
                start = time.perf_counter()
                scores, params = method.run(problem)
                scores = _check_scores(scores, problem)
                seconds = time.perf_counter() - start
            score = float(task.metric(scores[split.test], task.data.y[split.test]))
        except Exception as error:  # One method's failure must not cost the other rows.
            cause = (
                "does not apply"
                if isinstance(error, UnusableSetting)
                else f"failed with {type(error).__name__}"
            )
            note = " ".join(f"{cause}: {error}".split())
            return Row(method.name, method.uses_features, method.is_oracle, note=note)
        row.scores.append(score)
        row.seconds.append(seconds)
        row.params.append(params)
    return row


def _check_scores(scores: Any, problem: Problem) -> Tensor:
    data = problem.data
    scores = torch.as_tensor(scores).detach().to(data.y.device)
    if (
        scores.dim() != 2
        or len(scores) != data.num_nodes
        or not scores.isfinite().all()
    ):
        raise ValueError(
            f"a method must return finite scores of shape [{data.num_nodes}, classes], "
            f"got {list(scores.shape)}"
        )
    scores = scores.to(torch.promote_types(scores.dtype, torch.float32))
    return break_ties(scores, training_labels(problem))


def _versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "pyg_relprop": __version__}
    for package in (
        "torch",
        "torch-geometric",
        "numpy",
        "scipy",
        "scikit-learn",
        "ogb",
    ):
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
