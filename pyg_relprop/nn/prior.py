"""What the nodes without a label start from."""

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Total
from pyg_relprop.nn.base import Grid
from pyg_relprop.utils.checks import check_choice

PRIORS = ("uniform", "frequency")


def check_prior(prior: str | None) -> str | None:
    return None if prior is None else check_choice("prior", prior, PRIORS)


def prior_grid(ranks_nodes: bool) -> Grid:
    """The prior matters most where scores are compared across nodes."""
    return {"prior": PRIORS} if ranks_nodes else {}


def prior_row(prior: str | None, labels: Labels, total: Total = torch.clone) -> Tensor:
    """The row of B of an unlabelled node."""
    if prior == "frequency" or (prior is None and labels.multilabel):
        return labels.frequencies(total)
    shape = (labels.num_classes,)
    return labels.index.new_full(shape, labels.uniform, dtype=labels.dtype)
