"""Learns from held-out evidence how much to trust each kind."""

import numpy as np
import torch
from torch import Tensor

WEIGHT_PRECISION = 4.0
SLOPE_PRECISION = 100.0
BIAS_PRECISION = 5.0
LUCK = 3.0
PATTERN_RIDGES = (0.1, 1.0, 10.0)


def fit_pattern(features: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Ridge regression on centred features, with the ridge that leave-one-out prefers.

    Returns the coefficients and the leave-one-out predictions.
    """
    squares, axes = torch.linalg.eigh(features.T @ features)
    rotated = features @ axes
    moments = rotated.T @ targets
    fits = []
    for ridge in PATTERN_RIDGES:
        shrink = 1 / (squares + ridge * features.size(1))[:, None]
        leverage = rotated.square() @ shrink
        left_out = (rotated @ (shrink * moments) - leverage * targets) / (1 - leverage)
        fits.append((axes @ (shrink * moments), left_out))
    return min(fits, key=lambda fit: float((fit[1] - targets).square().sum()))


def fit_weights(
    evidence: Tensor,
    hubness: Tensor,
    targets: Tensor,
    prior_weights: Tensor,
    frequencies: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """The most probable weights, their slopes in ``hubness``, and class biases.

    ``evidence`` is ``[nodes, classes, kinds]``, and the model is a softmax of its
    weighted sum. Weights are not negative. With few nodes, the priors prevail.
    """
    from scipy.optimize import minimize
    from scipy.special import expit, log_softmax

    sizes = [len(prior_weights), len(prior_weights), len(frequencies)]
    design = torch.cat([evidence, evidence * hubness[..., None]], dim=2).numpy()
    truth, split = targets.numpy(), design.shape[2]
    prior = torch.cat([prior_weights, 0 * prior_weights, frequencies.log()]).numpy()
    precision = np.repeat([WEIGHT_PRECISION, SLOPE_PRECISION, BIAS_PRECISION], sizes)

    def log_scores(params: np.ndarray) -> np.ndarray:
        return log_softmax(
            np.einsum("nck,k->nc", design, params[:split]) + params[split:], axis=1
        )

    def loss(params: np.ndarray) -> tuple[float, np.ndarray]:
        fitted, pull = log_scores(params), precision * (params - prior)
        error = np.exp(fitted) - truth
        gradient = np.concatenate([np.einsum("nck,nc->k", design, error), error.sum(0)])
        return pull @ (params - prior) / 2 - (truth * fitted).sum(), gradient + pull

    bounds = [(0, None)] * sizes[0] + [(None, None)] * sum(sizes[1:])
    params = minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=bounds).x

    # A fit that luck could explain falls back to the class frequencies.
    null = np.concatenate([np.zeros(split), prior[split:]])
    gain = (truth * (log_scores(params) - log_scores(null))).sum()
    belief = expit(gain - LUCK * np.log1p(len(truth) / 50))
    weights, slopes, bias = torch.from_numpy(null + belief * (params - null)).split(
        sizes
    )
    return weights, slopes, bias
