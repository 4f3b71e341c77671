"""Reads what ``compare`` is given: a graph with its labels, features and splits."""

from pyg_relprop.inputs.dataset.reading import (
    LabelledGraph,
    MergeTypes,
    Source,
    is_ogb,
    read_dataset,
)

__all__ = ["LabelledGraph", "MergeTypes", "Source", "is_ogb", "read_dataset"]
