"""Reads what ``compare`` is given: a graph with its labels, features and splits."""

from pyg_relprop.inputs.dataset.layouts import GraphParts, MergeTypes
from pyg_relprop.inputs.dataset.reading import (
    LabelledGraph,
    Source,
    is_ogb,
    read_dataset,
)

__all__ = [
    "GraphParts",
    "LabelledGraph",
    "MergeTypes",
    "Source",
    "is_ogb",
    "read_dataset",
]
