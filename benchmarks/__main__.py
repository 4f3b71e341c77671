"""Times pyg_relprop and its peers in one run, and prints a Markdown table."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import footprint, low_rank, reading, selection, sharding, walks
from benchmarks.measure import Row, Setup

SECTIONS = {
    section.__name__: section
    for section in (
        walks.solve,
        walks.products,
        walks.build,
        walks.cora,
        low_rank.cosine,
        footprint.memory,
        footprint.large,
        footprint.auto,
        selection.grid,
        selection.basis,
        selection.table,
        selection.busy,
        reading.reading,
        sharding.ranks,
    )
}


def draw(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    rows = [row for row in reversed(rows) if row.is_speedup]
    figure = Figure(figsize=(10, 1 + 0.27 * len(rows)), layout="constrained")
    axes = figure.subplots()
    names = [row.work for row in rows]
    axes.barh(names, [row.value - 1 for row in rows], left=1, color="#56B4E9")
    for name, row in zip(names, rows, strict=True):
        axes.text(
            1.08 * max(row.value, 1),
            name,
            f"{row.value:.1f}×",
            va="center",
        )
    axes.set(
        xscale="log",
        xlim=(0.9, 2 * max(row.value for row in rows)),
        xlabel="times faster than the peer",
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"default: {' '.join(SECTIONS)}")
    parser.add_argument("--scale", type=float, default=1, help="shrinks all graphs")
    parser.add_argument("--cache", type=Path, help="keeps generated graphs here")
    parser.add_argument("--root", help="Planetoid's root; without it Cora is left out")
    parser.add_argument("--chart", type=Path, help="draws the ratios to this file")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")

    rows = []
    print("| work | measured | result | target | met |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(options.cache or Path(scratch), options.scale, options.root)
        for name in options.sections or SECTIONS:
            for row in SECTIONS[name](setup):
                print(row.markdown(), flush=True)
                rows.append(row)
    if options.chart:
        draw(rows, options.chart)


if __name__ == "__main__":
    main()
