"""Runs the experiments, and writes their tables and figures."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import pandas

from pyg_relprop.datasets.block_pattern import PATTERNS
from pyg_relprop.datasets.paper_network import NETWORKS, PaperNetwork
from pyg_relprop.inputs.dataset import LabelledGraph, read_dataset
from pyg_relprop.paper import experiments, figures
from pyg_relprop.utils.atomic import write_text
from pyg_relprop.utils.checks import check_choice
from pyg_relprop.utils.plotting import has_matplotlib, save_figure
from pyg_relprop.utils.progress import showing, stages

FORMAT_VERSION = 1
LARGE_NETWORKS = ("hep_th", "pokec_gender", "pokec_region")


def load_networks(
    root: Path, names: Sequence[str] | None, quick: bool, offline: bool
) -> tuple[dict[str, LabelledGraph], dict[str, str]]:
    """The networks that load, and why each of the others is skipped."""
    loaded, skipped = {}, {}
    for name in [check_choice("network", name, NETWORKS) for name in names or NETWORKS]:
        if quick and not names and name in LARGE_NETWORKS:
            skipped[name] = "too large for quick mode"
            continue
        try:
            loaded[name] = read_dataset(PaperNetwork(root, name, offline=offline))
        except (OSError, ValueError) as error:
            skipped[name] = str(error)
    return loaded, skipped


def run_experiments(
    networks: dict[str, LabelledGraph], output: Path, plan: experiments.Plan, seed: int
) -> None:
    repeats = range(plan.repeats)
    jobs = [
        partial(experiments.synthetic, *case, seed)
        for case in product(PATTERNS, plan.ratios, repeats)
    ]
    for name, data in networks.items():
        jobs.append(partial(experiments.link_density, name, data))
        for share, repeat in product(plan.shares, repeats):
            jobs.append(partial(experiments.real, name, data, share, repeat, seed))
        for repeat in repeats:
            jobs.append(partial(experiments.sensitivity, name, data, repeat, seed))
        jobs.append(partial(experiments.run_times, name, data, seed))

    output.mkdir(parents=True, exist_ok=True)
    records = defaultdict(list)
    with showing("experiments", True):
        for job in stages(jobs):
            with showing("", False):  # Drawing would count towards a method's seconds.
                for table, record in job():
                    records[table].append(record)
    tables = {name: pandas.DataFrame(rows) for name, rows in records.items()}
    for name, frame in tables.items():
        text = frame.assign(format_version=FORMAT_VERSION).to_csv(index=False)
        write_text(output / f"{name}.csv", text)
    if has_matplotlib():
        for (name, figure), suffix in product(figures.draw_all(tables), ("png", "pdf")):
            save_figure(figure, output / f"{name}.{suffix}")
