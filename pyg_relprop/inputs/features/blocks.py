"""Reads features, which stay as sparse as they were given."""

from dataclasses import replace
from typing import Any

import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.core.features import Block, ColumnType, Layout, NamedMatrix, float_type
from pyg_relprop.inputs.arrays import as_view
from pyg_relprop.linalg.devices import row_chunks
from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.torch_state import CPU

# torch can read rows of these, so that they need no copy.
_INDEXED_TYPES = (
    *(torch.bool, torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64),
    *(torch.float16, torch.bfloat16, torch.float32, torch.float64),
)


def as_features(value: Any, name: str, like: Layout | None = None) -> NamedMatrix:
    """With a tensor as its matrix. A table may also hold text and dates, and is read
    ``like`` an earlier one if that is given."""
    is_table, is_numeric = kind_of_table(value)
    expected = like.columns if like else ()
    if isinstance(value, NamedMatrix):
        found = value
    elif not is_table:
        found = NamedMatrix(value)
    else:
        names = list(getattr(value, "columns", ())) if is_numeric else []
        found = NamedMatrix(value, names, tuple(ColumnType(str(n)) for n in names))
        if not is_numeric or (names and expected and expected != found.columns):
            from pyg_relprop.tables.frames import read_frame

            found = read_frame(value, name, expected)
    return replace(found, matrix=as_view(found.matrix, name))


def kind_of_table(value: Any) -> tuple[bool, bool]:
    """Whether it is a table, and whether one of pandas with numbers alone."""
    package = type(value).__module__.partition(".")[0]
    if package == "pandas" and hasattr(value, "iloc"):
        kinds = value.dtypes if value.ndim == 2 else [value.dtype]
        return True, all(kind.kind in "biufc" for kind in kinds)
    return package == "polars" or hasattr(value, "column_names"), False


def read_block(
    value: Any, nodes: Tensor, name: str, kind: str, like: Layout | None = None
) -> Block:
    table = as_features(value, name, like)
    x = table.matrix.detach().cpu()
    if x.dim() == 0 or len(x) != len(nodes):
        raise ValueError(
            f"{name} has shape {list(x.shape)}, but there are {len(nodes)} nodes. Give it one "
            "row a node."
        )
    check_real(x, name)
    if x.dtype not in _INDEXED_TYPES:
        x = x.to(float_type(x.dtype))
    if x.layout == torch.strided:
        matrix = values = x.reshape(len(x), x.shape[1:].numel())
    else:
        matrix = _sparse(x.to(float_type(x.dtype)))
        values = matrix if isinstance(matrix, Tensor) else torch.from_numpy(matrix.data)
    check_finite(values, name)
    return Block(matrix, nodes.cpu(), kind, table.names, table.columns)


def check_real(x: Tensor, name: str) -> None:
    if x.is_complex():
        raise ValueError(f"{name} is complex. Pass torch.view_as_real({name}).")


def check_finite(values: Tensor, name: str) -> None:
    parts = row_chunks(len(values), CPU) if values.is_floating_point() else ()
    if any(values[part].isinf().any() for part in parts):
        raise UnusableSetting(
            f"{name} holds an infinite value. Clip it, or mark it as unknown with NaN."
        )


def _sparse(x: Tensor) -> Tensor | scipy.sparse.csr_array:
    x = x.to_sparse_coo().coalesce()
    if x.dim() != 2 or x.dense_dim():
        return x.to_dense().reshape(len(x), -1)
    matrix = scipy.sparse.csr_array((x.values().numpy(), x.indices().numpy()), x.shape)
    matrix.eliminate_zeros()
    return matrix
