"""Peak memory and growth, each measured in a process of its own."""

from collections.abc import Iterator
from pathlib import Path

from torch_geometric.datasets import Planetoid

import pyg_relprop
from benchmarks import graphs
from benchmarks.measure import (
    Row,
    Setup,
    accuracy,
    in_new_process,
    peak_gigabytes,
    timed,
)
from benchmarks.walks import time_products


def run_from_edges(folder: Path, method: str) -> tuple[float, float, float]:
    """Gigabytes above the input, seconds and accuracy, building included."""
    data, model = graphs.load(folder), getattr(pyg_relprop, method)()
    peak, seconds, scores = peak_gigabytes(
        lambda: model(data.y, data.edge_index, data.train_mask)
    )
    return peak, seconds, accuracy(scores, data)


def memory(setup: Setup) -> Iterator[Row]:
    full = graphs.pokec_sized(10)
    peaks, solves, products = [], [], []
    for shape in (full.scaled(0.1), full):
        peak, seconds, _ = in_new_process(
            run_from_edges, setup.folder(shape), "TwoStepPropagate"
        )
        solve, parts = time_products(pyg_relprop.TwoHopOperator()(setup.load(shape)))
        peaks.append(peak)
        solves.append(solve)
        products.append(min(parts))
    yield Row(
        "peak memory, 10 classes, building included",
        f"{seconds:.3g} s in all",
        peak,
        " GB",
        at_most=2,
    )
    yield Row(
        "ten times the edges: memory",
        f"from {peaks[0]:.3g} GB",
        peaks[1] / peaks[0],
        "×",
        at_most=11,
    )
    solve_growth, product_growth = solves[1] / solves[0], products[1] / products[0]
    detail = f"solve {solve_growth:.3g}×, product {product_growth:.3g}×"
    yield Row(
        "ten times the edges: growth of time over the product's",
        detail,
        solve_growth / product_growth,
        "×",
        at_most=1.3,
    )


def large(setup: Setup) -> Iterator[Row]:
    shape = graphs.PRODUCTS_SIZED
    peak, seconds, right = in_new_process(
        run_from_edges, setup.folder(shape), "TwoStepPropagate"
    )
    inputs = 16 * shape.scaled(setup.scale).edges / 1e9
    detail = f"{seconds:.3g} s in all, accuracy {right:.1f}%"
    yield Row(
        "products-sized, 47 classes: peak memory with the input",
        detail,
        peak + inputs,
        " GB",
        at_most=8,
    )


def auto(setup: Setup) -> Iterator[Row]:
    peak, seconds, right = in_new_process(
        run_from_edges, setup.folder(graphs.pokec_sized(2)), "AutoPropagate"
    )
    yield Row(
        "AutoPropagate, 2 classes: time",
        f"accuracy {right:.1f}%",
        seconds,
        " s",
        at_most=40,
    )
    yield Row(
        "AutoPropagate, 2 classes: peak memory",
        "building included",
        peak,
        " GB",
        at_most=4,
    )
    peak, seconds, right = in_new_process(
        run_from_edges, setup.folder(graphs.ARXIV_SIZED), "AutoPropagate"
    )
    yield Row(
        "AutoPropagate, arxiv-sized, 40 classes",
        f"{peak:.2g} GB, accuracy {right:.1f}%",
        seconds,
        " s",
    )
    if setup.planetoid_root is not None:
        data, model = (
            Planetoid(setup.planetoid_root, "Cora")[0],
            pyg_relprop.AutoPropagate(),
        )
        seconds, _ = timed(lambda: model(data.y, data.edge_index, data.train_mask))
        yield Row("AutoPropagate on Cora", "public split", seconds, " s", at_most=1)
