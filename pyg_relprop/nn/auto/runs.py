"""Copies of a task, each of which hides one fold of the training labels."""

import torch
from torch import Tensor

from pyg_relprop.inputs.labels import Labels
from pyg_relprop.nn.auto import settings


class Runs:
    """Values for all nodes have the shape ``[nodes, runs, classes]``.

    In the run that hides its label, a ``held`` node is like any unlabelled one. Its
    values there show how far they can be trusted.
    """

    def __init__(self, labels: Labels, seed: int) -> None:
        self.labels, self.multilabel = labels, labels.multilabel
        rows, self.given = labels.rows(), labels.given
        self.counts = (rows * self.given).sum(0)
        self.frequencies = (self.counts + 0.5) / (
            self.given.sum(0).to(rows) + 0.5 / labels.uniform
        )
        self.targets = torch.where(self.given, rows, self.frequencies)

        folds, self.count = _plan(labels)
        fold_of = labels.deal(folds, seed)
        is_held = fold_of < self.count
        if not self.multilabel:
            # The only node of a class has nothing to be recognised by.
            is_held &= labels.classes.bincount()[labels.classes] > 1
        self.held, self.run_of = labels.subset(is_held), fold_of[is_held]
        self.is_held, self.held_targets = is_held, self.targets[is_held]
        runs = torch.arange(self.count, device=labels.device)
        hidden = is_held[:, None] & (fold_of[:, None] == runs)
        self.known = (~hidden).to(rows.dtype)[..., None]

    def centred(self) -> Tensor:
        """The excess of the labels that each run knows, and 0 for the others."""
        rows = self.excess(self.targets)[:, None] * self.known
        # The mean of all labels would tell a run which class it hides.
        return rows.addcmul_(rows.sum(0) / self.known.sum(0).clamp(min=1), -self.known)

    def excess(self, probabilities: Tensor) -> Tensor:
        """Over the mean of all rows. It counts for more in a rare class.

        Of two classes only the second is kept, which halves the work.
        """
        rarity = (self.counts + 1) ** -settings.RARE_CLASS_POWER
        excess = (probabilities - probabilities.mean(0)).mul_(rarity)
        is_binary = len(rarity) == 2 and not self.multilabel
        return excess[..., 1:].contiguous() if is_binary else excess

    def scatter(self, rows: Tensor) -> Tensor:
        """From the labelled nodes to all, with zeros for the others."""
        return self.labels.scatter(rows.flatten(1)).unflatten(1, rows.shape[1:])

    def held_out(self, values: Tensor) -> Tensor:
        return values[self.held.index, self.run_of]

    def clamp(self, probabilities: Tensor) -> Tensor:
        """Writes the labels that each run knows over its predictions, in place."""
        index, is_known = self.labels.index, (self.known > 0) & self.given[:, None]
        probabilities[index] = torch.where(
            is_known, self.targets[:, None], probabilities[index]
        )
        return probabilities

    def unit(self, values: Tensor) -> Tensor:
        """All columns, with a mean square of 1 where labels are unknown. In place."""
        if values.size(2) < len(self.counts):
            values = torch.cat([-values, values], dim=2)
        unknown = 1 - self.scatter(self.known).flatten()
        squares = unknown @ values.square().flatten(0, 1) / unknown.sum().clamp(min=1)
        squares = squares if self.multilabel else squares.mean()
        return values.mul_((squares + 1e-12).rsqrt())

    def with_mass(self, votes: Tensor, mass: Tensor) -> Tensor:
        """Votes for classes add up to their mass. Votes for tasks need a column."""
        return torch.cat([votes, mass], dim=2) if self.multilabel else votes

    def split_mass(self, votes: Tensor) -> tuple[Tensor, Tensor]:
        if self.multilabel:
            return votes[..., :-1], votes[..., -1:]
        return votes, votes.sum(2, keepdim=True)

    def probabilities(self, logits: Tensor) -> Tensor:
        if self.multilabel:
            return logits.sigmoid()
        # torch's softmax takes five times as long on fewer classes than fill a vector.
        odds = (logits - logits.amax(-1, keepdim=True)).exp_()
        return odds.div_(odds.sum(-1, keepdim=True))

    def logits(self, probabilities: Tensor, floor: float = 0.0) -> Tensor:
        """The inverse of :meth:`probabilities`, after adding a ``floor`` to each."""
        if self.multilabel:
            rarer = torch.minimum(self.frequencies, 1 - self.frequencies)
            least = floor * rarer + 1e-7
            rest = (1 - probabilities).clamp_(min=0)
            return (probabilities + least).div_(rest.add_(least)).log_()
        logs = (probabilities + (floor * self.labels.uniform + 1e-12)).log_()
        return logs.sub_(logs.mean(-1, keepdim=True))


def _plan(labels: Labels) -> tuple[int, int]:
    """The number of folds, and how many of them get a run."""
    affordable = max(
        1, settings.ENTRY_BUDGET // (labels.num_nodes * labels.num_classes)
    )
    folds = min(settings.COLUMN_BUDGET // labels.num_classes, affordable)
    folds = min(max(folds, settings.FEWEST_FOLDS), settings.MOST_FOLDS, len(labels))
    enough = settings.HELD_OUT_ENTRIES // labels.num_classes
    enough = min(max(enough, settings.ENOUGH_HELD_OUT // 2), settings.ENOUGH_HELD_OUT)
    folds = max(folds, len(labels) // enough)
    wanted = max(1, round(enough * folds / len(labels)))
    return folds, min(wanted, folds, affordable)
