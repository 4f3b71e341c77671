"""What each command calls and prints. Results go to standard output, all else to standard error."""

import sys
from argparse import Namespace
from contextlib import redirect_stdout
from dataclasses import fields
from typing import TYPE_CHECKING

import torch
from torch_geometric.data import Data
from torch_geometric.datasets import KarateClub

from pyg_relprop.cli import predicting
from pyg_relprop.datasets.block_pattern import PATTERNS, BlockPattern
from pyg_relprop.datasets.catalog import CATALOG
from pyg_relprop.evaluation.comparison import compare
from pyg_relprop.evaluation.methods import (
    DEFAULT_FOR_VALUES,
    DEFAULT_METHODS,
)
from pyg_relprop.evaluation.overview import Overview
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.evaluation.reports.report import Report
from pyg_relprop.inputs.arrays import read_device
from pyg_relprop.io import output
from pyg_relprop.io.options import FileOptions
from pyg_relprop.selection.scoring import resolve_metrics
from pyg_relprop.utils.atomic import check_writable
from pyg_relprop.utils.checks import check_fraction
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.plotting import has_matplotlib
from pyg_relprop.utils.progress import showing, tell
from pyg_relprop.utils.seeding import random_stream
from pyg_relprop.utils.torch_state import seeded

if TYPE_CHECKING:
    from pyg_relprop.io.graph.reading import NamedGraph

_OF_FILES = "features", "edge_features", "type_column", "time_column", "group_column"
_DEMO_METHODS = (
    "auto-features",
    "auto",
    "two-step",
    "cosine",
    "one-step",
    "label-propagation",
)


def _write(text: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # Names may not fit the locale's code page.
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="", flush=True)


def _demo_graph(pattern: str, ratio: float, seed: int) -> Data:
    data = BlockPattern(pattern, ratio=ratio, seed=seed)[0]
    noise = random_stream("demo", seed).standard_normal((len(data.y), 8))
    data.x = torch.from_numpy(noise) + 1.5 * torch.eye(8)[data.y]
    return data


def run_demo(options: Namespace) -> None:
    graphs = {"KarateClub": KarateClub()}
    graphs |= {name: _demo_graph(name, 0.1, options.seed) for name in PATTERNS}
    graphs["faint"] = _demo_graph("cyclic", 0.6, options.seed)
    rows = [["graph", *_DEMO_METHODS]]
    for name, dataset in graphs.items():
        labelled, validation = (None, None) if name == "KarateClub" else (0.1, 0)
        table = compare(
            dataset,
            _DEMO_METHODS,
            runs=1,
            seed=options.seed,
            progress=False,
            labelled=labelled,
            validation=validation,
        )
        if not table.complete:
            raise KeyboardInterrupt
        rows.append(
            [name, *(row.note or f"{100 * row.scores[0]:.1f}" for row in table.rows)]
        )
    _write(
        "Test accuracy (%). Only auto-features sees features. label-propagation is PyG's.\n"
        "KarateClub has 4 labels. The generated graphs have 100 on 1,000 nodes, and noisy\n"
        "features. The last is the cyclic pattern among many more random links.\n\n"
        + formats.aligned(rows)
    )


def run_datasets(options: Namespace) -> None:
    rows = [
        [e.name, f"{e.nodes:,}", e.metric, str(e.published), e.published.source]
        for e in CATALOG.values()
    ]
    header = ["name", "nodes", "metric", "published splits", "source"]
    _write(formats.aligned([header, *rows]))


def _read_files(options: Namespace, device: str | None = None) -> "NamedGraph":
    from pyg_relprop.io.graph.reading import read_files

    settings = FileOptions(
        **{field.name: getattr(options, field.name) for field in fields(FileOptions)}
    )
    given = options.edges, options.labels, options.features, options.model
    taken = {path.resolve(): "the input" for path in given if path}
    for flag, path in (
        ("--output", options.output),
        ("--save-model", options.save_model),
    ):
        if path and (other := taken.setdefault(path.resolve(), flag)) != flag:
            raise ValueError(
                f"{flag} would overwrite {other} {path}. Name another file."
            )
    if options.labelled_side and not options.bipartite:
        raise ValueError("--labelled-side goes with --bipartite. Pass that too.")
    if options.regression and options.multilabel:
        raise ValueError(
            "--regression takes any count of columns. Leave --multilabel out."
        )
    place = None if device is None else read_device(device)
    graph = read_files(options.edges, options.labels, settings, place)
    for note in graph.notes:
        tell(f"relprop: note: {note}")
    return graph


