"""An MLP on Cora, trained through a two-step smoothing of its output."""

import argparse

import torch
from torch_geometric.datasets import Planetoid
from torch_geometric.nn import MLP

from pyg_relprop import TwoHopOperator, TwoStepPropagate
from pyg_relprop.evaluation import accuracy

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
args = parser.parse_args()

torch.manual_seed(0)
data = Planetoid(args.root, "Cora", transform=TwoHopOperator())[0]

for name, alpha in (("MLP alone", 0.0), ("smoothed", 0.8)):
    mlp = MLP([data.num_features, 64, 7], dropout=0.5, norm=None)
    smooth = TwoStepPropagate(alpha)
    optimizer = torch.optim.Adam(mlp.parameters(), lr=0.01, weight_decay=5e-3)
    for _ in range(100):
        optimizer.zero_grad()
        scores = smooth(mlp(data.x).softmax(1), data.two_hop)[data.train_mask]
        torch.nn.functional.nll_loss(scores.log(), data.y[data.train_mask]).backward()
        optimizer.step()
    scores = smooth(mlp.eval()(data.x).softmax(1), data.two_hop)
    print(f"{name}: {accuracy(scores, data.y, data.test_mask):.1%}")
