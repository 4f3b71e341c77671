"""Reads one rank's labels, and checks that all ranks agree."""

from dataclasses import replace
from typing import Any

import torch

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.graphs.edges import reject_edge_weight
from pyg_relprop.inputs.labels.parts import Reader, read_train_and_validation
from pyg_relprop.inputs.labels.targets import no_labels_error, read_y
from pyg_relprop.inputs.limits import check_score_size
from pyg_relprop.linalg.devices import working_dtype
from pyg_relprop.operators.sharded import ShardedWalkOperator

_PRIVATE_OPTIONS = ("progress", "training")


def read_shard_labels(
    method: Reader,
    y: Any,
    walk: ShardedWalkOperator,
    mask: Any,
    edge_weight: Any,
    val_mask: Any,
) -> tuple[Labels, torch.dtype, Labels | None]:
    """This rank's labels with the classes of all ranks, the type of its scores, and
    its validation labels, which are ``None`` only if no rank has any."""
    ranks = walk.ranks
    with ranks.shared_errors():
        reject_edge_weight(edge_weight, "an operator")
        y = read_y(y).to(ranks.device)
        if len(y) != walk.rows.stop - walk.rows.start:
            raise ValueError(
                f"y has {len(y)} rows, which do not fit {walk}. Pass y[operator.rows] "
                "and mask[operator.rows]."
            )
        labels, validation = read_train_and_validation(method, y, mask, val_mask, True)
    given_dtype = y.dtype if y.is_floating_point() else None
    dtype = working_dtype(given_dtype or walk.dtype, y.device)
    # Ranks that took different steps would wait for each other in vain.
    options = {
        name: value
        for name, value in vars(method).items()
        if isinstance(value, int | float | str | None)
        and not name.startswith(("_", *_PRIVATE_OPTIONS))
    }
    form = dtype, labels.target.shape[1:], val_mask is None
    layer = type(method).__name__, options
    ranks.agree("the layer or the labels' form", (*layer, *form))
    sizes = len(labels), labels.num_classes, bool(validation)
    counts, classes, validates = zip(*ranks.gather(sizes), strict=True)
    if not any(counts):
        raise no_labels_error()
    with ranks.shared_errors():
        check_score_size(len(y), max(classes), dtype, y.device)
    labels = replace(labels, num_classes=max(classes), dtype=dtype)
    return labels, given_dtype or dtype, validation if any(validates) else None
