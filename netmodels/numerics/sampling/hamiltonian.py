"""Hamiltonian Monte Carlo for a few correlated parameters and many nearly independent ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

_TARGET, _TRAVEL, _MAX_STEPS = 0.85, 3.0, 48
_WINDOWS = (0.12, 0.25, 0.5, 0.85)


class Hamiltonian:
    """Leapfrog proposals of random length, with a step and a metric learnt in the burn-in.

    ``density`` returns the log-density and its gradient. The metric is dense for the first
    ``n_dense`` coordinates and diagonal for the rest; ``scales`` is a first guess at the
    posterior standard deviations.
    """

    def __init__(
        self,
        density: Callable[[np.ndarray], tuple[float, np.ndarray]],
        position: np.ndarray,
        scales: np.ndarray,
        n_dense: int,
    ) -> None:
        self.density, self.step = density, 0.2
        self.root, self.scales = np.diag(scales[:n_dense]), scales[n_dense:]
        self.diverged = False
        self._acceptance, self._since = 1.0, 0
        self._window: list[np.ndarray] = []
        self.move_to(position)

    def move_to(self, position: np.ndarray) -> None:
        self.position = position
        self._value, self._gradient = self.density(position)

    def _scaled(self, root: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return np.concatenate([root @ vector[: len(root)], self.scales * vector[len(root) :]])

    def sweep(self, rng: np.random.Generator) -> None:
        step = self.step * rng.uniform(0.6, 1.2)
        n_steps = 1 + int(rng.uniform(0.3, 1.0) * min(_TRAVEL / self.step, _MAX_STEPS))
        position, gradient = self.position, self._gradient
        momentum = rng.standard_normal(len(position))
        energy = self._value - 0.5 * momentum @ momentum
        with np.errstate(all="ignore"):
            for _ in range(n_steps):
                momentum = momentum + 0.5 * step * self._scaled(self.root.T, gradient)
                position = position + step * self._scaled(self.root, momentum)
                value, gradient = self.density(position)
                momentum = momentum + 0.5 * step * self._scaled(self.root.T, gradient)
                gain = value - 0.5 * momentum @ momentum - energy
                self.diverged = not -1000 < gain < np.inf
                if self.diverged:
                    break
        self._acceptance = 0.0 if self.diverged else float(np.exp(min(gain, 0.0)))
        if rng.random() < self._acceptance:
            self.position, self._value, self._gradient = position, value, gradient

    def tune(self, done: int, burn: int) -> None:
        self._since += 1
        self.step *= np.exp((self._acceptance - _TARGET) * 2 / (self._since + 3) ** 0.7)
        self._window.append(self.position)
        if done in [int(share * burn) for share in _WINDOWS] and len(self._window) >= 20:
            window, k = np.array(self._window[len(self._window) // 4 :]), len(self.root)
            trust = len(window) / (len(window) + k + 5)
            covariance = np.atleast_2d(np.cov(window[:, :k].T))
            floor = covariance.diagonal() + 1e-3 * (self.root**2).sum(axis=1)
            self.root = np.linalg.cholesky(trust * covariance + (1 - trust) * np.diag(floor))
            variances = window[:, k:].var(axis=0)
            if len(variances):
                self.scales = np.sqrt((variances + variances.mean()) / 2 + 1e-3 * self.scales**2)
            self._window, self._since = [], 0
