"""Measures the tables of the results page, and writes them into it."""

import argparse
import os
import re
import tempfile
from pathlib import Path

from benchmarks import fitted, ogb_sizes, scores, shifts, speed, trust
from benchmarks.measure import Setup
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.utils.atomic import write_text

PAGE = Path(__file__).parent.parent / "docs/reference/results.md"
TABLES = {
    table.__name__: table
    for table in (
        scores.rivals,
        scores.unseen,
        scores.arxiv,
        scores.networks,
        scores.features,
        scores.typed,
        scores.regression,
        shifts.shifts,
        fitted.fitted,
        trust.base,
        trust.labelling,
        trust.sets,
        speed.peers,
        speed.auto,
        ogb_sizes.ogb,
    )
}


def place(name: str, table: str) -> None:
    """Replaces the table that follows the comment with its name."""
    pattern = rf"(<!-- table: {name} -->\n\n)(\|.*\n)*"
    page, count = re.subn(
        pattern, lambda found: found[1] + table, PAGE.read_text("utf-8")
    )
    if count != 1:
        raise SystemExit(f"{PAGE} must hold <!-- table: {name} --> once.")
    write_text(PAGE, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("tables", nargs="*", help=f"default: {' '.join(TABLES)}")
    add(
        "--data",
        type=Path,
        default=os.environ.get("RELPROP_DATA"),
        help="the real networks",
    )
    add(
        "--spdata",
        type=Path,
        default="/usr/lib/R/site-library/spData",
        help="R's package",
    )
    add(
        "--scale",
        type=float,
        default=1,
        help="shrinks generated graphs, and only prints",
    )
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"unknown tables: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(Path(scratch), options.scale, options.data, options.spdata)
        for name in options.tables or TABLES:
            table = formats.markdown(list(TABLES[name](setup)))
            print(table, flush=True)
            if options.scale == 1:
                place(name, table)


if __name__ == "__main__":
    main()
