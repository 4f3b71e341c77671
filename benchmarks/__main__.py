"""Measures the outdated figures, and makes the tables of the results page from all.

Each figure is stored as soon as it is measured, so a run that was stopped goes on where it was.
"""

import argparse
import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from benchmarks import (
    few_labels,
    figures,
    fitted,
    gpu,
    large,
    ogb_sizes,
    quick,
    repeats,
    scores,
    shifts,
    speed,
    trust,
)
from benchmarks.figures import Figure, Key, Record, read_records, write_records
from benchmarks.fingerprints import Source
from benchmarks.measure import Setup
from benchmarks.methods import roots_of
from pyg_relprop.utils.atomic import write_text

TABLES = [
    *scores.TABLES,
    large.TABLE,
    few_labels.TABLE,
    shifts.TABLE,
    fitted.TABLE,
    *trust.TABLES,
    *speed.TABLES,
    ogb_sizes.TABLE,
    repeats.TABLE,
]


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [table.name for table in TABLES]
    add(
        "tables",
        nargs="*",
        help=f"any of {' '.join(names)}; default: all but the generated OGB sizes. Or "
        "quick, which compares AutoPropagate with its stored scores, or gpu, which times the "
        "layers and compare on CUDA; these two store nothing",
    )
    add("--graph", action="append", help="only the figures of this graph")
    add("--method", action="append", help="only the figures of this method")
    add(
        "--again", action="store_true", help="mark the chosen figures as outdated first"
    )
    add(
        "--unaffected",
        action="store_true",
        help="keep the chosen figures as current, since the change to their code cannot move them",
    )
    add("--list", action="store_true", help="only name the outdated figures")
    add(
        "--data",
        type=Path,
        default=os.environ.get("RELPROP_DATA"),
        help="the real networks; default: RELPROP_DATA",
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
    options = parser.parse_args(arguments)
    if options.tables not in (["quick"], ["gpu"]) and (
        unknown := set(options.tables) - set(names)
    ):
        parser.error(f"unknown tables: {', '.join(sorted(unknown))}")
    return options


def choose(options: argparse.Namespace) -> dict[Key, Figure]:
    found = {
        (table.name, figure.graph, figure.method): figure
        for table in TABLES
        for figure in table.figures
    }
    if options.tables == ["quick"]:
        found = {key: found[key] for key in quick.SPREAD}
    elif options.tables:
        found = {key: found[key] for key in found if key[0] in options.tables}
    elif not options.list:
        found = {key: found[key] for key in found if not found[key].only_on_request}
    for place, wanted in ((1, options.graph), (2, options.method)):
        found = {key: found[key] for key in found if not wanted or key[place] in wanted}
    if not found:
        raise SystemExit(f"No figure has those names. {figures.STORE} lists them all.")
    return found


def outdated(chosen: dict[Key, Figure]) -> dict[Key, str]:
    """With the fingerprint that each would be stored under."""
    source, records = Source(), read_records()
    codes = {key: source.fingerprint(roots_of(chosen[key].method)) for key in chosen}
    return {
        key: code
        for key, code in codes.items()
        if key not in records or records[key].code != code
    }


def restamp(codes: dict[Key, str]) -> None:
    records = read_records().items()
    write_records({k: replace(own, code=codes.get(k, own.code)) for k, own in records})


def update(chosen: dict[Key, Figure], setup: Setup) -> None:
    for key, code in outdated(chosen).items():
        values = {k: round(v, 4) for k, v in chosen[key].measure(setup).items()}
        write_records(read_records() | {key: Record(code, values)})
        write_text(figures.PAGE, figures.page_with(TABLES, read_records()))
        print(*key, values, sep=" | ", flush=True)
    write_text(figures.PAGE, figures.page_with(TABLES, read_records()))


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(Path(scratch), options.scale, options.data, options.spdata)
        if options.tables == ["gpu"]:
            if not torch.cuda.is_available():
                return print("Skipped, since torch finds no CUDA device.")
            return gpu.report(setup)
        chosen = choose(options)
        if options.list:
            for key in outdated(chosen):
                print(*key, *["on request"] * chosen[key].only_on_request, sep=" | ")
        elif options.tables == ["quick"]:
            quick.report(chosen, read_records(), setup)
        elif options.unaffected:
            restamp(outdated(chosen))
        elif options.scale != 1:
            for key, figure in chosen.items():
                print(*key, figure.measure(setup), sep=" | ", flush=True)
        else:
            if options.again:
                restamp(dict.fromkeys(chosen, ""))
            update(chosen, setup)


if __name__ == "__main__":
    main()
