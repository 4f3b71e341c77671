"""A ridge regression over all predicted nodes, from their own features to any values."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from pyg_relprop.auto.description import Description
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.dense import inner_sum
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.ridge import Ridge
from pyg_relprop.preprocessing.kernels import Normaliser

# Every round of every seed reads the normalised features, so up to 128 MB are stored.
STORED_ENTRIES = 1 << 25


class Regression(NamedTuple):
    """``coefficients`` is ``[features, folds * columns]``, and ``mean`` ``[folds, columns]``."""

    coefficients: Tensor
    mean: Tensor


class Projection:
    """Gives the part of some values that a node's own features predict."""

    def __init__(self, description: Description, levels: bool, strength: float) -> None:
        self.embedded, self.nodes = description.embedded, description.graph.predicted
        typical = description.typical.of_graph(self.embedded)
        self.normaliser = Normaliser.fit([typical], levels=levels)
        self._stored: Tensor | None = None
        if len(self.nodes) * self.embedded.size(1) <= STORED_ENTRIES:
            self._stored = torch.cat([rows for _, rows in self._chunks(self.nodes)])
        gram = inner_sum((rows, rows) for _, rows in self._chunks(self.nodes))
        self.ridge = Ridge(gram, self.normaliser.scale)
        self.strength = strength * len(self.nodes)
        root = self.ridge.root_of_inverse(self.strength)
        whitened = (rows @ root for _, rows in self._chunks(self.nodes))
        lengths = [part.square().sum(1) for part in whitened]
        self.leverage = (torch.cat(lengths) + 1 / len(self.nodes))[:, None, None]

    def fit(self, values: Tensor) -> Regression:
        """``values`` is ``[predicted, folds, columns]``."""
        flat = values.flatten(1)
        moments = flat.new_zeros(self.embedded.size(1), flat.size(1))
        for place, rows in self._chunks(self.nodes):
            moments.addmm_(rows.T, flat[place])
        coefficients = self.ridge.solve(moments, self.strength)
        return Regression(coefficients, flat.mean(0).view(values.shape[1:]))

    def predict(self, regression: Regression, nodes: Nodes) -> Tensor:
        coefficients, mean = regression
        out = allocate_like(coefficients, len(nodes), coefficients.size(1))
        for place, rows in self._chunks(nodes):
            torch.mm(rows, coefficients, out=out[place]).add_(mean.flatten())
        return out.unflatten(1, mean.shape)

    def __call__(self, values: Tensor) -> Tensor:
        return self.predict(self.fit(values), self.nodes)

    def _chunks(self, nodes: Nodes) -> Iterator[tuple[slice, Tensor]]:
        """The normalised rows, and their places among the ``nodes``."""
        stored = None if self._stored is None else nodes.of_predicted(self._stored)
        for place, chunk in nodes.chunks():
            if stored is None:
                yield place, self.normaliser([chunk.of_graph(self.embedded)])
            else:
                yield place, stored[place]
