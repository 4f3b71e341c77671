"""A ridge regression over all predicted nodes, from their own features to any values."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from pyg_relprop.auto.description import Description
from pyg_relprop.auto.inputs import Inputs
from pyg_relprop.auto.learners.base import Predict
from pyg_relprop.core.nodes import Nodes
from pyg_relprop.linalg.dense import inner_sum
from pyg_relprop.linalg.memory import allocate_like
from pyg_relprop.linalg.ridge import Ridge
from pyg_relprop.preprocessing.kernels import Normaliser
from pyg_relprop.utils.keeping import kept


class Projection:
    """Its ``strength`` is a share of the total variance. With the restart and the steps of a
    ``smoothing``, it reads the smoothed features."""

    def __init__(
        self,
        description: Description,
        strength: float,
        short_rows: float,
        *smoothing: Any,
    ) -> None:
        self.nodes = description.graph.predicted
        self.x = description.smoothed(*smoothing) if smoothing else description.embedded
        self._rows_of = Nodes.of_predicted if smoothing else Nodes.of_graph
        typical = self._rows_of(description.typical, self.x)
        self.normaliser = Normaliser.fit([typical], short_rows=short_rows)
        gram = inner_sum((rows, rows) for _, rows in self._chunks(self.nodes))
        self.ridge = Ridge(gram, self.normaliser.scale)
        self.strength = strength * len(self.nodes)
        root = self.ridge.root_of_inverse(self.strength)
        chunks = self._chunks(self.nodes)
        lengths = [(rows @ root).square().sum(1) for _, rows in chunks]
        self.leverage = (torch.cat(lengths) + 1 / len(self.nodes))[:, None, None]

    def fit(self, values: Tensor) -> Predict:
        """Gives the part of ``[predicted, folds, columns]`` that a node's features predict."""
        flat, mean = values.flatten(1), values.mean(0)
        moments = flat.new_zeros(self.x.size(1), flat.size(1))
        for place, rows in self._chunks(self.nodes):
            moments.addmm_(rows.T, flat[place])
        coefficients = self.ridge.solve(moments, self.strength)

        def predict(nodes: Nodes) -> Tensor:
            out = allocate_like(coefficients, len(nodes), coefficients.size(1))
            for place, rows in self._chunks(nodes):
                torch.mm(rows, coefficients, out=out[place]).add_(mean.flatten())
            return out.unflatten(1, mean.shape)

        return predict

    def _chunks(self, nodes: Nodes) -> Iterator[tuple[slice, Tensor]]:
        for place, chunk in nodes.chunks():
            yield place, self.normaliser([self._rows_of(chunk, self.x)])


def projection_of(
    inputs: Inputs, strength: float, short_rows: float, *smoothing: Any
) -> Projection:
    """All splits of a graph share it. For values, a row's length tells too."""
    short_rows = 0 if inputs.target.is_numeric else short_rows
    return _cached(inputs.description, strength, short_rows, *smoothing)


@kept
def _cached(description: Description, *settings: Any) -> Projection:
    return Projection(description, *settings)
