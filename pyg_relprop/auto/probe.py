"""The nodes on which evidence is tried before it is computed for all."""

import torch
from torch import Tensor

from pyg_relprop.auto.nodes import Nodes
from pyg_relprop.auto.runs import Runs
from pyg_relprop.utils.seeding import random_subset

SCALE_NODES = 2000  # They show the size of evidence where few labels are held out.


class Probe:
    """The held nodes and some others if it ``is_sample``, and else all."""

    def __init__(self, classified: Nodes, runs: Runs, is_sample: bool) -> None:
        self.runs, self.nodes = runs, classified
        if is_sample:
            device = runs.labels.device
            others = random_subset("probe", len(classified), SCALE_NODES, device)
            self.nodes = classified.subset(
                torch.cat([others, runs.held.index]).unique()
            )
        self._held = self.nodes.find(runs.held.index)
        unknown = 1 - self.nodes.of_classified(runs.scatter(runs.known)).flatten()
        self._shares = unknown / unknown.sum().clamp(min=1)

    def held_out(self, values: Tensor) -> Tensor:
        """Each held node's values, in the run that hides its label."""
        return values[self._held, self.runs.run_of]

    def unit_scale(self, values: Tensor) -> Tensor:
        """The factor that gives a mean square of 1 where labels are unknown."""
        squares = self._shares @ values.square().flatten(0, 1)
        return (self.runs.target.pool(squares) + 1e-12).rsqrt()
