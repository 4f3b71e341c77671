"""Reads the file of another model's scores, which is laid out as a feature file is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyg_relprop.tables.columns.naming import places_of
from pyg_relprop.tables.columns.spelling import loose
from pyg_relprop.tables.graph.features import FeatureFile
from pyg_relprop.tables.options import FileOptions
from pyg_relprop.utils.errors import listing


def options_for_scores(options: FileOptions) -> FileOptions:
    """Without the flags that speak of the feature file alone."""
    return replace(
        options,
        feature_node_column=None,
        skip_features=None,
        categorical=None,
        features_header=None,
        features_part=None,
        time_column=None,
        group_column=None,
        like=None,
    )


def place_scores(
    file: FeatureFile, rows: np.ndarray, names: Sequence[str], are_classes: bool
) -> np.ndarray:
    """``rows`` has each node's row of the file, or -1. The columns follow the ``names``."""
    source, readings = file.ids.source, file.table.readings
    numeric = [pair for pair in readings if pair[1].how in ("numbers", "booleans")]
    if not numeric:
        raise source.error("holds no scores. Give it a column of numbers a class.")
    table = replace(file.table, readings=numeric)
    titles, matrix = table.names, table.matrix(rows)
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

    found = [place for place in places_of(names, titles) if place is not None]
    if len(set(found)) == len(names) and all(name for name, _ in numeric):
        return matrix[:, found]
    numbers = list(map(loose, names))
    are_numbered = set(numbers) == set(map(str, range(len(names))))
    if len(titles) == len(names) and (are_numbered or not are_classes):
        source.note("took the columns in their order.")
        return matrix[:, list(map(int, numbers))] if are_classes else matrix
    raise source.error(
        f"has the columns {listing(titles)}, but the labels are {listing(names)}. Name a "
        f"column after each, as {names[0]} or p({names[0]})."
    )
