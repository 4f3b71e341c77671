"""AutoPropagate beside another model, and its help with labelling."""

from statistics import fmean

import torch
from torch import Tensor
from torch_geometric.data import Data

from benchmarks import real
from benchmarks.measure import Setup, Table
from benchmarks.scores import METRICS
from pyg_relprop import AutoPropagate, compare, evaluation, suggest

SEEDS = range(5)


def base(setup: Setup) -> Table:
    """The MLP's logits are refined from the links alone, and all three with the features too."""
    yield [
        "graph",
        "metric",
        "model",
        "alone",
        "C&S",
        "`+auto`",
        "`+auto-features`",
        "`auto-features`",
        "confidence less accuracy",
    ]
    for path in sorted(setup.data.glob("logits/*.npz")):
        data, own = real.graph(setup.data / "featured" / path.name), None
        data.update({name: data[name][:, 0] for name in real.MASKS})
        for name, logits in real.read(path).items():
            of_links = ["correct-and-smooth", "auto"] if name == "mlp" else []
            refiners = [*of_links, "auto-features"]
            methods = [
                (name, lambda _, own=logits: own.float().softmax(1)),
                *(f"{name}+{k}" for k in refiners),
            ]
            table = compare(
                data,
                methods + ["auto-features"] * (not own),
                metric=str(data.metric),
                runs=1,
                on_error="raise",
            )
            cells = [f"{100 * row.mean:.1f}" for row in table.rows]
            own = own or cells.pop()
            said = table.predictions(rows=f"{name}+auto-features")
            said = said[said["part"] == "test"]
            gap = (said["confidence"] - (said["label"] == said["prediction"])).mean()
            cells[1:1] = [""] * (4 - len(cells))
            yield [
                path.stem,
                METRICS[table.metric],
                name,
                *cells,
                own,
                f"{100 * gap:+.1f}",
            ]


def _accuracy_from(data: Data, nodes: Tensor) -> float:
    scores = AutoPropagate()(data.y, data.edge_index, nodes, x=data.x)
    return evaluation.accuracy(scores, data.y.index_fill(0, nodes, -1))


def labelling(setup: Setup) -> Table:
    yield ["graph", "3 a class, random", "suggested", "10 a class, random", "suggested"]
    for name in ("cora", "citeseer", "cora_ml", "actor", "amherst41"):
        data, cells = real.graph(setup.data / f"featured/{name}.npz"), []
        for count in (per_class * (int(data.y.max()) + 1) for per_class in (3, 10)):
            drawn = (
                torch.randperm(len(data.y), generator=torch.manual_seed(k))[:count]
                for k in SEEDS
            )
            chosen = (suggest(count, data.edge_index, x=data.x, seed=k) for k in SEEDS)
            cells += [
                fmean(_accuracy_from(data, own) for own in way)
                for way in (drawn, chosen)
            ]
        yield [name, *(f"{100 * own:.1f}" for own in cells)]


def sets(setup: Setup) -> Table:
    """With 200 nodes each to validate and to calibrate."""
    yield [
        "graph",
        "training nodes",
        "covered, set aside",
        "size",
        "covered, held out",
        "size",
    ]
    for name, count in (("cora_ml", 140), ("cora", 140), ("citeseer", 600)):
        data, found = real.graph(setup.data / f"featured/{name}.npz"), []
        for seed in range(10):
            order = torch.randperm(len(data.y), generator=torch.manual_seed(seed))
            train, val, aside, test = order.tensor_split(
                [count, count + 200, count + 400]
            )
            fitted = AutoPropagate().fit(
                data.y, data.edge_index, train, x=data.x, val_mask=val
            )
            for options in ({"y": data.y, "mask": aside}, {}):
                own = fitted.prediction_sets(0.95, **options).float()
                found += [100 * own[test, data.y[test]].mean(), own[test].sum(1).mean()]
        means = torch.tensor(found).view(-1, 4).mean(0)
        yield [
            name,
            str(count),
            *(f"{mean:.{1 + k % 2}f}" for k, mean in enumerate(means)),
        ]
