"""Fits a scikit-learn model to classes, or one to each task or column of values."""

import warnings
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from pyg_relprop.core.labels import Labels, Values, standardise

if TYPE_CHECKING:
    from numpy import ndarray
    from scipy.sparse import csr_array


def fit_and_score(model: Any, rows: "ndarray | csr_array", labels: Labels) -> Tensor:
    """``rows`` has one row for each node."""
    from sklearn.exceptions import ConvergenceWarning

    def classify(nodes: Tensor, classes: Tensor, width: int) -> Tensor:
        scores = torch.zeros(rows.shape[0], width)
        if len(present := classes.unique()) < 2:
            return scores.index_fill_(1, present, 1)
        # A fit that stops early is a candidate like the others.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(rows[nodes.numpy()], classes.numpy())
        scores[:, present] = torch.from_numpy(model.predict_proba(rows)).float()
        return scores

    def regress(y: Tensor) -> Tensor:
        # Trees add up in float32, which extreme units would not survive.
        is_known, (wanted, mean, unit) = ~y.isnan(), standardise(y)
        if is_known.sum() < 2:
            return mean.expand(rows.shape[0])
        model.fit(rows[nodes[is_known].numpy()], wanted[is_known].numpy())
        return mean + unit * torch.from_numpy(model.predict(rows))

    nodes, y = labels.index.cpu(), labels.y.cpu()
    if isinstance(labels, Values):
        columns = [regress(column) for column in labels.target.cpu().double().T]
        return torch.stack(columns, dim=1).to(labels.dtype).to(labels.device)
    if not labels.multilabel:
        return classify(nodes, y, labels.num_classes).to(labels.device)
    tasks = [classify(nodes[t >= 0], (t[t >= 0] > 0.5).long(), 2)[:, 1] for t in y.T]
    return torch.stack(tasks, dim=1).to(labels.device)
