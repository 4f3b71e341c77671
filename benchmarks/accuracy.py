"""Accuracy on real networks with fixed splits, beside reference figures.

The folder holds one ``.npz`` a network and ``baselines.csv``; see docs/development.md.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas
import torch

from pyg_relprop import (
    AutoPropagate,
    CosinePropagate,
    OneStepPropagate,
    TwoStepPropagate,
    predict,
)
from pyg_relprop.evaluation import accuracy, formats, precision_at
from pyg_relprop.evaluation.metrics import calibration_error
from pyg_relprop.evaluation.selection import select_and_score
from pyg_relprop.nn.auto import combination, evidence, model

LAYERS = {
    "auto": (AutoPropagate, {}),
    "one_step": (OneStepPropagate, {}),
    "two_step": (TwoStepPropagate, {}),
    "cosine": (CosinePropagate, {"mode": "both"}),
}
RIVALS = ["majority", "one_step", "two_step", "cosine", "link"]
SHARES = (0.1, 0.25, 0.5, 0.75, 1)


def measure(folder: Path, method: str, cases: pandas.Index) -> pandas.DataFrame:
    """Percentages for each network and labelled share, as means over the splits."""
    layer, options = LAYERS[method]
    records = []
    for name, percent in cases:
        with np.load(folder / f"{name}.npz") as arrays:
            y, edges, masks = (
                torch.tensor(arrays[key])
                for key in ("y", "edge_index", f"train{percent}")
            )
        runs = []
        for mask in masks.T:
            scores, _ = select_and_score(
                layer, y, edges, mask, None, None, options, accuracy, 0
            )
            precisions = [precision_at(scores, y, ~mask, p=p) for p in SHARES]
            right = accuracy(predict(scores, y, mask), y, ~mask)
            runs.append([right, calibration_error(scores, y, ~mask), *precisions])
        records.append(100 * np.mean(runs, axis=0))
    return pandas.DataFrame(
        records, cases, ["accuracy", "ECE", *(f"p={p}" for p in SHARES)]
    )


def show(table: pandas.DataFrame, digits: int = 1) -> None:
    cells = table.map(lambda value: f"{value:.{digits}f}").reset_index().astype(str)
    print(formats.markdown([list(cells), *cells.to_numpy().tolist()]), flush=True)


def ablate(folder: Path, cases: pandas.Index) -> None:
    """Mean accuracy with one kind of evidence silenced at a time."""
    compute, rows = evidence.Evidence.__call__, {}
    for dropped in ("nothing", *evidence.PRIOR_WEIGHTS, model.PATTERN):

        def without(*arguments, dropped=dropped):
            for name, values in compute(*arguments):
                yield name, values * (name != dropped)

        ridges = (1e30,) if dropped == model.PATTERN else combination.PATTERN_RIDGES
        with (
            patch.object(evidence.Evidence, "__call__", without),
            patch.object(combination, "PATTERN_RIDGES", ridges),
        ):
            results = measure(folder, "auto", cases)["accuracy"]
        if dropped == "nothing":
            whole = results
        change = results - whole
        rows[dropped] = {
            **change.groupby(level=1).mean().add_suffix("% labelled"),
            "worst case": change.min(),
        }
    show(pandas.DataFrame(rows).T.rename_axis("without").drop("nothing"), 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("what", choices=("auto", "paper", "ablation"))
    options = parser.parse_args()
    reference = pandas.read_csv(options.folder / "baselines.csv", index_col=[0, 1])
    if options.what == "ablation":
        ablate(options.folder, reference.index)
        return
    if options.what == "auto":
        table = measure(options.folder, "auto", reference.index)
        table.insert(1, "hindsight pick", reference[RIVALS].max(axis=1))
    else:
        table = pandas.DataFrame(index=reference.index)
        for method in list(LAYERS)[1:]:
            table[method] = measure(options.folder, method, reference.index)["accuracy"]
            table[f"{method} less reference"] = table[method] - reference[method]
    show(table)
    show(table.groupby(level=1).mean(), 2)


if __name__ == "__main__":
    main()
