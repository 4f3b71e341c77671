"""Two-step propagation on Cora's public split."""

import argparse

from torch_geometric.datasets import Planetoid

from pyg_relprop import TwoHopOperator, TwoStepPropagate, predict

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
parser.add_argument("--dataset", default="Cora")
args = parser.parse_args()

data = Planetoid(args.root, args.dataset, transform=TwoHopOperator())[0]

for alpha in (0.1, 0.5, 0.9):
    scores = TwoStepPropagate(alpha)(data.y, data.two_hop, mask=data.train_mask)
    correct = predict(scores, data.y, data.train_mask) == data.y
    print(f"alpha {alpha}: {correct[data.test_mask].float().mean():.1%}")
