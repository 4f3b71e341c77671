"""Learns from held-out evidence how much to trust each kind."""

import numpy as np
import torch
from torch import Tensor

WEIGHT_PRECISION = 4.0
BIAS_PRECISION = 5.0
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


def fit_weights(evidence: Tensor, targets: Tensor, prior_weights: Tensor, prior_bias: Tensor) -> tuple[Tensor, Tensor]:
    """The most probable non-negative weights, and class biases, of a softmax model.

    ``evidence`` is ``[nodes, classes, kinds]``. With few nodes, the priors prevail.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    kinds, classes = len(prior_weights), len(prior_bias)
    design, truth = evidence.flatten(0, 1).numpy(), targets.numpy()
    prior = torch.cat([prior_weights, prior_bias]).numpy()
    precision = np.repeat([WEIGHT_PRECISION, BIAS_PRECISION], [kinds, classes])

    def loss(params: np.ndarray) -> tuple[float, np.ndarray]:
        logits = np.einsum("ik,k->i", design, params[:kinds]).reshape(truth.shape) + params[kinds:]
        log_scores, pull = log_softmax(logits, axis=1), precision * (params - prior)
        error = np.exp(log_scores) - truth
        gradient = np.concatenate([np.einsum("ik,i->k", design, error.ravel()), error.sum(0)])
        return pull @ (params - prior) / 2 - (truth * log_scores).sum(), gradient + pull

    bounds = [(0, None)] * kinds + [(None, None)] * classes
    params = torch.from_numpy(minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=bounds).x)
    return params[:kinds], params[kinds:]
