"""AutoPropagate on a Planetoid graph, from links alone and with node features."""

import argparse

from torch_geometric.datasets import Planetoid

from pyg_relprop import AutoPropagate, predict

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
parser.add_argument("--dataset", default="Cora")
args = parser.parse_args()

data, model = Planetoid(args.root, args.dataset)[0], AutoPropagate()

for title, x in (("links alone", None), ("with features", data.x)):
    why = model.explain(
        data.y, data.edge_index, data.train_mask, x=x, val_mask=data.val_mask
    )
    correct = predict(why.scores, data.y, data.train_mask) == data.y
    print(f"{title}: {correct[data.test_mask].float().mean():.1%}")
print(why.sources.round(2))
