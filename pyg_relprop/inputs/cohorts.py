"""Reads the time and the group of each node. Only their order and equality count."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.problem import Cohorts

# As data sets call them.
COHORT_NAMES = {
    "time": ("node_year", "node_time", "time", "year"),
    "groups": ("node_species",),
}


def read_cohorts(
    given: Mapping[str, Any | None], graph: Graph, nodes: Tensor | None = None
) -> Cohorts:
    """``time`` and ``groups`` have a value for each of some ``nodes``, or for all."""
    nodes = torch.arange(graph.num_nodes) if nodes is None else nodes.cpu()
    cohorts = {}
    for name in [name for name in given if given[name] is not None]:
        values = _numbers(given[name], name, len(nodes))
        ranks = np.unique(values, return_inverse=True)[1]
        ranks[np.isnan(values)] = -1
        everyone = torch.full((graph.num_nodes,), -1)
        everyone[nodes] = torch.from_numpy(ranks)
        cohorts[name] = everyone.to(graph.device)
    return cohorts


def _numbers(value: Any, name: str, count: int) -> np.ndarray:
    array = np.asarray(value.detach().cpu() if torch.is_tensor(value) else value)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(
            f"{name} must hold one value for each of the {count:,} nodes, but has the "
            f"shape {list(array.shape)}. Use NaN or None where it is unknown."
        )
    if array.dtype.kind in "biuf":
        return array.ravel()
    import pandas

    from pyg_relprop.tables.columns.base import Cells
    from pyg_relprop.tables.columns.times import cohort_numbers
    from pyg_relprop.tables.frames import from_pandas

    return cohort_numbers(Cells(name, from_pandas(pandas.Series(array.ravel()))), name)
