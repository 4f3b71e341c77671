"""Two-step propagation on ogbn-arxiv, chosen on validation and scored by OGB."""

import argparse

from ogb.nodeproppred import Evaluator

from pyg_relprop import TwoHopOperator, TwoStepPropagate, predict, select
from pyg_relprop.datasets import load_ogb

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
args = parser.parse_args()

dataset = load_ogb(args.root, "ogbn-arxiv", transform=TwoHopOperator())
data, split = dataset[0], dataset.get_idx_split()

best = select(TwoStepPropagate, data.y, data.two_hop, split["train"], split["valid"])
scores = best.model(data.y, data.two_hop, split["train"])
classes = predict(scores, data.y, split["train"])[:, None]

test = {"y_true": data.y[split["test"]], "y_pred": classes[split["test"]]}
print(f"{best.model}: {Evaluator('ogbn-arxiv').eval(test)['acc']:.1%}")