def _settle_regression(options: Namespace) -> None:
    """The flag and the metrics imply each other."""
    if options.metric is None:
        options.metric = ["r2"] if options.regression else None
        return
    of_values = resolve_metrics(options.metric)[0].of_values
    if options.regression not in (None, of_values):
        raise ValueError(
            "--regression goes with r2, mae and rmse alone. Change --metric."
        )
    options.regression = of_values or options.regression


def run_compare(options: Namespace) -> None:
    given = [
        value is not None for value in (options.dataset, options.edges, options.labels)
    ]
    if given not in ([True, False, False], [False, True, True]):
        raise ValueError("Pass either --dataset, or both --edges and --labels.")
    for name in _OF_FILES if options.dataset else ():
        if getattr(options, name):
            flag = name.replace("_", "-")
            raise ValueError(
                f"--{flag} goes with --edges and --labels, not with --dataset."
            )
    _settle_regression(options)
    data: object
    if options.edges:
        if options.output is not None:
            Report.check_output(options.output)
        named = _read_files(options, options.device)
        is_drawn = options.labelled is not None or options.validation is not None
        data = named.data if is_drawn else named.with_own_split()
    else:
        names = [name.strip() for name in options.dataset.split(",") if name.strip()]
        data = names[0] if len(names) == 1 else names
    usual = ["auto-features"] * predicting.has_features(options)
    usual += DEFAULT_FOR_VALUES if options.regression else DEFAULT_METHODS
    with redirect_stdout(sys.stderr):  # Loaders print.
        table = compare(
            data,
            usual if options.methods is None else options.methods,
            root=options.root,
            name=options.edges and options.edges.name,
            metric=options.metric,
            labelled=options.labelled,
            validation=options.validation,
            runs=options.runs,
            seed=options.seed,
            output=options.output,
            progress=not options.quiet,
            protocol=options.protocol,
            device=options.device,
            offline=options.offline,
        )
    _write(getattr(table, f"to_{options.format}")())
    if not table.complete:
        raise KeyboardInterrupt
    columns = table.columns if isinstance(table, Overview) else [table]
    if not any(row.scores for column in columns for row in column.rows):
        raise ValueError("No method ran. The table says why.")


def run_predict(options: Namespace) -> None:
    from pyg_relprop.io.graph.predictions import prediction_table, value_table

    check_fraction("coverage", options.coverage, allow_zero=False)
    if options.labels is None and options.model is None:
        raise ValueError("Pass --labels to learn from, or --model with a saved model.")
    model = predicting.open_model(options) if options.model else None
    method = predicting.choose_method(options)
    target = options.output = None if str(options.output) == "-" else options.output
    if target is not None:
        output.check_output(target)
    if options.save_model:
        check_writable(options.save_model)
    named = _read_files(options)
    if named.nodes.parts is not None:
        tell("relprop: note: predict learns from all labels, whatever their split.")
    if target is not None:
        output.check_output(target, len(named.node_names))
    with (
        seeded(options.seed, named.data.graph.device),
        showing(method.name, False if options.quiet else None),
    ):
        try:
            if model is None:
                found = predicting.by_method(named, method, options)
            else:
                found = predicting.by_model(named, model, options)
        except UnusableSetting as error:
            advice = "" if model else " Choose another with --method."
            raise ValueError(
                f"{method.name} does not apply: {error}.{advice}"
            ) from None
    if options.regression:
        table = value_table(named, found, used_features=method.uses_features)
    else:
        table = prediction_table(named, found[0], used_features=method.uses_features)
    if target is None:
        _write(output.delimited(table, guard=not options.no_guard))
    else:
        output.write_table(table, target, guard=not options.no_guard)
    counts = ", ".join(
        f"{count:,} {status}"
        for status, count in table["status"].value_counts().items()
    )
    tell(f"{len(table):,} nodes: {counts}.")


def run_paper(options: Namespace) -> None:
    from pyg_relprop.paper import experiments, run

    names = options.networks and [name.strip() for name in options.networks.split(",")]
    networks, skipped = run.load_networks(
        options.root, names, options.quick, options.offline
    )
    for name, reason in skipped.items():
        tell(f"Skipped {name}: {reason}")
    if not has_matplotlib():
        tell("Skipped the figures. For them, run: pip install matplotlib")
    plan = experiments.QUICK if options.quick else experiments.FULL
    run.run_experiments(networks, options.output, plan, options.seed)
    _write(
        f"Wrote {options.output}. Skipped networks: {', '.join(skipped) or 'none'}.\n"
    )
