"""What the commands read and write."""

import sys
from argparse import Namespace
from dataclasses import fields
from typing import TYPE_CHECKING

from pyg_relprop.evaluation.analyses.recording import kind_of
from pyg_relprop.inputs.arrays import read_device
from pyg_relprop.inputs.dataset import LabelledGraph
from pyg_relprop.tables.options import FileOptions
from pyg_relprop.utils.atomic import is_same_file
from pyg_relprop.utils.errors import name_option
from pyg_relprop.utils.progress import tell

if TYPE_CHECKING:
    from pyg_relprop.tables.graph.reading import NamedGraph

_INPUTS = "edges", "labels", "features", "base", "model", "load"
_OUTPUTS = "output", "save_model", "chart", "predictions"


def write(text: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # Names may not fit the locale's code page.
        sys.stdout.reconfigure(encoding="utf-8")
    print(text, end="", flush=True)


def refuse_overwriting(options: Namespace) -> None:
    given = vars(options)
    taken = {given[name]: "the input" for name in _INPUTS if given.get(name)}
    for name in filter(given.get, _OUTPUTS):
        flag, path = name_option(name), given[name]
        clashes = [role for other, role in taken.items() if is_same_file(other, path)]
        if clashes:
            raise ValueError(
                f"{flag} would overwrite {clashes[0]} {path}. Name another file."
            )
        taken[path] = flag


def read_files(
    options: Namespace, device: str | None = None
) -> "tuple[NamedGraph, LabelledGraph]":
    from pyg_relprop.inputs.dataset.files import check_named
    from pyg_relprop.tables.graph import reading

    names = [field.name for field in fields(FileOptions)]
    settings = FileOptions(**{name: getattr(options, name) for name in names})
    if options.labelled_side and not options.bipartite:
        raise ValueError("--labelled-side goes with --bipartite. Pass that too.")
    if options.regression and options.multilabel:
        raise ValueError(
            "--regression takes any count of columns. Leave --multilabel out."
        )
    place = None if device is None else read_device(device)
    named = reading.read_files(options.edges, options.labels, settings)
    for note in named.notes:
        tell(f"relprop: note: {note}")
    data = check_named(named, place, bool(options.labels) and options.like is None)
    tell(
        f"Read {len(named.nodes.y):,} nodes, {named.nodes.edge_index.shape[1]:,} edges, and "
        f"{len(data.labels):,} labels for {len(named.class_names):,} {kind_of(data.labels)}."
    )
    return named, data
