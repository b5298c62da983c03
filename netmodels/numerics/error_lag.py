"""The autocorrelation of network-correlated errors, from quadratic moments.

With ``u = c M u + e``, the moments are ``e' A e`` for A = M and A = M'M, less their
diagonals, so that they hold under heteroskedasticity (Kelejian and Prucha 2010). Fixed
effects are removed after filtering, and it is the diagonal of ``J A J`` that is removed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.chebyshev import chebpts1

from netmodels._typing import Array
from netmodels.exceptions import IdentificationError
from netmodels.numerics.operator import Operator, indicator, reciprocal
from netmodels.numerics.probes import Probes, inner
from netmodels.numerics.projector import Projector


class ErrorMoments:
    """The two moments, with their diagonals worked out at a first guess of c."""

    def __init__(self, network: Operator, effects: Projector, guess: float = 0.0) -> None:
        self.network, self.effects = network, effects
        self.projector = effects.filtered(network, guess)
        transpose = network.T
        self._forms: list[Callable[[Array], Array]] = [
            lambda values: (network @ values + transpose @ values) / 2,
            lambda values: transpose @ (network @ values),
        ]
        self.leverage, self.centres = self._diagonals()

    def _diagonals(self) -> tuple[Array, list[Array]]:
        """The diagonal of J, and for each A the diagonal D that zeroes that of ``J (A - D) J``."""
        network, projector = self.network, self.projector
        leverage = np.ones(network.n)
        diagonals = [network.diagonal(), _column_squares(network)]
        if projector.rank:
            for left, right in projector.factor_pairs(projector.probes([network])):
                leverage -= np.einsum("ij,ij->i", left, right)
                for form, diagonal in zip(self._forms, diagonals):
                    image = form(right)  # J A J = A - 2 P A + P A P, where P = I - J
                    diagonal -= np.einsum("ij,ij->i", left, image + projector(image))
        leverage[leverage < 1e-9] = 0
        if not projector.rank:
            return leverage, diagonals
        return leverage, [projector.cancelling(diagonal, leverage) for diagonal in diagonals]

    def apply(self, values: Array) -> list[Array]:
        """Each centred matrix times a vector or matrix."""
        return [
            form(values) - (centre * values.T).T for form, centre in zip(self._forms, self.centres)
        ]

    def polynomials(self, resid: Array, bound: float) -> list[Polynomial]:
        """Each moment as a function of c, for unfiltered residuals."""
        degree = 2 if self.effects.is_invariant(self.network) else 14
        nodes = bound * 0.98 * chebpts1(degree + 1)
        lagged = self.network @ resid
        values = []
        for node in nodes:
            white = self.effects.filtered(self.network, node)(resid - node * lagged)
            values.append([white @ image for image in self.apply(white)])
        return [Polynomial.fit(nodes, column, degree) for column in np.transpose(values)]

    def variance(self, white: Array | None = None, clusters: Array | None = None) -> Array:
        """The moments' covariance for independent errors of variance 1.

        Given the filtered residuals, it is robust to heteroskedasticity, and to any
        dependence within ``clusters``.
        """
        dummies = self.projector.dummies if self.projector.rank else None
        if white is not None and clusters is not None:
            spread = indicator(clusters)
            probes = Probes([self.network], spread, over_dummies=True)
            spread = spread.multiply(white[:, None]).tocsr()
        else:
            probes = Probes([self.network], dummies)
            scale = np.ones(self.network.n)
            if white is not None:
                scale = abs(white) * np.sqrt(reciprocal(self.leverage))
            spread = indicator(np.arange(len(scale))).multiply(scale[:, None]).tocsr()
        project = self.projector if clusters is None else (lambda values: values)
        total, diagonals = np.zeros((2, 2)), np.zeros((2, spread.shape[1]))
        for block in probes:
            images = [spread.T @ project(image) for image in self.apply(project(spread @ block))]
            total += [[inner(first, second) for first in images] for second in images]
            diagonals += [np.einsum("ij,ij->i", block, image) for image in images]
        return 2 * total - diagonals @ diagonals.T

    def check_informative(self, variance: Array) -> None:
        """Refuse a network whose moments vanish whatever c is."""
        if variance[0, 0] <= 1e-12 * _column_squares(self.network).sum():
            raise IdentificationError(
                "error_lag is not identified by moments here: the error network has no links, "
                "or links whole groups whose effects are removed. Drop error_network=, or, if "
                'the group sizes vary, use method="ml".'
            )


def _column_squares(network: Operator) -> Array:
    """The diagonal of M'M."""
    links, left, right = network.links, network.left, network.right
    total = links.multiply(links).sum(axis=0)
    if network.rank:
        total = total + (2 * links.T @ left + right @ (left.T @ left)).multiply(right).sum(axis=1)
    return total


def minimise(moments: list[Polynomial], weight: Array, bound: float) -> float:
    """The c inside the stable range that minimises the weighted sum of squared moments."""
    criterion = sum(
        weight[i, j] * first * second
        for i, first in enumerate(moments)
        for j, second in enumerate(moments)
    )
    assert isinstance(criterion, Polynomial)
    roots = criterion.deriv().roots()
    candidates = np.clip([*roots.real, -bound, bound], -0.999 * bound, 0.999 * bound)
    return float(candidates[np.argmin(criterion(candidates))])
