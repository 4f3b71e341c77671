"""Runs methods on the same splits, and gathers the table."""

import os
import platform
import sys
import warnings
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from torch_geometric.data import Data, Dataset, HeteroData

from pyg_relprop import __version__
from pyg_relprop.checks import check_count
from pyg_relprop.datasets.catalog import load_dataset
from pyg_relprop.errors import UnusableSetting
from pyg_relprop.evaluation.methods import DEFAULT_METHODS, Method, resolve_methods
from pyg_relprop.evaluation.table import Comparison, Row
from pyg_relprop.evaluation.task import DEFAULT_RUNS, Task, make_task
from pyg_relprop.inputs.scores import read_scores
from pyg_relprop.inputs.splits import Split
from pyg_relprop.keeping import Stopwatch
from pyg_relprop.nn.prediction import break_ties
from pyg_relprop.selection.metrics import MetricLike
from pyg_relprop.selection.problem import Params
from pyg_relprop.torch_state import plain_torch, seeded


def compare(
    data: Data | HeteroData | Dataset | str,
    methods: object = DEFAULT_METHODS,
    *,
    root: str | os.PathLike[str] = "data",
    name: str | None = None,
    metric: MetricLike | None = None,
    labelled: float | None = None,
    validation: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
    node_type: str | None = None,
    multilabel: bool | None = None,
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
        node_type: The type to classify in ``HeteroData``. By default the one that has
            a ``y``.
        multilabel: Whether the columns of ``y`` are independent tasks. By default they
            are classes if each known row sums to 1, as one-hot rows do.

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
    task = make_task(
        data,
        name=name,
        metric=metric,
        labelled=labelled,
        validation=validation,
        runs=runs,
        seed=seed,
        node_type=node_type,
        multilabel=multilabel,
    )
    runs = runs or (len(task.splits) if len(task.splits) > 1 else DEFAULT_RUNS)
    seeds = list(range(seed, seed + runs))
    table = Comparison(task.name, task.metric.name, task.split_rule, seeds, _versions())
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
        try:
            score, seconds, params = _run_once(method, task, split, seed)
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


def _run_once(
    method: Method, task: Task, split: Split, seed: int
) -> tuple[float, float, Params]:
    """The test score, the seconds with all preparation that it needs, and the setting."""
    with seeded(seed, task.data.graph.device), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse invariant checks")  # PyG's.
        with Stopwatch() as watch:
            scores, params = method.run(task.problem(split, seed))
    with plain_torch():
        tested = break_ties(read_scores(scores)[split.test.index], split.train)
        return task.metric.measure(tested, split.test), watch.seconds, params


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
