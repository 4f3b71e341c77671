"""Measures the tables of the results page, and writes them into it.

Each table notes the code that measured it, so a run that was stopped goes on where it was.
"""

import argparse
import hashlib
import os
import re
import tempfile
from pathlib import Path

from benchmarks import fitted, ogb_sizes, repeats, scores, shifts, speed, trust
from benchmarks.measure import Setup
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.utils.atomic import write_text

PROJECT = Path(__file__).parent.parent
PAGE = PROJECT / "docs/reference/results.md"
TABLES = {
    table.__name__: table
    for table in (
        scores.homophilous,
        scores.heterophilous,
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
        repeats.repeats,
    )
}


def fingerprint() -> str:
    """Of all code that a figure depends on. The version number is none."""
    files = [*PROJECT.glob("pyg_relprop/**/*.py"), *PROJECT.glob("benchmarks/*.py")]
    names = sorted(path.relative_to(PROJECT).as_posix() for path in files)
    names.remove("pyg_relprop/utils/version.py")
    texts = ((PROJECT / name).read_text("utf-8") for name in names)
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:8]


def outdated(code: str) -> list[str]:
    page = PAGE.read_text("utf-8")
    return [
        name for name in TABLES if f"<!-- table: {name}, code {code} -->" not in page
    ]


def place(name: str, table: str, code: str) -> None:
    """Replaces the table that follows the comment with its name."""
    pattern = rf"<!-- table: {name}(, code \w+)? -->\n\n(\|.*\n)*"
    marked = f"<!-- table: {name}, code {code} -->\n\n{table}"
    page, count = re.subn(pattern, lambda _: marked, PAGE.read_text("utf-8"))
    if count != 1:
        raise SystemExit(f"{PAGE} must hold <!-- table: {name} --> once.")
    write_text(PAGE, page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("tables", nargs="*", help=f"any of {' '.join(TABLES)}; default: the outdated")
    add("--list", action="store_true", help="only names the outdated tables")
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
    code = fingerprint()
    if options.list:
        return print(*outdated(code))
    names = options.tables or (outdated(code) if options.scale == 1 else TABLES)
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(Path(scratch), options.scale, options.data, options.spdata)
        for name in names:
            table = formats.markdown(list(TABLES[name](setup)))
            print(table, flush=True)
            if options.scale == 1:
                place(name, table, code)


if __name__ == "__main__":
    main()
