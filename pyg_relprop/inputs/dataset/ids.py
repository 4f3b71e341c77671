"""Puts the attributes of a ``Data`` object that go by node ids into rows."""

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from torch_geometric.data import HeteroData

from pyg_relprop.inputs.cohorts import COHORT_NAMES
from pyg_relprop.inputs.dataset.splits import SPLIT_NAMES
from pyg_relprop.inputs.graphs.edges import EdgeList, is_networkx
from pyg_relprop.inputs.graphs.joining import AnyData
from pyg_relprop.inputs.nodes import by_position, in_rows, refuse_other_order

if TYPE_CHECKING:
    from pyg_relprop.tables.nodes import NodeNames

# The argument of a call that each further attribute is read as.
_ROLES = dict.fromkeys(SPLIT_NAMES, "mask") | {
    name: role for role, names in COHORT_NAMES.items() for name in names
}


def data_by_position(data: AnyData) -> "tuple[AnyData, NodeNames | None]":
    """With the ids of its rows, or of the one node type that has labels, if it has any."""
    result, labelled = copy.copy(data), []
    for store in result.node_stores:
        found, names = by_position({"edge_index": None} | store.to_dict())
        for name in _ROLES.keys() & found.keys():
            if found[name] is store[name]:
                found[name] = _in_rows(_ROLES[name], store[name], names)
        if isinstance(edges := found["edge_index"], EdgeList):
            found["edge_index"] = edges.index
            found.setdefault("edge_weight", edges.weight)
        if names is not None:
            store.update({"num_nodes": len(names.ids)} | found)
        if "y" in store or not isinstance(data, HeteroData):
            labelled.append(names)
    return result, labelled[0] if len(labelled) == 1 else None


def _in_rows(role: str, value: Any, names: "NodeNames | None") -> Any:
    if isinstance(value, Mapping):  # A split with its parts.
        return {key: _in_rows(role, part, names) for key, part in value.items()}
    if names is None:
        refuse_other_order([(role, value)])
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
    return type(first)(ids, are_stated) if ids.is_unique else None
