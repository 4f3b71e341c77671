"""The arguments that all methods share, read together."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values
from pyg_relprop.inputs.graphs.links import Links, read_links
from pyg_relprop.inputs.labels.names import Names, labels_like, named_labels
from pyg_relprop.inputs.labels.parts import Reader, read_train_and_validation
from pyg_relprop.inputs.labels.shards import read_shard_labels
from pyg_relprop.inputs.labels.targets import read_labels, read_nodes, read_y
from pyg_relprop.inputs.limits import check_score_size
from pyg_relprop.inputs.nodes import by_position, in_rows
from pyg_relprop.linalg.devices import on_device, working_dtype
from pyg_relprop.linalg.rounding import round_scores
from pyg_relprop.operators.sharded import ShardedWalkOperator

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames


@dataclass(frozen=True)
class Call:
    """``nodes`` are those that the rows of ``y`` stand for, if they are not all.

    ``chosen`` are those whose scores the user asks for, in that order.
    """

    labels: Labels
    links: Links
    result_dtype: torch.dtype
    validation: Labels | None = None
    nodes: Tensor | None = None
    chosen: Tensor | None = None
    names: "NodeNames | None" = None

    def choosing(self, rows: Any) -> "Call":
        """Some rows of ``y``, by a mask or by indices."""
        if rows is None:
            return self
        return replace(self, chosen=self.numbers_of(rows, "nodes"))

    def numbers_of(self, rows: Any, name: str) -> Tensor:
        """The nodes that some rows of ``y`` stand for."""
        count = self.labels.num_nodes if self.nodes is None else len(self.nodes)
        found = read_nodes(rows, count, name).to(self.labels.device)
        return found if self.nodes is None else self.nodes[found]

    def shown(self, rows: Tensor, of: Tensor | None = None) -> Tensor:
        """Those that the user gets, from a row for each node ``of`` some ascending ones or all."""
        nodes = self.nodes if self.chosen is None else self.chosen
        if nodes is None:
            return rows
        return rows[nodes if of is None else torch.searchsorted(of, nodes)]

    def result(self, scores: Tensor, of: Tensor | None = None) -> Tensor:
        """As :meth:`shown`, with the shape and the float type of ``y``."""
        scores = self.shown(scores, of)
        if isinstance(self.labels, Values):
            return self.labels.shaped(scores).to(self.result_dtype)
        return round_scores(scores, self.result_dtype, self.labels.multilabel)

    def warn_if_all_known(self) -> None:
        """For a call without a mask. Soft labels may be a model's, which it smooths."""
        target = self.labels.target
        count = self.labels.num_nodes if self.nodes is None else len(self.nodes)
        if len(target) < count or isinstance(self.links, ShardedWalkOperator):
            return
        if not self.labels.is_soft and not target.isnan().any():
            warnings.warn(
                "Every node has a label and there is no mask, so the scores have seen "
                "the test labels. Pass mask=data.train_mask, or mark unknown labels "
                "with -1 or NaN.",
                stacklevel=2,
            )

    def rows_of(self, nodes: Tensor) -> Tensor:
        """The rows of ``y`` that stand for some nodes."""
        return nodes if self.nodes is None else torch.searchsorted(self.nodes, nodes)

    def ids_of(self, nodes: Tensor) -> list:
        """As the user knows them: by their ids, or else by their rows."""
        rows = self.rows_of(nodes).tolist()
        return rows if self.names is None else self.names.ids[rows].tolist()

    def read_further(self, y: Any, mask: Any, classes: Names) -> Labels:
        """Labels of other nodes than those that train, among the fit's named ``classes``."""
        if y is None or mask is None:
            raise ValueError(
                "mask chooses the labels y that calibrate. Pass both, or neither."
            )
        given, train = {"y": y, "mask": mask}, self.labels
        y, mask = (given | in_rows(given, self.names)).values()
        y, _ = labels_like(y, classes, train.multilabel)
        y = on_device(read_y(y), train.device)
        count = train.num_nodes if self.nodes is None else len(self.nodes)
        if len(y) != count or (train.multilabel and y[0].numel() != train.num_classes):
            raise ValueError(
                f"y has shape {list(y.shape)}. Give it that of the fit's y."
            )
        found = read_labels(y.detach(), mask, multilabel=train.multilabel, is_part=True)
        if self.nodes is not None:
            found = replace(found, index=self.nodes[found.index])
        if torch.isin(found.index, train.index).any():
            raise ValueError(
                "mask holds training nodes, whose scores are their labels. Set others aside."
            )
        return found


def read_call(
    method: Reader,
    y: Any,
    edge_index: Any,
    mask: Any = None,
    edge_weight: Any = None,
    val_mask: Any = None,
    *,
    is_part: bool = False,
) -> Call:
    """``is_part`` labels are not all that is learned from, so they may be none."""
    if isinstance(edge_index, ShardedWalkOperator):
        parts = mask, edge_weight, val_mask
        labels, dtype, validation = read_shard_labels(method, y, edge_index, *parts)
        return Call(labels, edge_index, dtype, validation)
    given = {"y": y, "edge_index": edge_index, "mask": mask, "val_mask": val_mask}
    given, names = by_position(given)
    y, edge_index, mask, val_mask = given.values()
    y = read_y(named_labels(y, mask)[0])
    labels, validation = read_train_and_validation(method, y, mask, val_mask, is_part)
    links, nodes = read_links(edge_index, edge_weight, len(y), y.device)
    given_dtype = y.dtype if y.is_floating_point() else None
    given_dtype = given_dtype or (labels.dtype if method.regression else None)
    dtype = working_dtype(given_dtype or links.dtype, y.device)
    check_score_size(links.num_nodes, labels.num_classes, dtype, y.device)

    def place(part: Labels) -> Labels:
        index = part.index if nodes is None else nodes[part.index]
        return replace(part, index=index, num_nodes=links.num_nodes, dtype=dtype)

    validation = place(validation) if validation else None
    result_dtype = given_dtype or dtype
    return Call(place(labels), links, result_dtype, validation, nodes, names=names)
