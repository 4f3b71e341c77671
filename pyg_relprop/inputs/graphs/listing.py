"""What a graph's edges carry beside their weights: types and features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.core.features import EdgeBlock, Layout, float_type
from pyg_relprop.core.graph import Types
from pyg_relprop.inputs.arrays import as_dense, is_integer, names_of, with_categories
from pyg_relprop.inputs.features.blocks import as_features, check_finite, check_real


@dataclass(frozen=True)
class Listing:
    """``count`` edges as a user listed them. In the graph they stand from ``start`` on,
    but only those that are ``present``, since an edge of weight 0 is no edge."""

    start: int
    count: int
    present: Tensor | None

    def rows(self, value: Any, name: str) -> Tensor:
        rows = as_dense(value, name).detach()
        if rows.dim() == 0 or len(rows) != self.count:
            raise ValueError(
                f"{name} has shape {list(rows.shape)}, but there are {self.count} edges. "
                "Give it one row for each column of edge_index, also after adding "
                "reverse edges or loops."
            )
        return rows if self.present is None else rows[self.present.to(rows.device)]

    def read_types(self, value: Any, names: Sequence[str] = ()) -> Types:
        codes = self.rows(value := with_categories(value), "edge_type")
        is_code = is_integer(codes) or codes.dtype == torch.bool or not len(codes)
        if not is_code or codes.shape[1:].numel() != 1:
            raise ValueError(
                f"edge_type must hold one integer or name an edge, got {codes.dtype} of shape "
                f"{list(codes.shape)}. Call .long() on it, or pass it as edge_attr."
            )
        return Types.of(codes.flatten(), "relation", names or names_of(value))

    def read_features(
        self, value: Any, name: str, kind: str, like: Layout | None = None
    ) -> EdgeBlock:
        table = as_features(value, name, like)
        rows = self.rows(table.matrix, name)
        check_real(rows, name)
        matrix = rows.reshape(len(rows), rows.shape[1:].numel()).cpu()
        matrix = matrix.to(float_type(matrix.dtype))
        check_finite(matrix, name)
        return EdgeBlock(matrix, self.start, kind, table.columns)
