"""What each command calls and prints. Results go to standard output, all else to standard error."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import torch
from torch_geometric.data import Data
from torch_geometric.datasets import KarateClub

from pyg_relprop.cli import files
from pyg_relprop.cli.comparing import run_compare as run_compare
from pyg_relprop.cli.predicting import run_predict as run_predict
from pyg_relprop.datasets.block_pattern import PATTERNS, BlockPattern
from pyg_relprop.datasets.catalog import CATALOG
from pyg_relprop.evaluation.comparison import compare
from pyg_relprop.evaluation.reports import formats
from pyg_relprop.utils.plotting import has_matplotlib
from pyg_relprop.utils.progress import tell
from pyg_relprop.utils.seeding import random_stream

_DEMO_METHODS = "auto-features,auto,two-step,cosine,one-step,label-propagation"


def _demo_graph(pattern: str, ratio: float, seed: int) -> Data:
    data = BlockPattern(pattern, ratio=ratio, seed=seed)[0]
    noise = random_stream("demo", seed).standard_normal((len(data.y), 8))
    data.x = torch.from_numpy(noise) + 1.5 * torch.eye(8)[data.y]
    return data


def run_demo(options: Namespace) -> None:
    graphs = {"KarateClub": KarateClub()}
    graphs |= {name: _demo_graph(name, 0.1, options.seed) for name in PATTERNS}
    graphs["faint"] = _demo_graph("cyclic", 0.6, options.seed)
    rows = [["graph", *_DEMO_METHODS.split(",")]]
    run: Callable = partial(compare, runs=1, seed=options.seed, progress=False)
    for name, dataset in graphs.items():
        shares = {} if name == "KarateClub" else {"labelled": 0.1, "validation": 0}
        table = run(dataset, _DEMO_METHODS, **shares)
        if not table.complete:
            raise KeyboardInterrupt
        lines = table.to_dataframe().itertuples()
        rows.append([name, *(row.note or f"{100 * row.mean:.1f}" for row in lines)])
    files.write(
        "Test accuracy (%). Only auto-features sees features. label-propagation is PyG's.\n"
        "KarateClub has 4 labels. The generated graphs have 100 on 1,000 nodes, and noisy\n"
        "features. The last is the cyclic pattern among many more random links.\n\n"
        + formats.aligned(rows)
    )


def run_datasets(options: Namespace) -> None:
    rows = [
        [e.name, f"{e.nodes:,}", e.metric, str(e.published), e.published.source]
        for e in CATALOG.values()
        if not e.is_variant
    ]
    header = ["name", "nodes", "metric", "published splits", "source"]
    files.write(formats.aligned([header, *rows]))
    tell("For GraphLand's other splits, add -RH, -TH or -THI to a name.")


def run_paper(options: Namespace) -> None:
    from pyg_relprop.paper import experiments, run

    names = options.networks and [name.strip() for name in options.networks.split(",")]
    networks, skipped = run.load_networks(
        options.root, names, options.quick, options.offline
    )
    for name, reason in skipped.items():
        tell(f"Skipped {name}: {reason}")
    if not has_matplotlib():
        tell("Skipped the figures. For them, run: pip install matplotlib")
    plan = experiments.QUICK if options.quick else experiments.FULL
    run.run_experiments(networks, options.output, plan, options.seed)
    files.write(
        f"Wrote {options.output}. Skipped networks: {', '.join(skipped) or 'none'}.\n"
    )
