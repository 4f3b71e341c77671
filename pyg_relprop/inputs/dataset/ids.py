"""Puts the attributes of a ``Data`` object that go by node ids into rows."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from torch_geometric.data import HeteroData

from pyg_relprop.inputs.arrays import count_rows
from pyg_relprop.inputs.cohorts import COHORT_NAMES
from pyg_relprop.inputs.dataset.splits import HOLDERS, PART_NAMES
from pyg_relprop.inputs.graphs.edges import EdgeList, is_networkx
from pyg_relprop.inputs.graphs.joining import AnyData
from pyg_relprop.inputs.nodes import by_position, in_rows, refuse_other_order

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames

_COHORTS = {name: role for role, names in COHORT_NAMES.items() for name in names}


def data_by_position(data: AnyData) -> "tuple[AnyData, NodeNames | None]":
    """With the ids of its rows, or of the one node type that has labels, if it has any."""
    result, labelled = copy.copy(data), []
    for store in result.node_stores:
        given = {name: store[name] for name in store if name not in _COHORTS}
        found, names = by_position({"edge_index": None} | given)
        count = len(names.ids) if names else count_rows(given.get("y"))
        for name, value in store.items():
            if name in _COHORTS and count_rows(value) <= count:  # Edges have times too.
                found[name] = _in_rows(_COHORTS[name], value, names)
            elif name in PART_NAMES and found[name] is value:
                found[name] = _in_rows("mask", value, names)
            elif name in HOLDERS and isinstance(value, Mapping):
                found[name] = {k: _in_rows("mask", value[k], names) for k in value}
        if isinstance(edges := found["edge_index"], EdgeList):
            found["edge_index"] = edges.index
            found.setdefault("edge_weight", edges.weight)
        if names is not None:
            store.update({"num_nodes": len(names.ids)} | found)
        if "y" in store or not isinstance(data, HeteroData):
            labelled.append(names)
    return result, labelled[0] if len(labelled) == 1 else None


def _in_rows(role: str, value: Any, names: "NodeNames | None") -> Any:
    """As the argument of a call that has this ``role``."""
    if names is None:
        refuse_other_order(role, value)
    return in_rows({role: value}, names).get(role, value)


def in_order_of_graph(data: AnyData) -> AnyData:
    """An operator keeps no ids, so the tables beside a networkx graph must follow its rows."""
    if not is_networkx(graph := getattr(data, "edge_index", None)):
        return data
    return data_by_position(data)[0].update({"edge_index": graph})


def joined_names(parts: "Sequence[NodeNames | None]") -> "NodeNames | None":
    """Those of several graphs, if they tell all nodes apart."""
    first, *others = parts
    named = [names for names in others if names is not None]
    if first is None or len(named) < len(others):
        return None
    ids = first.ids.append([names.ids for names in named])
    are_stated = all(names.are_stated for names in (first, *named))
    return replace(first, ids=ids, are_stated=are_stated) if ids.is_unique else None
