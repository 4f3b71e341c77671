from dataclasses import replace

import torch
from torch import Tensor

from pyg_relprop.core.graph import Graph
from pyg_relprop.core.labels import Labels
from pyg_relprop.core.memory import check_fits
from pyg_relprop.nn.base import GraphPropagation
from pyg_relprop.utils.checks import check_count, check_fraction
from pyg_relprop.utils.errors import UnusableSetting

PAIR_PRIOR = 0.1
NODE_PRIOR = 0.03
RIDGE = 0.02


class SupervisedBlockmodel(GraphPropagation):
    r"""The supervised blockmodel of `Peel (2011) <https://arxiv.org/abs/1110.4285>`_,
    the "mmsb" baseline.

    Each edge draws a pair of positions, each position draws its endpoint, and a
    node's class is a softmax of its mean position. The fit is variational EM over
    each edge's pair, with the label's pull on an edge taken to first order. Of several
    seeded starts, the one with the highest bound wins. A weight counts as that many
    edges.

    .. math::
        (a, b) \sim \pi, \quad i \sim \phi_a, \quad j \sim \phi_b, \qquad
        p(y_i) = \mathrm{softmax}(\eta \, \bar{\mathbf{z}}_i),

    for an edge from :math:`i` to :math:`j`, where :math:`\bar{\mathbf{z}}_i` is the
    share of each position among the edges of :math:`i`.

    Args:
        positions: By default twice the number of classes, so that one class can link
            in several ways.
        restarts: The number of starts.
        num_classes: By default, one more than the largest class inside the mask.
        tol: The mean change of a node's position at which a start ends.
        max_iter: The number of sweeps after which a start ends in any case.
        max_size: Refuse graphs whose edges times positions exceed this. Each unit
            takes about 12 bytes.
        seed: The seed of the starts.

    Example:
        >>> cycle = torch.tensor([[0, 1, 2, 3], [1, 2, 3, 0]])
        >>> SupervisedBlockmodel()(torch.tensor([0, 1, -1, -1]), cycle).shape
        torch.Size([4, 2])
    """

    _shown = ("positions", "restarts")
    is_transductive = True

    def __init__(
        self,
        positions: int | None = None,
        *,
        restarts: int = 3,
        num_classes: int | None = None,
        tol: float = 1e-3,
        max_iter: int = 200,
        max_size: int = 20_000_000,
        seed: int = 0,
    ) -> None:
        super().__init__(num_classes)
        if positions is not None:
            positions = check_count("positions", positions)
        self.positions = positions
        self.restarts = check_count("restarts", restarts)
        self.tol = check_fraction("tol", tol)
        self.max_iter = check_count("max_iter", max_iter)
        self.max_size = check_count("max_size", max_size)
        self.seed = check_count("seed", seed, minimum=0)

    def count_parameters(self, labels: Labels) -> int:
        positions = self.positions or 2 * labels.num_classes
        return positions * (positions + labels.num_nodes + labels.num_classes)

    @torch.no_grad()
    def score(self, labels: Labels, graph: Graph) -> Tensor:
        positions = self.positions or 2 * labels.num_classes
        num_edges = len(graph.edges.source)
        if num_edges * positions > self.max_size:
            raise UnusableSetting(
                f"{num_edges:,} edges times {positions} positions exceed "
                f"max_size={self.max_size:,}. Raise it, or use TwoStepPropagate."
            )
        check_fits(
            f"A blockmodel with {positions:,} positions",
            4 * labels.dtype.itemsize * positions * (positions + labels.num_nodes),
            labels.device,
            "Pass fewer positions, or number the classes from 0 without gaps.",
        )
        generator = torch.Generator().manual_seed(self.seed)
        fits = (_Fit(labels, graph, positions, generator) for _ in range(self.restarts))
        finished = (fit.run(self.tol, self.max_iter) for fit in fits)
        best = max(finished, key=lambda fit: fit.bound)
        return (best.mean @ best.coefficients).softmax(1)


