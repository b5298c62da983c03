"""Estrada's Gibbs updates with every matrix written out, as the paper states them."""

import numpy as np
from scipy import linalg, stats


def effect_matrix(data):
    """H, whose columns are every sender effect and then every receiver effect."""
    n_nodes, width = data.shape
    sender, receiver = np.eye(n_nodes)[data.source], np.eye(n_nodes)[data.target]
    return np.hstack([sender, receiver]) if width == 2 else sender + receiver


def conditionals(data, H, covariance, utility, params=None, woodbury=False):
    """The coefficients' mean and covariance; the effects' mean at ``params``, and covariance."""
    prior = np.kron(covariance, np.eye(data.shape[0]))
    V = np.linalg.inv(H.T @ H + np.linalg.inv(prior))
    if woodbury:
        solved = data.x - H @ (V @ (H.T @ data.x))
    else:
        solved = linalg.solve(np.eye(len(H)) + H @ prior @ H.T, data.x, assume_a="pos")
    B = np.linalg.inv(data.x.T @ solved + data.precision)
    mean = B @ solved.T @ utility
    params = mean if params is None else params
    return mean, B, V @ (H.T @ (utility - data.x @ params)), V


def sweep(data, H, covariance, utility, rng, woodbury):
    """The draws of coefficients, effects and covariance. The utilities' draw is left out."""
    mean, B, centre, V = conditionals(data, H, covariance, utility, woodbury=woodbury)
    params = rng.multivariate_normal(mean, B)
    centre -= V @ (H.T @ (data.x @ (params - mean)))
    effects = rng.multivariate_normal(centre, V, method="cholesky").reshape(len(covariance), -1)
    scale = effects @ effects.T + data.effect_scale * np.eye(len(covariance))
    return params, effects, stats.invwishart.rvs(data.effect_df + data.shape[0], scale, 1, rng)
