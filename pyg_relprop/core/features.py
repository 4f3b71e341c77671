"""Checked features of nodes and edges, as sparse as they were given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from pyg_relprop.utils.errors import UnusableSetting
from pyg_relprop.utils.keeping import kept
from pyg_relprop.utils.records import record

Matrix: TypeAlias = Tensor | scipy.sparse.csr_array
Rows: TypeAlias = slice | np.ndarray
_CHUNK_VALUES = 1 << 17  # In float64, they stay in the cache.


def float_type(given: torch.dtype) -> torch.dtype:
    """Times and ids differ in digits that float32 would drop."""
    is_fine = given.itemsize == 8 or given == torch.int32
    return torch.float64 if is_fine else torch.float32


@record("column type")
class ColumnType:
    """How a column of a table was read, so that another table can be read alike.

    ``parts`` are its categories or words, or the places of its vectors.
    """

    name: str
    how: str = "numbers"
    parts: tuple[str, ...] = ()
    decimal: str | None = None
    day_first: bool | None = None


@record("layout")
class Layout:
    """The width of a feature matrix, and the ``columns`` of the table that it came from."""

    width: int
    columns: tuple[ColumnType, ...] = ()


@dataclass(frozen=True)
class NamedMatrix:
    """A table that has been read. ``names`` has one for each column of the ``matrix``."""

    matrix: Any
    names: Sequence[object] = ()
    columns: tuple[ColumnType, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrix.shape


@dataclass(frozen=True)
class Block:
    """One row for each of ``nodes``, on the CPU. Values are finite, or NaN.

    ``kind`` is their node type, if the graph names any. A table's columns have ``names``.
    The ``matrix`` is the user's, and may be mapped from a file. So it is read by
    :meth:`rows`, which also lets ``amend`` change some of them.
    """

    matrix: Matrix
    nodes: Tensor
    kind: str = ""
    names: Sequence[object] = ()
    columns: tuple[ColumnType, ...] = ()
    amend: Callable[[Matrix], Matrix] | None = None

    def rows(self, index: Rows = slice(None)) -> Matrix:
        """As floats. It may be no copy."""
        found = self.matrix[index]
        if isinstance(found, Tensor):
            found = found.to(float_type(found.dtype))
        return found if self.amend is None else self.amend(found)

    def dense(self) -> Tensor:
        matrix = self.rows()
        return matrix if torch.is_tensor(matrix) else torch.from_numpy(matrix.toarray())


@dataclass(frozen=True)
class EdgeBlock:
    """The features of the graph's edges from ``start`` on: finite floats, or NaN."""

    matrix: Tensor
    start: int
    kind: str = ""
    columns: tuple[ColumnType, ...] = ()


Checked = TypeVar("Checked", Block, EdgeBlock)


@dataclass(frozen=True)
class Unread(Generic[Checked]):
    """``check`` gives ``None`` for features that are left out."""

    as_given: Callable[[], Tensor]
    check: Callable[[], Checked | None]


@dataclass(frozen=True, eq=False)
class Features:
    """Each type of node or edge that has features has its own block of columns.

    They are checked when first needed, so that methods which use links alone neither
    wait for them nor fail on them.

    Attributes:
        is_averaged: The nodes have no features but the means of their edges'.
        further: Gives the other attributes of a ``Data`` object, for users' own models.
    """

    num_nodes: int
    of_nodes: Sequence[Unread[Block]] = ()
    of_edges: Sequence[Unread[EdgeBlock]] = ()
    is_averaged: bool = False
    further: Callable[[], dict[str, object]] | None = None

    @classmethod
    def of(
        cls,
        num_nodes: int,
        blocks: Sequence[Block],
        edge_blocks: Sequence[EdgeBlock] = (),
    ) -> "Features":
        """Of blocks that are already checked."""

        def of_nodes(block: Block) -> Unread[Block]:
            return Unread(block.dense, lambda: block)

        def of_edges(block: EdgeBlock) -> Unread[EdgeBlock]:
            return Unread(lambda: block.matrix, lambda: block)

        return cls(num_nodes, [*map(of_nodes, blocks)], [*map(of_edges, edge_blocks)])

    @property
    @kept
    def blocks(self) -> list[Block]:
        return [block for part in self.of_nodes if (block := part.check())]

    @property
    @kept
    def edge_blocks(self) -> list[EdgeBlock]:
        return [block for part in self.of_edges if (block := part.check())]

    def required(self) -> "Features":
        if not self.edge_blocks and not self.blocks:
            raise UnusableSetting("needs node features")
        return self

    def merge(self, parts: Sequence[Tensor], *, share_columns: bool) -> Tensor:
        """A row for each node, from one part for each block. Zeros fill the rest."""
        if len(parts) == 1 and len(parts[0]) == self.num_nodes:
            return parts[0]
        widths = [part.size(1) for part in parts]
        width = max(widths) if share_columns else sum(widths)
        merged, start = torch.zeros(self.num_nodes, width, dtype=torch.float32), 0
        for block, part in zip(self.blocks, parts, strict=True):
            merged[block.nodes, start : start + part.size(1)] = part.float()
            start += 0 if share_columns else part.size(1)
        return merged

    @property
    @kept
    def x(self) -> Tensor | None:
        """As users' own models expect it: as given, unless there are several types."""
        if not self.of_nodes:
            return None
        given = self.of_nodes[0].as_given()
        if given.shape[:1] == (self.num_nodes,):
            return given
        return self.merge([block.dense() for block in self.blocks], share_columns=True)


def mean_of_edges(ends: Tensor, features: Tensor, nodes: Tensor, count: int) -> Tensor:
    """For some of ``count`` nodes, the mean of the known ``features`` of the edges whose
    ``ends`` they are, or NaN."""
    # The last row gathers the other nodes' edges.
    rows = torch.full((count,), len(nodes))
    rows[nodes] = torch.arange(len(nodes))
    sums, gaps = torch.zeros(2, len(nodes) + 1, features.size(1), dtype=torch.float64)
    length = max(_CHUNK_VALUES // features.size(1), 1)
    for some, values in zip(ends.split(length), features.split(length), strict=True):
        chunk = rows[some.cpu()]
        if (is_gap := values.isnan()).any():
            values = values.masked_fill(is_gap, 0)
            gaps.index_put_((chunk,), is_gap.double(), accumulate=True)
        # On narrow rows, index_add_ takes twice as long.
        sums.index_put_((chunk,), values.double(), accumulate=True)
    degree = ends.bincount(minlength=count).cpu()[nodes, None]
    return (sums[:-1] / (degree - gaps[:-1])).to(features.dtype)
