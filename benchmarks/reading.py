"""Reading an edge file with text ids, beside pandas."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.measure import Setup, Values, beside, require
from pyg_relprop.utils.seeding import random_stream

EDGES = 10_000_000
_TIMED = """
import re, sys, time
from pathlib import Path
{imports}
edges, labels = map(Path, sys.argv[1:])
start = time.perf_counter()
nodes = len({names})
peak = re.findall(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[0]
print(time.perf_counter() - start, 1024e-9 * int(peak), nodes)
"""
_OURS = _TIMED.format(
    imports="from pyg_relprop.inputs.dataset.files import check_named\n"
    "from pyg_relprop.tables.graph.reading import FileOptions, read_files",
    names="range(check_named(read_files(edges, labels, FileOptions()), None, True)"
    ".graph.num_nodes)",
)
_PANDAS = _TIMED.format(
    imports="import pandas",
    names="pandas.factorize(pandas.concat("
    "column for _, column in pandas.read_csv(edges, dtype=str).items()))[1]",
)


def write_files(folder: Path, count: int) -> tuple[Path, Path]:
    """Random edges among a tenth as many nodes, of which a tenth have labels."""
    rng, paths = random_stream("reading", count), (folder / "edges", folder / "labels")
    numbers = pa.array(np.arange(count // 10)).cast(pa.string())
    names = pc.binary_join_element_wise("user_", numbers, "")
    plain = csv.WriteOptions(quoting_style="none")
    schema = pa.schema({"source": pa.string(), "target": pa.string()})
    with csv.CSVWriter(paths[0], schema, write_options=plain) as writer:
        for part in range(10):
            ends = rng.integers(len(names), size=(2, len(names)))
            ends[0] = ends[0] if part else rng.permutation(len(names))
            writer.write(pa.table([names.take(end) for end in ends], schema=schema))
    known = names[: len(names) // 10]
    labels = pa.table({"node": known, "label": rng.integers(5, size=len(known))})
    csv.write_csv(labels, paths[1], plain)
    return paths


def _run(program: str, files: tuple[Path, Path]) -> list[float]:
    """The seconds, the peak gigabytes and the number of nodes."""
    printed = subprocess.check_output([sys.executable, "-c", program, *files])
    return list(map(float, printed.split()))


def reading(setup: Setup) -> Values:
    count = int(EDGES * setup.scale)
    with tempfile.TemporaryDirectory() as scratch:
        files = write_files(Path(scratch), count)
        ours, peer = _run(_OURS, files), _run(_PANDAS, files)
    require(ours[2] == peer[2], f"pandas has {peer[2]} nodes, we have {ours[2]}")
    return beside(ours[0], pandas=peer[0]) | {"gigabytes": ours[1]}
