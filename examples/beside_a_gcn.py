"""A LaTeX table with our rows, a GCN and a model of your own, on Cora."""

import argparse

from sklearn.linear_model import LogisticRegression
from torch_geometric.datasets import Planetoid

from pyg_relprop import compare

parser = argparse.ArgumentParser()
parser.add_argument("--root", default="data")
parser.add_argument("--runs", type=int, default=5)
args = parser.parse_args()


def logistic_regression(data):
    model = LogisticRegression().fit(data.x[data.train_mask], data.y[data.train_mask])
    return model.predict_proba(data.x)


methods = ["two-step", "cosine", "gcn", logistic_regression]
print(compare(Planetoid(args.root, "Cora"), methods, runs=args.runs).to_latex())
