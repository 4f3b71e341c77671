"""Joins the files on their ids. Nodes are numbered in the order of their first mention."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pyg_relprop.core.features import NamedMatrix
from pyg_relprop.tables.columns import naming
from pyg_relprop.tables.columns.text import encode
from pyg_relprop.tables.graph.edges import EdgeFile
from pyg_relprop.tables.graph.features import FeatureFile
from pyg_relprop.tables.graph.labels import LabelFile
from pyg_relprop.tables.graph.scores import place_scores
from pyg_relprop.tables.leaks import Place, find_leaks
from pyg_relprop.tables.roles.ids import Ids, refuse_near_misses, spellings
from pyg_relprop.utils.errors import listing

_OTHER_SIDE = "\t"  # It starts no id, since cells are trimmed.


@dataclass(frozen=True)
class Nodes:
    """``described`` marks those with features, and ``is_other`` a bipartite graph's other side."""

    names: pa.Array
    edge_index: np.ndarray
    y: np.ndarray
    x: NamedMatrix | None
    described: np.ndarray
    parts: np.ndarray | None
    is_other: np.ndarray
    cohorts: dict[str, np.ndarray]
    base: np.ndarray | None


def join(
    edges: EdgeFile,
    labels: LabelFile,
    features: FeatureFile | None,
    scores: FeatureFile | None,
) -> Nodes:
    tables = list(filter(None, (features, scores)))
    columns = [*edges.ids, labels.ids, *(table.ids for table in tables)]
    spelled = spellings(columns)
    sides = [0, 1, labels.side, labels.side, *(table.side for table in tables)]
    for i, side in enumerate(sides if labels.side is not None else ()):
        if side != labels.side:
            spelled[i] = pc.utf8_replace_slice(spelled[i], 0, 0, _OTHER_SIDE)
    coded = encode(spelled)
    cuts = np.cumsum([len(ids.typed) for ids in columns])[:-1]
    sources, targets, lone, labelled, *described = np.split(coded.codes, cuts)

    mention = np.full(len(coded.values), np.inf)
    for side, (ids, end) in enumerate(zip((sources, targets), edges.ends, strict=True)):
        np.minimum.at(mention, ids, 2.0 * end.first_rows + side)
    last = 2 * len(edges.ends[0].codes)

    def admit(ids: np.ndarray) -> None:
        mention[ids] = np.minimum(mention[ids], last)

    admit(lone)
    options = edges.sheet.source.options
    keep_all = options.keep_unmatched
    rows = labelled[labels.nodes]
    known = labels.targets.is_known
    admit(rows[labels.lists_nodes | known & keep_all])
    admit(labelled[_in_matrix(labels.ids, edges)])
    _check_matched(labels, known & np.isinf(mention[rows]))
    if features and (keep_all or features.lists_nodes or not last):
        admit(described[0])

    order = np.argsort(mention, kind="stable")[: np.isfinite(mention).sum()]
    number = np.full(len(mention), -1, np.int32)
    number[order] = np.arange(len(order))
    edge_index = np.empty((2, len(edges.ends[0].codes)), np.int32)
    for out, ids, end in zip(edge_index, (sources, targets), edges.ends, strict=True):
        out[:] = number[ids][end.codes]
    y = _place_labels(labels, number[rows], len(order))
    parts = labels.parts
    if parts is not None:
        words = ["training", "validation", "test"]
        parts = _place_codes(labels, parts, words, number[rows], len(order))
    names, is_spare = coded.values.take(order), number[labelled] < 0
    if labels.side is None and not keep_all and is_spare.any():
        unlisted = np.delete(np.arange(len(order)), number[labelled][~is_spare])
        refuse_near_misses(labels.ids, is_spare, names.take(unlisted))
    x, has_features = None, np.zeros(len(order), bool)
    cohorts = _place_cohorts(labels.cohorts, number[rows], len(order))
    if features is not None:
        places = number[described[0]]
        has_features[places[places >= 0]] = True
        x = features.table.named(_rows_of_nodes(features, places, names, "features"))
        if options.like is None:  # A saved model learns nothing from them.
            _refuse_leak(features, y, places)
        cohorts |= _place_cohorts(features.cohorts, places, len(order))
    base = None
    if scores is not None:
        of_nodes = _rows_of_nodes(scores, number[described[-1]], names, "scores")
        base = place_scores(scores, of_nodes, labels.targets.names, y.ndim == 1)
    is_other = np.asarray(pc.starts_with(names, _OTHER_SIDE))
    return Nodes(names, edge_index, y, x, has_features, parts, is_other, cohorts, base)


def _in_matrix(ids: Ids, edges: EdgeFile) -> np.ndarray:
    """A matrix has a node for each row, with or without an entry."""
    rows = edges.sheet.table.numbering
    if rows is None or ids.numbers is None:
        return np.zeros(len(ids.typed), bool)
    return (ids.numbers >= rows.start) & (ids.numbers < rows.stop)


