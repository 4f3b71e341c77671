"""A data set's own training, validation and test nodes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Batch, Data, HeteroData

from pyg_relprop.core.labels import Labels
from pyg_relprop.inputs.arrays import as_dense
from pyg_relprop.inputs.graphs.data import graphs_of, store_of
from pyg_relprop.inputs.labels.targets import read_mask
from pyg_relprop.utils.torch_state import spend_first_warnings

PARTS = (("train",), ("val", "valid", "validation"), ("test",))
MASKS = ("train_mask", "val_mask", "test_mask")
ALIKE = "test in distribution"
# Those of PyG's NodePropertySplit. Its ood_val_mask would tell methods of the shift.
_SHIFTED = (("id_train",), ("id_val",), ("ood_test",), ("id_test",))
_STOPPING = ("stopping",)
_SPELLINGS = ("{}_mask", "{}_idx", "{}_index", "{}_indices", "{}_ids", "idx_{}")
HOLDERS = ("split_idx", "idx_split", "split")
PART_NAMES = {
    spelling.format(name)
    for name in chain(*PARTS, *_SHIFTED, _STOPPING)
    for spelling in _SPELLINGS
}
_OF_A_SPLIT = re.compile(
    r"(.*_)?(masks?|splits?|folds?)(_.*|\d+)?"
    r"|(?=(.*_)?(train|val|valid|validation|test)(_|\d|$)).*(idx|index|indices|ids|nodes).*"
)

# The training, validation and test nodes, and under a shift the test nodes in
# distribution. None stands for a part that is not given.
Parts = tuple[Tensor | None, ...]


@dataclass(frozen=True)
class Split:
    """The known labels of each part. ``val`` may be empty.

    Attributes:
        absent: The nodes that an inductive fit must not see, labelled or not.
        in_distribution: Under a shift, further test nodes that are like the training nodes.
    """

    train: Labels
    val: Labels
    test: Labels
    absent: Tensor
    in_distribution: Labels

    @property
    def parts(self) -> dict[str, Labels]:
        """Those that have nodes."""
        parts = {"train": self.train, "val": self.val, "test": self.test}
        parts[ALIKE] = self.in_distribution
        return {name: part for name, part in parts.items() if part}


def make_split(labels: Labels, parts: Parts) -> Split:
    """Without test nodes, all other known nodes are the test set."""
    nobody = labels.index[:0]
    given = [nobody if nodes is None else nodes for nodes in (*parts, None)[:4]]
    train, val, test, alike = known = [labels.among(nodes) for nodes in given]
    listed = torch.cat([part.index for part in known])
    uses = listed.bincount(minlength=labels.num_nodes)
    if (uses > 1).any():
        raise ValueError(
            "The training, validation and test nodes overlap. Make them disjoint."
        )
    if parts[2] is None:
        test = labels.among((uses == 0).nonzero()[:, 0])
        given[2] = test.index
    if len(train) == 0 or len(test) == 0:
        raise ValueError(
            f"A split has {len(train)} training and {len(test)} test nodes with a "
            "known label, and needs some of both. Label more nodes, or change the split."
        )
    return Split(train, val, test, torch.cat(given[2:]), alike)


class SplitFinder:
    """Finds the parts under their usual names, and notes which names it has ``used``."""

    def __init__(
        self, data: Data | HeteroData, node_type: str | None, dataset: object = None
    ) -> None:
        self.data, self.node_type, self.dataset = data, node_type, dataset
        self.used: set[str] = set()

    @property
    def is_shifted(self) -> bool:
        return self.find(_SHIFTED[0]) is not None

    def read_parts(self, y: Tensor) -> list[Parts]:
        """One split for each column of the masks. A part of one column serves all splits."""
        is_shifted = self.is_shifted
        stated = None if is_shifted else self.stated()
        layout = _SHIFTED if is_shifted else (*PARTS, _STOPPING)
        values = [self.find(names, stated) for names in layout]
        if values[0] is None:
            self.used.clear()
            return []
        columns: list[Sequence[Tensor | None]] = [
            [None]
            if value is None
            else [read_mask(column, len(y), y.device) for column in _columns(value)]
            for value in values
        ]
        count = max(map(len, columns))
        if any(len(column) not in (1, count) for column in columns):
            raise ValueError(
                "The masks hold different numbers of splits. Give each one column a split."
            )
        splits = zip(*([*c] * (count // len(c)) for c in columns), strict=True)
        return [parts if is_shifted else _with_stopping(*parts) for parts in splits]

    def find(
        self, names: tuple[str, ...], stated: Mapping[str, Any] | None = None
    ) -> Any:
        """What a data set has ``stated`` comes before the attributes of its graph."""
        data, node_type = self.data, self.node_type
        store = store_of(data, node_type)
        for spelling in _SPELLINGS if stated is None else ():
            for name in map(spelling.format, names):
                if name in store:
                    self.used.add(name)
                    return _unbatch(data, node_type, name)
        holders = [(n, getattr(s, n, None)) for n in HOLDERS for s in (store, data)]
        for title, holder in (("get_idx_split()", stated), *holders):
            for name in names if isinstance(holder, Mapping) else ():
                if holder and (value := holder.get(name)) is not None:
                    self.used.add(title)
                    if isinstance(value, Mapping):  # By node type, as on ogbn-mag.
                        return value[node_type or next(iter(value))]
                    return value
        return None

    def stated(self) -> Mapping[str, Any] | None:
        spend_first_warnings()  # OGB wraps arrays that are read-only.
        return getattr(self.dataset, "get_idx_split", lambda: None)()


def find_masks(
    data: Data | HeteroData, node_type: str | None, dataset: object = None
) -> list[Any]:
    """The training, validation and test nodes, as they were given."""
    finder = SplitFinder(data, node_type, dataset)
    if finder.is_shifted:
        return [finder.find(names) for names in _SHIFTED[:3]]
    stated = finder.stated()
    return [finder.find(names, stated) for names in PARTS]


def carried_splits(data: Data | HeteroData, node_type: str | None) -> set[str]:
    """The names of all attributes that seem to choose nodes, and not edges or columns."""
    stores = [data] if node_type is None else [data[node_type], data._global_store]
    return {
        name
        for store in stores
        for name, value in store.to_dict().items()
        if _OF_A_SPLIT.fullmatch(name.lower())
        and not re.search("edge|^x_|feat", name)
        and not isinstance(value, str | int)
    }


def _with_stopping(
    train: Tensor, val: Tensor | None, test: Tensor | None, stopping: Tensor | None
) -> Parts:
    """The stopping nodes of WikiCS validate too, as in the code of Luo et al. (2024)."""
    if stopping is None:
        return train, val, test
    taken = torch.cat([part for part in (train, val, test) if part is not None])
    further = stopping[~torch.isin(stopping, taken)]
    return train, further if val is None else torch.cat([val, further]), test


def _unbatch(data: Data | HeteroData, node_type: str | None, name: str) -> Any:
    """PyG joins the indices of a batch without shifting them, unless named "index"."""
    whole = store_of(data, node_type)
    value = whole[name]
    if not isinstance(data, Batch) or getattr(value, "dtype", None) == torch.bool:
        return value
    stores = [store_of(graph, node_type) for graph in graphs_of(data)]
    if name not in stores[0]:  # It was set on the batch.
        return value
    parts = [as_dense(store[name], name) for store in stores]
    if parts[0].dtype != torch.bool:
        starts = whole.ptr.tolist()
        parts = [part + start for part, start in zip(parts, starts, strict=False)]
    return torch.cat(parts)


def _columns(value: Any) -> Sequence[Any]:
    is_nested = isinstance(value, list | tuple) and value and _is_sequence(value[0])
    if is_nested and len({len(item) for item in value}) > 1:
        return value  # One list of indices a split.
    table = as_dense(value, "The mask")
    if table.dim() != 2:
        return [table]
    return table.unbind(1 if table.size(0) >= table.size(1) else 0)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
