"""ROC-AUC on the first split of Minesweeper, with and without a homophily assumption."""

import argparse

from torch_geometric.datasets import HeterophilousGraphDataset

from pyg_relprop import OneStepPropagate, TwoHopOperator, TwoStepPropagate, select
from pyg_relprop.evaluation import roc_auc

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
args = parser.parse_args()

data = HeterophilousGraphDataset(args.root, "Minesweeper", TwoHopOperator())[0]
train, val, test = data.train_mask[:, 0], data.val_mask[:, 0], data.test_mask[:, 0]

for method in (OneStepPropagate, TwoStepPropagate):
    model = select(method, data.y, data.two_hop, train, val, metric="roc_auc").model
    print(f"{model}: {roc_auc(model(data.y, data.two_hop, train), data.y, test):.1%}")