def _check_matched(labels: LabelFile, unmatched: np.ndarray) -> None:
    if unmatched.any():
        row = int(unmatched.argmax())
        raise labels.bulk.error(
            f"node {_name(labels, row)} is in no edge "
            f"({unmatched.sum():,} of {labels.targets.is_known.sum():,} labelled nodes are "
            "not). Ids are compared as text: check them, --labels-header, --node-column, "
            "--source-column and --target-column, or pass --keep-unmatched to add them.",
            row,
        )


def _name(labels: LabelFile, row: int) -> str:
    return repr(labels.ids.typed[labels.nodes[row]].as_py()[:80])


def _place_codes(
    labels: LabelFile, codes: np.ndarray, names: list, nodes: np.ndarray, count: int
) -> np.ndarray:
    """The class or the part of each node, or -1. All of its rows must agree."""
    rows = np.flatnonzero((codes >= 0) & (nodes >= 0))
    first = np.full(count, len(nodes))
    np.minimum.at(first, nodes[rows], rows)
    for row in rows[codes[first[nodes[rows]]] != codes[rows]][:1]:
        bulk, earlier = labels.bulk, first[nodes[row]]
        fix = ", or pass --multilabel" * (codes is not labels.parts)
        here, there = (names[codes[i]] for i in (row, earlier))
        raise bulk.error(
            f"node {_name(labels, row)} is labelled {here!r} here, but {there!r} on "
            f"{bulk.source.unit} {bulk.lines[earlier]}. Keep one of them{fix}.",
            row,
        )
    return np.append(codes, -1)[first]


def _place_labels(labels: LabelFile, nodes: np.ndarray, count: int) -> np.ndarray:
    given, known, bulk = labels.targets.y, labels.targets.is_known, labels.bulk
    if given.ndim == 2:  # A node may have one row for each of its tasks.
        dtype = "f8" if bulk.source.options.regression else "f4"
        y = np.full((count, given.shape[1]), np.nan, dtype)
        np.fmax.at(y, nodes[known], given[known])
        differs = known & (y[nodes] > given).any(1)
        if bulk.source.options.regression and differs.any():
            lower = int(differs.argmax())
            problem = "has a higher value too. Keep one."
            raise bulk.error(f"node {_name(labels, lower)} {problem}", lower)
        return y
    return _place_codes(labels, given, labels.targets.names, nodes, count)


def _place_cohorts(
    cohorts: dict[str, np.ndarray], nodes: np.ndarray, count: int
) -> dict[str, np.ndarray]:
    placed = {name: np.full(count + 1, np.nan) for name in cohorts}
    for name, values in cohorts.items():
        np.fmax.at(placed[name], nodes, values[: len(nodes)])
    return {name: values[:-1] for name, values in placed.items()}  # -1 is no node.


def _rows_of_nodes(
    features: FeatureFile, places: np.ndarray, names: pa.Array, what: str
) -> np.ndarray:
    """From the node of each row of a file, the row of each node. -1 is none."""
    source, rows = features.ids.source, np.flatnonzero(places >= 0)
    if not len(rows):
        raise source.error(
            f"names no node of the graph; its first id is {features.ids.typed[0]}. Check "
            "the ids and --feature-node-column."
        )
    row_of = np.full(count := len(names), -1)
    row_of[places[rows]] = rows
    if features.side is None and len(rows) < min(len(places), count):
        refuse_near_misses(features.ids, places < 0, names.filter(row_of < 0))
    if len(rows) < len(places):
        source.note(
            f"left out {len(places) - len(rows):,} nodes that are in no edge. "
            "--keep-unmatched adds them."
        )
    if len(rows) < count:
        source.note(f"{count - len(rows):,} of {count:,} nodes have no {what}.")
    return row_of


def _refuse_leak(features: FeatureFile, y: np.ndarray, nodes: np.ndarray) -> None:
    """``nodes`` has for each row of the file its row of ``y``, or -1."""
    source = features.ids.source
    is_numeric = bool(source.options.regression)
    checked = [
        (name, reading)
        for name, reading in features.table.readings
        if reading.how == "numbers" or not (is_numeric or reading.how == "words")
    ]

    def title(place: Place) -> str:
        name, reading = checked[place[0]]
        return name or str(reading.parts[place[1]])

    found = find_leaks(
        [r.values if r.codes is None else r.codes[:, None] for _, r in checked],
        np.where(nodes[:, None] >= 0, y[nodes].reshape(len(nodes), -1), np.nan),
        is_numeric=is_numeric,
        is_named=lambda place: naming.is_called(title(place), naming.CLASS),
    )
    if titles := list(dict.fromkeys(map(title, found))):
        raise source.error(
            f"repeats the label in {listing(titles)}, which is a leak. Remove that, or pass "
            f"--skip-features {','.join(titles[:12])}."
        )
