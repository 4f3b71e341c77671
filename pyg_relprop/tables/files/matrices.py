"""NumPy's, SciPy's and Matrix Market's matrices."""

import io
import math
import re
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import scipy.sparse

from pyg_relprop.linalg.assembly import MAX_NODES
from pyg_relprop.tables.source import Source
from pyg_relprop.tables.table import Table, array_table

TWO_SIDES = "so its source 1 and its target 1 are two nodes. Pass --bipartite."
Matrix: TypeAlias = np.ndarray | scipy.sparse.coo_array


def read_npy(source: Source) -> np.ndarray:
    file, npy = source.rewound(), np.lib.format
    with source.parsing("NumPy file"):
        is_old = npy.read_magic(file) == (1, 0)
        reader = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        shape, _, dtype = reader(file)
        if dtype.kind not in "biufSU" or not dtype.itemsize:
            raise source.error(
                f"is a NumPy array of {dtype}. Save numbers or text, as after .astype(str)."
            )
        if math.prod(shape) * dtype.itemsize > source.size:
            raise ValueError(f"it is too short for the shape {list(shape)}")
        array = np.load(source.rewound(), allow_pickle=False)
    if array.ndim not in (1, 2) or array.size == 0:
        raise _wrong_shape(source, array)
    array = array.astype(dtype.newbyteorder("="), copy=False)
    return array.astype(float) if dtype.kind == "f" and dtype.itemsize > 8 else array


def read_npz(source: Source) -> Matrix:
    with source.parsing("SciPy sparse matrix"):
        matrix = scipy.sparse.load_npz(source.rewound())
        if hasattr(matrix, "check_format"):  # Converting a damaged one could crash.
            matrix.check_format()
        return _real(source, scipy.sparse.coo_array(matrix))


def read_mtx(source: Source) -> Matrix:
    from scipy.io import mminfo, mmread

    # Network Repository's banner lacks a "%", and SciPy needs the last line to end.
    raw = source.head(source.size).rstrip() + b"\n"
    raw = re.sub(rb"(?i)^[^%]*%+MatrixMarket", b"%%MatrixMarket", raw)
    with source.parsing("Matrix Market file"):
        if b"\0" in raw:
            raise ValueError("it holds zero bytes")
        entries = mminfo(io.BytesIO(raw))[2]
        if entries > len(raw):
            raise ValueError(f"it is too short for {entries:,} entries")
        matrix = mmread(io.BytesIO(raw))
    is_dense = isinstance(matrix, np.ndarray)
    return _real(source, matrix if is_dense else scipy.sparse.coo_array(matrix))


def _real(source: Source, matrix: Matrix) -> Matrix:
    if matrix.dtype.kind not in "biuf":
        raise source.error(f"holds {matrix.dtype} values. Save real numbers.")
    if matrix.ndim != 2 or not 0 < min(matrix.shape) <= max(matrix.shape) <= MAX_NODES:
        raise _wrong_shape(source, matrix)
    return matrix


def _wrong_shape(source: Source, matrix: Matrix) -> ValueError:
    shapes = {
        "edges": "[2, edges], [edges, 2] or [nodes, nodes]",
        "labels": "[nodes], or [rows, 2] with the node first",
        "features": "[nodes, features]",
    }
    wanted = shapes[source.role]
    return source.error(f"has the shape {list(matrix.shape)}. Save it as {wanted}.")


def _table(source: Source, columns: list[np.ndarray]) -> Table:
    with source.parsing("array"):  # Text may be invalid.
        return array_table(source, [pa.array(column) for column in columns])


def edge_table(source: Source, matrix: Matrix) -> Table:
    first_id, is_bipartite = int(source.kind == "mtx"), source.options.bipartite
    if isinstance(matrix, np.ndarray):
        if matrix.ndim != 2 or min(matrix.shape) < 2:
            raise _wrong_shape(source, matrix)
        height, width = matrix.shape
        is_square = height == width > 2 or (is_bipartite and min(height, width) > 4)
        is_square = is_square and matrix.dtype.kind in "biuf"
        if not is_square or (height == 3 and matrix.max() > 1 and not first_id):
            if min(height, width) > 4:
                raise _wrong_shape(source, matrix)
            by_rows = height == 2 or (height < width and width > 4)
            return _table(source, list(matrix if by_rows else matrix.T))
        matrix = scipy.sparse.coo_array(matrix.astype(np.result_type(matrix, "f4")))
    if matrix.shape[0] != matrix.shape[1] and not is_bipartite:
        problem = f"is a bipartite matrix of shape {matrix.shape}, {TWO_SIDES}"
        raise source.error(problem)
    matrix.eliminate_zeros()
    ends = [index.astype(np.int64) + first_id for index in matrix.coords]
    table = _table(source, [*ends, matrix.data.astype(float)])
    numbering = range(first_id, first_id + max(matrix.shape))
    return replace(table, names=["source", "target", "weight"], numbering=numbering)


def label_table(source: Source, matrix: Matrix) -> Table:
    if not isinstance(matrix, np.ndarray):
        source.check_unpacked(8 * math.prod(matrix.shape))
        matrix = matrix.toarray()
    if matrix.ndim == 1 or min(matrix.shape) == 1:
        return _table(source, [matrix.ravel()])
    is_numeric = matrix.dtype.kind in "biuf"
    if len(matrix) > 2 and is_numeric and np.isin(matrix, (0, 1)).all():
        if (counts := matrix.sum(1)).max() > 1:
            return array_table(source, [pa.array(list(map(np.flatnonzero, matrix)))])
        source.note("read the columns as one-hot classes.")
        return _table(source, [np.where(counts, matrix.argmax(1), np.nan)])
    source.check_columns(matrix.shape[1])
    return _table(source, list(matrix.T))
