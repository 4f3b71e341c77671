"""Puts the arguments that go by node ids into rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import HeteroData

from pyg_relprop.inputs.arrays import as_tensor, count_rows, is_boolean, is_by_node
from pyg_relprop.inputs.graphs.edges import EdgeList, is_networkx, read_edge_list
from pyg_relprop.inputs.graphs.links import count_nodes, is_operator
from pyg_relprop.inputs.limits import check_node_count
from pyg_relprop.utils.torch_state import CPU

if TYPE_CHECKING:
    import pandas

    from pyg_relprop.tables.nodes import NodeNames

# As pandas infers the type of ids.
_NAMES = "string", "mixed", "mixed-integer", "bytes"
_TABLES = "y", "x", "base", "time", "groups", "the scores"
_OF_EDGES = "edge_weight", "edge_type", "edge_attr"
_MASKS = "mask", "val_mask", "nodes", "train_mask", "test_mask"


def by_position(given: Mapping[str, Any]) -> "tuple[dict[str, Any], NodeNames | None]":
    """The arguments with one row a node, and the ids of those rows if they have any."""
    found, links = dict(given), given["edge_index"]
    is_typed = isinstance(links, HeteroData)
    if is_typed and isinstance(given.get("x"), dict):
        for table in given["x"].values():
            refuse_other_order("x", table)
    by_node = {name: given[name] for name in (*_TABLES, *_MASKS) if name in given}
    is_keyed = is_by_node(given.get("y")) and not is_typed
    has_tables = any(map(_is_table, [links, *by_node.values()]))
    if not (has_tables or is_keyed or is_networkx(links)):
        return found, None
    from pyg_relprop.tables import nodes

    for name in _OF_EDGES if hasattr(links, "iloc") else ():
        nodes.refuse_other_edge_order(links.index, given.get(name), name)
    indexes = {
        name: value.index
        for name, value in by_node.items()
        if _has_index(name, value) and not nodes.is_default(value.index)
    }
    if is_keyed:
        indexes["y"] = nodes.as_index(given["y"])
    rows = max(count_rows(given.get(name)) * (name not in indexes) for name in _TABLES)
    names: NodeNames | None
    if is_networkx(links):
        index, weight, names = nodes.from_networkx(links)
        sizes = len(links), len(links)
        found["edge_index"] = EdgeList(torch.from_numpy(index), weight, sizes)
    else:
        found["edge_index"], names = _named_by_index(given, indexes, rows, is_keyed)
    for name, table in by_node.items():
        is_checked = names and _has_index(name, table)  # When it is aligned.
        if name in _TABLES and _is_table(table) and not is_checked:
            numbers = nodes.NodeNames.of_rows(len(table))
            (names or numbers).refuse_column_of_ids(table, name)
    if names and is_typed and isinstance(x := given.get("x"), dict):
        # Only the labelled type has the ids of y.
        kinds = x.keys() & (links.collect("y", allow_empty=True) or x)
        found["x"] = x | {kind: nodes.in_order_of(names.ids, x[kind]) for kind in kinds}
    return found | in_rows(by_node, names), names


def in_rows(given: Mapping[str, Any], names: "NodeNames | None") -> dict[str, Any]:
    """Those of the tables and the masks that go by the ``names``."""
    found = {}
    for name, value in given.items() if names else ():
        assert names is not None
        if name == "y" and is_by_node(value):
            found[name] = _from_dictionary(value, names)
        elif name in _TABLES and hasattr(value, "iloc"):
            found[name] = _without_new_floats(names.aligned(value, name), value)
        elif name in _MASKS and hasattr(value, "iloc") and is_boolean(value):
            found[name] = names.aligned(value, name).eq(True)
        elif name in _MASKS and _are_ids(value, names):
            found[name] = names.find(value, name)
    return found


def scores_by_position(scores: Any, ids: Sequence[str | int]) -> Any:
    """A table of scores goes by the ``ids`` of the nodes, or without any by their numbers."""
    if not hasattr(scores, "iloc") or len(scores) != len(ids):
        refuse_other_order("the scores", scores)
        return scores
    from pyg_relprop.tables.nodes import NodeNames, as_index

    return NodeNames(as_index(ids)).aligned(scores, "the scores")


def refuse_other_order(name: str, table: Any) -> None:
    """For a table that must list the nodes by their numbers, such as one of a node type."""
    if _is_table(table):
        by_position({"edge_index": None, name: table})


def _named_by_index(
    given: Mapping[str, Any],
    indexes: "dict[str, pandas.Index]",
    rows: int,
    is_keyed: bool,
) -> "tuple[Any, NodeNames | None]":
    """The rows follow the longest index. Other arguments have so many ``rows``."""
    import pandas

    from pyg_relprop.tables import frames, nodes

    links = given["edge_index"]
    name = max(indexes, key=lambda name: len(indexes[name]), default="")
    index = indexes.get(name, pandas.Index([]))
    ends = frames.ends_of(links) if hasattr(links, "columns") else None
    if ends is not None and pandas.api.types.infer_dtype(ends.ravel()) in _NAMES:
        if rows > len(index):
            raise ValueError(
                "The edges name their nodes, but nothing says which row is which node. Pass y "
                "and x as pandas data whose index holds those names."
            )
        return nodes.from_ends(ends, index, name)
    links = links if ends is None else as_tensor(ends, "edge_index")
    if not indexes or not (index.is_unique or is_keyed):
        return links, None
    count = 0 if isinstance(links, HeteroData | None) else count_nodes(links)
    in_place = links, nodes.NodeNames(index, are_stated=False)
    cast = ".rename(int)" * (index.dtype.kind not in "iu")
    index = nodes.as_numbers(index)
    if index.dtype.kind not in "iu" and not is_keyed:
        return in_place
    edges = None if is_operator(links) or not count else read_edge_list(links)
    ends = None if edges is None or edges.is_matrix else edges.index.cpu().numpy()
    used = np.arange(count or len(index)) if ends is None else np.unique(ends)
    places = index.get_indexer(used)
    is_shorter = len(index) < max(count, rows)
    if (is_keyed and name == "y") or is_shorter:
        has_all = (places >= 0).all() and rows <= len(index) < count
        if ends is not None and has_all and not is_keyed:
            _refuse_numbers(given)
            return nodes.from_ends(ends, index, name)
        last = int(index.max()) if index.dtype.kind in "iu" and len(index) else -1
        check_node_count(count := max(count, rows, last + 1), CPU)
        return links, nodes.NodeNames.of_rows(count)
    if (places >= 0).all() and (places != used).any():
        raise ValueError(
            f"The index of {name} holds the numbers of the nodes in another order than its rows. "
            f"If the edges mean the index, call {cast}.sort_index() on it; if they mean the rows, "
            "call .reset_index(drop=True)."
        )
    return in_place


def _is_table(value: Any) -> bool:
    return any(hasattr(value, name) for name in ("iloc", "schema"))


def _has_index(name: str, value: Any) -> bool:
    """That of a list of nodes says nothing."""
    return hasattr(value, "iloc") and (name in _TABLES or is_boolean(value))


def _refuse_numbers(given: Mapping[str, Any]) -> None:
    for name in _MASKS:
        mask = given.get(name)
        if not (mask is None or hasattr(mask, "get_indexer") or is_boolean(mask)):
            raise ValueError(
                f"The numbers in {name} could be ids or rows. Pass a boolean mask, or the ids as "
                "a pandas.Index."
            )


def _are_ids(mask: Any, names: "NodeNames") -> bool:
    """Other numbers than those of a pandas index are rows."""
    if not isinstance(mask, Iterable) or isinstance(mask, Tensor | range | Mapping):
        return False
    is_index = hasattr(mask, "get_indexer") and names.are_stated
    return is_index or isinstance(next(iter(mask), None), str | tuple)


def _from_dictionary(y: Mapping, names: "NodeNames") -> Any:
    import pandas

    from pyg_relprop.tables.nodes import as_index

    values = [label.item() if hasattr(label, "item") else label for label in y.values()]
    labels = pandas.Series(values, as_index(y), dtype=object)
    return names.aligned(labels, "y", is_keyed=True).tolist()


def _without_new_floats(aligned: Any, given: Any) -> Any:
    """A gap turns integers into float64, which would become the type of the scores."""
    is_whole = given.ndim == 1 and given.dtype.kind in "iu"
    is_small = is_whole and given.abs().max() < 2**24
    return aligned.astype("f4") if is_small and aligned.dtype.kind == "f" else aligned
