"""What ``relprop predict`` reads from files, as its method, output and notes show it."""

import io
import json
import re
import tempfile
from contextlib import redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas
import torch

from pyg_relprop.cli import main
from pyg_relprop.core.problem import Outcome
from pyg_relprop.evaluation.methods import NAMED, Method

_NOTE, _ERROR = "relprop: note: ", "relprop: error: "


class Refusal(ValueError):
    """The command has failed, with this message."""


@dataclass(frozen=True)
class Reading:
    """Edges are ``pairs`` of names. The rows of ``x`` and ``table`` are the ``nodes``."""

    nodes: pandas.Index
    pairs: list
    weights: list | None
    edge_types: list | None
    edge_features: np.ndarray | None
    x: np.ndarray | None
    table: pandas.DataFrame
    notes: list

    @property
    def classes(self):
        return self.table.query("status == 'given'")["class"].to_dict()

    @property
    def class_names(self):
        return sorted(set(self.classes.values()))

    def features_of(self, names):
        return self.x[[self.nodes.get_loc(str(name)) for name in names]]


def flags_of(options):
    """``day_first=False`` gives ``--no-day-first``, and a list is joined by commas."""
    for name, value in options.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif value is not None:
            yield f"--{flag}={','.join(value) if isinstance(value, list) else value}"


def run(command, **options):
    """Returns the notes."""
    with redirect_stderr(io.StringIO()) as stream:
        status = main([command, *flags_of(options)])
    lines = re.split("[\r\n]", stream.getvalue())  # A slow read shows a progress bar.
    if status:
        (error,) = (line for line in lines if line.startswith(_ERROR))
        raise Refusal(error.removeprefix(_ERROR))
    return [line.removeprefix(_NOTE) for line in lines if line.startswith(_NOTE)]


def read(edges, labels, **options):
    problems = []

    def watch(problem):
        problems.append(problem)
        return Outcome(torch.zeros(problem.graph.num_nodes, problem.train.num_classes))

    uses_features = bool(options.get("features") or options.get("edge_features"))
    method = Method(
        "watch", watch, uses_features, takes_types=True, takes_edge_features=True
    )
    with tempfile.TemporaryDirectory() as folder, patch.dict(NAMED, watch=method):
        output = Path(folder, "result.json")
        options |= {"edges": edges, "labels": labels, "output": output}
        notes = run("predict", method="watch", **options)
        table = pandas.DataFrame(json.loads(output.read_bytes())).set_index("node")
    ((graph, features),) = ((problem.graph, problem.features) for problem in problems)
    (source, target, weights), names = graph.edges, table.index.to_numpy()
    return Reading(
        table.index,
        list(zip(names[source.numpy()], names[target.numpy()], strict=True)),
        None if weights is None else weights.tolist(),
        graph.edge_types and graph.edge_types.numbers.tolist(),
        next((block.matrix.numpy() for block in features.edge_blocks), None),
        None if features.x is None else features.x.to_dense().numpy(),
        table,
        notes,
    )
