"""Real graphs with very many labels, beside a network. Each figure has one thread."""

import time
from pathlib import Path

import torch

from benchmarks import network, real
from benchmarks.figures import Rows, Stored, Table
from benchmarks.measure import Setup, Values, in_new_process, peak_gigabytes
from benchmarks.scores import figures_of
from pyg_relprop import AutoPropagate

# The links of a text stay within a run of consecutive nodes. WordNet's do not.
SCHEDULES = {
    "words_tags": network.Schedule(layers=4, epochs=16, batch=4000),
    "words_ewt": network.Schedule(layers=4, epochs=16, batch=4000),
    "wordnet": network.Schedule(layers=3, epochs=120, batch=200_000),
}
METHODS = {"auto-features": "`auto-features`", "network": "the network"}


def _run(path: Path, method: str) -> Values:
    torch.set_num_threads(1)
    data = real.graph(path)
    data.update({name: data[name][:, 0] for name in real.MASKS})
    data.edge_index, truth = data.edge_index.long(), data.y.long()
    data.y = truth.where(~data.test_mask, -1)

    def predict() -> torch.Tensor:
        if method == "network":
            return network.train(data, SCHEDULES[path.stem])[data.test_mask]
        options = {"x": data.x, "val_mask": data.val_mask, "nodes": data.test_mask}
        return AutoPropagate()(data.y, data.edge_index, data.train_mask, **options)

    start = time.process_time()
    peak, _, scores = peak_gigabytes(predict)
    confidence, classes = scores.max(1)
    return {
        "score": 100 * float((classes == truth[data.test_mask]).float().mean()),
        "confidence": 100 * float(confidence.mean()),
        "seconds": time.process_time() - start,
        "gigabytes": peak,
    }


def _measure(graph: str, method: str, setup: Setup) -> Values:
    return in_new_process(_run, setup.data / f"large/{graph}.npz", method)


def _rows(stored: Stored) -> Rows:
    yield ["graph", "method", "accuracy", "mean confidence", "CPU time", "memory"]
    cells = "{score:.1f}", "{confidence:.1f}", "{seconds:.0f} s", "{gigabytes:.1f} GB"
    for (graph, method), values in stored.items():
        yield [graph, METHODS[method], *(cell.format(**values) for cell in cells)]


TABLE = Table(
    "large", figures_of(dict.fromkeys(SCHEDULES, [*METHODS]), _measure), _rows
)
