"""Checks that a fitted model gets the kinds of input that it was fitted on."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pyg_relprop.core.features import Block, EdgeBlock, Layout
from pyg_relprop.core.graph import Graph
from pyg_relprop.core.problem import Problem
from pyg_relprop.core.signature import Signature, classes_of
from pyg_relprop.tables.columns.spelling import respelled
from pyg_relprop.utils.errors import listing


def suited_to(like: Signature, problem: Problem, names: Sequence[str] = ()) -> Problem:
    """``names`` are those of the problem's classes."""
    features, graph, labels = problem.features, problem.graph, problem.train
    if labels.target.dim() == 2 and labels.num_classes != like.num_classes:
        raise ValueError(
            f"y has {labels.num_classes} columns, but the model was fitted on "
            f"{like.num_classes}. Pass the same columns."
        )
    if unseen := set(classes_of(labels)) - set(like.classes):
        name = names[min(unseen)] if min(unseen) < len(names) else min(unseen)
        raise ValueError(
            f"y holds class {name}, which the model was not fitted on. Mark such "
            "labels as unknown with -1, or fit again."
        )
    if (width := problem.base.logits.size(1) if problem.base else 0) != like.base_width:
        said = f"{like.base_width} columns of base" if like.base_width else "no base"
        raise ValueError(
            f"The model was fitted with {said}, but now gets {width}. Pass what the same "
            "model says of this graph, or fit again."
        )
    if like.is_weighted and graph.dtype is None and graph.most_entries:
        raise ValueError(
            "The model was fitted with edge weights, so it needs them to predict. Pass "
            "edge_weight, or --weight-column to the command."
        )
    is_relational = like.edge_types or like.edge_layouts
    is_mirrored = is_relational and like.file_flags.get("undirected")
    if is_mirrored and graph.outgoing.num_entries < graph.undirected.num_entries:
        raise ValueError(
            "The model was fitted on undirected edges with types or features, so it needs each "
            "edge in both directions. Add the reverse edges, with the same values."
        )
    _check_blocks("x", features.blocks, like.node_layouts)
    _check_blocks("edge_attr", features.edge_blocks, like.edge_layouts)
    _match_edge_types(graph, like.edge_types)
    return replace(problem, train=replace(labels, num_classes=like.num_classes))


def _match_edge_types(graph: Graph, known: Sequence[str]) -> None:
    """Gives them the names of the fit. The code 1 in Python is the type "1" in a file."""
    if ((types := graph.edge_types) is None) == bool(known):
        raise ValueError(
            "The model was fitted with edge types, so it needs them to predict."
            if types is None
            else "The model was fitted without edge types. Leave them out, or fit again."
        )
    if types is None:
        return
    by_code = {name.removeprefix("relation "): name for name in known}
    codes = [name.removeprefix("relation ") for name in types.names]
    spelled = respelled(codes, [*by_code])
    # Two spellings of one type stay two types, as in a fit.
    codes = spelled if len(set(spelled)) == len(set(codes)) else codes
    names = list(map(by_code.get, codes, types.names))
    graph.edge_types = replace(types, names=names)
    if new := [name for name in names if name not in known]:
        if len(new) == len(names):
            raise ValueError(
                f"The graph has the edge types {listing(new)}, but the model knows only "
                f"{listing(known)}. Give them the same names."
            )
        warnings.warn(
            f"The model does not know the edge types {', '.join(map(repr, new[:8]))}. "
            "They count as plain links.",
            stacklevel=2,
        )


def _check_blocks(
    name: str,
    blocks: Sequence[Block] | Sequence[EdgeBlock],
    expected: Mapping[str, Layout],
) -> None:
    given = {b.kind: Layout(b.matrix.shape[1], b.columns) for b in blocks}
    for kind in sorted({*given, *expected}):
        what = f"{name} for {kind}" if kind else name
        if kind not in expected:
            raise ValueError(
                f"The model was fitted without {what}. Leave it out, or fit again."
            )
        if kind not in given:
            raise ValueError(
                f"The model was fitted with {what}, so it needs that to predict. Pass "
                "it, with NaN where nothing is known."
            )
        worded = [c.name for c in expected[kind].columns if c.how != "numbers"]
        if worded and not given[kind].columns:
            raise ValueError(
                f"The model was fitted on a table with columns such as {worded[0]!r}, "
                f"but {what} is an array. Pass a table with the same columns."
            )
        is_worded = any(c.how in ("categories", "words") for c in given[kind].columns)
        if is_worded and not expected[kind].columns:
            raise ValueError(
                f"The model was fitted on an array, but {what} is a table with text. "
                "Pass the same array of numbers."
            )
        if given[kind].width != expected[kind].width:
            raise ValueError(
                f"{what} has {given[kind].width:,} columns, but the model was fitted on "
                f"{expected[kind].width:,}. Pass the same features as when it was fitted."
            )
