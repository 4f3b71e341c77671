"""The rival on the large real graphs: a residual GNN with one aggregation for each direction.

As in UniMP (Shi et al. 2021), it is shown some training labels and learns the others.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, gelu
from torch_geometric.data import Data
from torch_geometric.utils import scatter, subgraph

WIDTH, DROPOUT, RATE, CHECKS = 128, 0.2, 0.01, 8


@dataclass(frozen=True)
class Schedule:
    """A ``batch`` is a run of so many consecutive nodes, with the links among them."""

    layers: int
    epochs: int
    batch: int


class Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.linear, self.norm = nn.Linear(3 * WIDTH, WIDTH), nn.LayerNorm(WIDTH)
        self.dropout = nn.Dropout(DROPOUT)

    def forward(self, h: Tensor, edge_index: Tensor) -> Tensor:
        means = (
            scatter(h.index_select(0, source), target, 0, len(h), "mean")
            for source, target in (edge_index, edge_index.flip(0))
        )
        return h + self.dropout(gelu(self.norm(self.linear(torch.cat([h, *means], 1)))))


class Network(nn.Module):
    def __init__(self, columns: int, classes: int, layers: int) -> None:
        super().__init__()
        self.words = nn.EmbeddingBag(
            columns, WIDTH, mode="sum", include_last_offset=True
        )
        self.labels = nn.Embedding(classes, WIDTH)
        nn.init.normal_(self.words.weight, std=0.05)
        nn.init.normal_(self.labels.weight, std=0.1)
        self.dropout, self.head = nn.Dropout(DROPOUT), nn.Linear(WIDTH, classes)
        self.layers = nn.ModuleList(Layer() for _ in range(layers))

    def forward(self, batch: Data, shown: Tensor) -> Tensor:
        h = self.dropout(self.words(*batch.words))
        h = h + self.labels(batch.y.where(shown, 0)) * shown[:, None]
        for layer in self.layers:
            h = layer(h, batch.edge_index)
        return self.head(h)


def _batch(data: Data, nodes: Tensor) -> Data:
    x = data.x[nodes.numpy()]
    edges, _ = subgraph(
        nodes, data.edge_index, relabel_nodes=True, num_nodes=data.num_nodes
    )
    words = tuple(map(torch.from_numpy, (x.indices, x.indptr, x.data)))
    return Data(
        edge_index=edges, y=data.y[nodes], words=words, train=data.train_mask[nodes]
    )


def train(data: Data, schedule: Schedule) -> Tensor:
    """The class probabilities at the epoch with the best validation accuracy."""
    torch.manual_seed(0)
    batches = [
        _batch(data, k) for k in torch.arange(data.num_nodes).split(schedule.batch)
    ]
    with_labels = [batch for batch in batches if batch.train.any()]
    classes = int(data.y[data.train_mask].max()) + 1
    model = Network(data.x.shape[1], classes, schedule.layers)
    optimizer = torch.optim.AdamW(model.parameters(), RATE)
    steps = schedule.epochs * len(with_labels)
    rates = torch.optim.lr_scheduler.OneCycleLR(optimizer, RATE, steps, pct_start=0.1)
    best, most = torch.empty(0), -1
    for epoch in range(1, schedule.epochs + 1):
        for place in torch.randperm(len(with_labels)):
            batch = with_labels[place]
            # Some steps show no label, for the nodes that have none nearby.
            share = 0.5 if torch.rand(()) < 0.8 else 0
            shown = batch.train & (torch.rand(len(batch.y)) < share)
            asked = batch.train & ~shown
            optimizer.zero_grad()
            cross_entropy(model.train()(batch, shown)[asked], batch.y[asked]).backward()
            optimizer.step()
            rates.step()
        if epoch % (schedule.epochs // CHECKS) == 0:
            with torch.no_grad():
                logits = torch.cat([model.eval()(own, own.train) for own in batches])
            if (right := int((logits.argmax(1) == data.y)[data.val_mask].sum())) > most:
                best, most = logits, right
    return best.softmax(1)
