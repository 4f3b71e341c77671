"""Labels Cora from scratch, 14 suggested nodes at a time."""

import argparse

import torch
from torch_geometric.datasets import Planetoid

from pyg_relprop import AutoPropagate, suggest
from pyg_relprop.evaluation import accuracy

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
data = Planetoid(parser.parse_args().root, "Cora")[0]

y = torch.full_like(data.y, -1)
for _ in range(3):
    nodes = suggest(14, data.edge_index, x=data.x, y=y)
    y[nodes] = data.y[nodes]  # Here you would ask a person.
    scores = AutoPropagate()(y, data.edge_index, x=data.x)
    print(f"{(y >= 0).sum()} labels: {accuracy(scores, data.y, y < 0):.1%}")
