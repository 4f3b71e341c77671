"""One MLP under TwoStepConv and under APPNP, on a graph with homophily and on one without."""

import argparse

import torch
from torch.nn.functional import cross_entropy
from torch_geometric.datasets import LINKXDataset, Planetoid
from torch_geometric.nn import APPNP, MLP
from torch_geometric.transforms import ToUndirected

from pyg_relprop import TwoStepConv
from pyg_relprop.evaluation import accuracy

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
args = parser.parse_args()

graphs = {
    "Cora": Planetoid(args.root, "Cora")[0],
    "reed98": LINKXDataset(args.root, "reed98", transform=ToUndirected())[0],
}
for title, data in graphs.items():
    torch.manual_seed(0)
    if "train_mask" not in data:
        part = torch.randperm(data.num_nodes) % 4
        data.train_mask, data.val_mask, data.test_mask = part < 2, part == 2, part == 3
    train = data.train_mask & (data.y >= 0)
    for conv in (APPNP(10, 0.1, cached=True), TwoStepConv(0.9, cached=True, tol=1e-3)):
        mlp = MLP(
            [data.num_features, 64, int(data.y.max()) + 1], dropout=0.5, norm=None
        )
        optimizer = torch.optim.Adam(mlp.parameters(), lr=0.01, weight_decay=5e-3)
        best = (0.0, 0.0)
        for _ in range(100):
            optimizer.zero_grad()
            logits = conv(mlp.train()(data.x), data.edge_index)
            cross_entropy(logits[train], data.y[train]).backward()
            optimizer.step()
            with torch.no_grad():
                logits = conv(mlp.eval()(data.x), data.edge_index)
            if (score := accuracy(logits, data.y, data.val_mask)) > best[0]:
                best = score, accuracy(logits, data.y, data.test_mask)
        print(f"{title}, {type(conv).__name__}: {best[1]:.1%}")
