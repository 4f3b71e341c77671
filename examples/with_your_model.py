"""An MLP on Cora, joined with the evidence of the labels and the links."""

import argparse

import torch
from torch_geometric.datasets import Planetoid
from torch_geometric.nn import MLP

from pyg_relprop import AutoPropagate
from pyg_relprop.evaluation import accuracy

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
data = Planetoid(parser.parse_args().root, "Cora")[0]

torch.manual_seed(0)
mlp, train = MLP([data.num_features, 64, 7], dropout=0.5, norm=None), data.train_mask
optimizer = torch.optim.Adam(mlp.parameters(), lr=0.01, weight_decay=5e-3)
for _ in range(100):
    optimizer.zero_grad()
    torch.nn.functional.cross_entropy(mlp(data.x[train]), data.y[train]).backward()
    optimizer.step()
logits = mlp.eval()(data.x)

scores = AutoPropagate()(
    data.y, data.edge_index, train, val_mask=data.val_mask, base=logits
)
for name, own in (("MLP alone", logits), ("with AutoPropagate", scores)):
    print(f"{name}: {accuracy(own, data.y, data.test_mask):.1%}")