class _Fit:
    """The expected counts of one start.

    An edge's belief over pairs of positions factorises as ``node[s, k] * pair[k, l]
    * node[t, l]``, so it is never stored.
    """

    def __init__(
        self, labels: Labels, graph: Graph, positions: int, generator: torch.Generator
    ) -> None:
        self.index, self.target = labels.index, labels.rows()
        self.edges = graph.outgoing
        self.source, self.sink = self.edges.rows().long(), self.edges.col.long()
        ones = self.target.new_ones(len(self.source))
        self.weight = ones if self.edges.value is None else self.edges.value.to(ones)
        self.by_sink = self.sink.argsort(stable=True)
        self.reverse = graph.incoming
        sides = self.edges, self.reverse
        out_degree, in_degree = (side.degree(labels.dtype) for side in sides)
        self.degree = out_degree + in_degree

        # Positions are dealt out to the classes, and labelled nodes start in theirs.
        owner = torch.arange(positions, device=labels.device) % labels.num_classes
        shape = labels.num_nodes, positions
        share = torch.rand(shape, generator=generator, dtype=torch.float32).to(ones)
        share[self.index] *= self.target[:, owner] + 0.05
        self.mean = share / share.sum(1, keepdim=True)
        self.pairs = ones.new_ones(positions, positions)
        self.coefficients = ones.new_zeros(positions, labels.num_classes)
        self.bound = 0.0

    def run(self, tol: float, max_iter: int) -> "_Fit":
        for sweep in range(max_iter):
            # Early changes are small too, while the fit leaves its symmetric start.
            if self.sweep() < tol and sweep >= 20:
                break
        return self

    def sweep(self) -> float:
        """Updates all edges and then the softmax; returns the mean change of position."""
        log_node = _log_share(self.mean * self.degree + NODE_PRIOR)
        log_pair = _log_share(self.pairs.view(-1, 1) + PAIR_PRIOR).view_as(self.pairs)
        error = self.target - (self.mean[self.index] @ self.coefficients).softmax(1)
        pull = error @ self.coefficients.T
        log_node[self.index] += pull / self.degree[self.index].clamp(min=1)
        log_node -= log_node.amax(1, keepdim=True)
        node, pair = log_node.exp(), (log_pair - log_pair.max()).exp()

        sending = node @ pair
        ends = sending.index_select(0, self.source), node.index_select(0, self.sink)
        normalizer = torch.linalg.vecdot(*ends).clamp_(min=1e-20)
        del ends
        ratio = self.weight / normalizer
        sent = replace(self.edges, value=ratio).matmul(node)
        received = replace(self.reverse, value=ratio[self.by_sink]).matmul(sending)
        counts = node * (sent @ pair.T + received)
        self.pairs = pair * (node.T @ sent)
        previous, self.mean = self.mean, counts / self.degree.clamp(min=1e-20)

        entropy = (self.weight * normalizer.log()).sum() - (counts * log_node).sum()
        entropy -= (self.pairs * (log_pair - log_pair.max())).sum()
        evidence = _log_evidence(counts + NODE_PRIOR)
        evidence += _log_evidence(self.pairs.view(-1, 1) + PAIR_PRIOR)
        self.bound = float(entropy + evidence + self._fit_softmax())
        return float((self.mean - previous).abs().sum(1).mean())

    def _fit_softmax(self) -> Tensor:
        """Takes a few steps under a fixed bound on the curvature; returns the fit."""
        features = self.mean[self.index]
        ridge = RIDGE * torch.eye(features.size(1)).to(features)
        step = torch.linalg.inv(features.T @ features / 2 + ridge)
        for _ in range(3):
            error = self.target - (features @ self.coefficients).softmax(1)
            self.coefficients += step @ (features.T @ error - RIDGE * self.coefficients)
        likelihood = (self.target * (features @ self.coefficients).log_softmax(1)).sum()
        return likelihood - RIDGE / 2 * self.coefficients.square().sum()


def _log_share(counts: Tensor) -> Tensor:
    # The posterior mean. The usual digamma update starves nodes of low degree.
    return counts.log() - counts.sum(0).log()


def _log_evidence(concentration: Tensor) -> Tensor:
    return concentration.lgamma().sum() - concentration.sum(0).lgamma().sum()
