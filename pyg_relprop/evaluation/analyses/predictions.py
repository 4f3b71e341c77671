"""The predictions of some runs, as one long table."""

from typing import TYPE_CHECKING

import numpy as np
import torch

from pyg_relprop.core.labels import Values
from pyg_relprop.evaluation.analyses import kept
from pyg_relprop.evaluation.analyses.recording import PARTS, Run
from pyg_relprop.evaluation.results import Results
from pyg_relprop.metrics.measures import probabilities

if TYPE_CHECKING:
    import pandas


def prediction_frame(table: Results, names: object) -> "pandas.DataFrame":
    import pandas

    rows = kept.rows_named(table, names)
    titles = list(dict.fromkeys(row.title for row in rows))
    frames = []
    for row in rows:
        for number, run in enumerate(kept.runs_of(table, row)):
            columns = _columns(run)
            columns["part"] = pandas.Categorical.from_codes(columns["part"], PARTS)
            codes = np.full(len(columns["node"]), titles.index(row.title))
            keys = {"row": pandas.Categorical.from_codes(codes, titles)}
            frames.append(pandas.DataFrame(keys | {"run": np.int32(number)} | columns))
    frame = pandas.concat(frames, ignore_index=True)
    truth = kept.first_run(table).truth
    of_classes = ["column"] if truth.multilabel else ["label", "prediction"]
    for kind, titled in (("nodes", ["node"]), ("classes", of_classes)):
        for name in frame.columns.intersection(titled if kind in table.names else []):
            frame[name] = named(table, kind, frame[name].to_numpy())
    return frame.assign(node=frame["node"].infer_objects())


def named(table: Results, kind: str, numbers: np.ndarray) -> np.ndarray:
    """Those without a name, such as a model's spare outputs, keep their number as text."""
    names = table.names.get(kind, [])
    unnamed = map(str, range(len(names), numbers.max() + 1))
    return np.array([*names, *unnamed], object)[numbers]


def _columns(run: Run) -> dict[str, np.ndarray]:
    """Tasks and columns of numbers get a line each, where their label is known."""
    truth, said, more = run.truth, run.said, {}
    nodes, part, label, confidence = truth.index, run.part, truth.target, run.confidence
    if not truth.multilabel:
        said = said if said.dim() == 1 else said.argmax(1)
    else:
        rows, column = truth.given.nonzero().T
        nodes = nodes[rows]
        part = part[rows]
        label = label[rows, column]
        said = said if isinstance(truth, Values) else probabilities(said, True)
        said = said[rows, column]
        more = {} if isinstance(truth, Values) and truth.is_flat else {"column": column}
        if not isinstance(truth, Values):
            label = (label > 0.5).long()
            confidence = said.maximum(1 - said)
            said = (said > 0.5).long()
    if confidence is None:
        confidence = torch.full((len(nodes),), torch.nan, dtype=torch.float32)
    found = {"node": nodes, "part": part, "label": label, "prediction": said}
    found |= {"confidence": confidence, **more}
    return {name: values.numpy() for name, values in found.items()}
