"""The figures as data, and the tables of the results page that are made from them."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from benchmarks.measure import Setup, Values
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.utils.atomic import write_text

STORE = Path(__file__).with_name("figures.json")
PAGE = Path(__file__).parent.parent / "docs/reference/results.md"

Key: TypeAlias = tuple[str, str, str]
# The stored values of one table, by graph and method.
Stored: TypeAlias = dict[tuple[str, str], Values]
Rows: TypeAlias = Iterable[list[str]]


@dataclass(frozen=True)
class Figure:
    """What is measured in one go: a time is always measured together with its peer's."""

    graph: str
    method: str
    measure: Callable[[Setup], Values]
    only_on_request: bool = False


@dataclass(frozen=True)
class Table:
    """``rows`` gives the header and then the other rows, once all figures are stored."""

    name: str
    figures: Sequence[Figure]
    rows: Callable[[Stored], Rows]


@dataclass(frozen=True)
class Record:
    """``code`` is the fingerprint of the method when its ``values`` were measured."""

    code: str
    values: Values


def read_records() -> dict[Key, Record]:
    return {
        (line["table"], line["graph"], line["method"]): Record(
            line["code"], line["values"]
        )
        for line in json.loads(STORE.read_text("utf-8"))
    }


def write_records(records: dict[Key, Record]) -> None:
    """One line a figure, so that a diff shows which were measured."""
    lines = (
        json.dumps({"table": table, "graph": graph, "method": method} | vars(record))
        for (table, graph, method), record in records.items()
    )
    write_text(STORE, "[\n" + ",\n".join(lines) + "\n]\n")


def page_with(tables: Iterable[Table], records: dict[Key, Record]) -> str:
    """Each table replaces the one that follows the comment with its name."""
    page = PAGE.read_text("utf-8")
    for table in tables:
        keys = [(table.name, figure.graph, figure.method) for figure in table.figures]
        if not all(key in records for key in keys):
            continue
        mark = f"<!-- table: {table.name} -->\n\n"
        if page.count(mark) != 1:
            raise SystemExit(f"{PAGE} must hold {mark.strip()} once.")
        rows = table.rows({key[1:]: records[key].values for key in keys})
        before, _, after = page.partition(mark)
        after = re.sub(r"\A(\|.*\n)*", "", after)
        page = before + mark + formats.markdown(list(rows)) + after
    return page
