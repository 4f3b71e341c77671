"""How large a problem is, and what work on it costs."""

from dataclasses import dataclass
from typing import NamedTuple

from pyg_relprop.linalg.product import padded_width

_ROW_WORK = 8  # Writing and scaling a row takes as long as reading this many entries.
_DENSE_SPEED = 16  # Dense products multiply and add this much faster than sparse ones.
# Trying one kind of evidence may take a few seconds on two cores, or this many passes.
FREE_WORK, MOST_PASSES = 1.2e10, 12


class Cost(NamedTuple):
    """Of trying a kind of evidence: ``work`` in sparse multiplications, and the bytes
    that it holds meanwhile."""

    work: float
    memory: int = 0


@dataclass(frozen=True)
class Size:
    """Counts that are known before any evidence is computed.

    In a problem that ``is_large``, evidence must prove itself on a sample of the nodes.
    """

    nodes: int
    classified: int
    entries: int
    sides: int
    labels: int
    runs: int
    columns: int
    features: int
    is_large: bool = False

    @property
    def allowance(self) -> float:
        """The most work that one kind of evidence may cost."""
        return max(FREE_WORK, self.passes(MOST_PASSES))

    @property
    def dearness(self) -> float:
        """From 0 where passes over the links are all but free, to 1."""
        return self.passes(MOST_PASSES) / self.allowance

    @property
    def array(self) -> int:
        """The bytes of one value for each classified node, run and column."""
        return 4 * self.classified * self.runs * self.columns

    @property
    def labelled_share(self) -> float:
        """About the share of the links that start at a labelled node."""
        return self.labels / self.classified

    def passes(self, count: float, share: float = 1, width: int | None = None) -> float:
        """The work of products with a ``share`` of the links, by default for all runs."""
        narrowed = self.runs * (1 if self.columns == 2 else self.columns)
        width = max(padded_width(narrowed if width is None else width), 4)
        return count * (share * self.entries + _ROW_WORK * self.nodes) * width

    def dense(self, multiplications: float) -> float:
        return multiplications / _DENSE_SPEED
