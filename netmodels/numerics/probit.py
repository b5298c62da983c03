"""The Gibbs sampler for a probit of links with random node effects (Estrada, 2022, 3.3.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netmodels.numerics.chains import draw_normal
from netmodels.numerics.dyads import group_codes, node_sums

# Adler's over-relaxation. In a sparse network the latent utilities hold the coefficients near
# their last value; stepping past the conditional mean nearly doubles the distance travelled.
_RELAX = -0.8


@dataclass
class ProbitData:
    """Both directions of every pair: rows ``e`` and ``e + len(x) // 2`` are each other's reverse.

    A directed network has a sender and a receiver effect for each node, an undirected one a
    single effect. Their covariance has an inverse Wishart prior with ``effect_df`` degrees of
    freedom and scale ``effect_scale`` times the identity.
    """

    x: np.ndarray
    links: np.ndarray
    source: np.ndarray
    target: np.ndarray
    starts: np.ndarray
    directed: bool
    node_effects: bool
    precision: np.ndarray
    effect_df: float
    effect_scale: float

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the node effects."""
        return int(self.starts[-1]), 2 if self.directed else 1

    def sums(self, values: np.ndarray) -> np.ndarray:
        return node_sums(values, self.source, self.target, self.shape[0], self.directed)

    def utilities(self, params: np.ndarray, effects: np.ndarray) -> np.ndarray:
        mean = self.x @ params
        if self.node_effects:
            mean += effects[:, 0].take(self.source) + effects[:, -1].take(self.target)
        return mean

    def spread(self, covariance: np.ndarray) -> np.ndarray:
        """The effects' standard deviations, and their correlation if there are two."""
        if not self.node_effects:
            return np.empty(0)
        sd = np.sqrt(covariance.diagonal())
        return np.append(sd, covariance[0, 1] / sd.prod()) if self.directed else sd


def simulate_links(mean: np.ndarray, directed: bool, rng: np.random.Generator) -> np.ndarray:
    """Draw both directions of every pair; an undirected link needs the consent of both."""
    wants = mean + rng.standard_normal(len(mean)) > 0
    return wants if directed else np.tile(wants.reshape(2, -1).all(axis=0), 2)


class ProbitGibbs:
    """Draws the utilities, then coefficients and effects jointly, then the effects' covariance.

    In a group of m nodes the effects' precision is ``own ⊗ I + other ⊗ J``, with J a matrix
    of ones. It acts as ``own`` on deviations from the group mean and as ``own + m other`` on
    the mean, so nothing larger than 2 x 2 is ever inverted for them.
    """

    def __init__(self, data: ProbitData, params: np.ndarray, spread: float) -> None:
        self.data, self.params = data, params
        width = data.shape[1]
        self.effects, self.covariance = np.zeros(data.shape), spread**2 * np.eye(width)
        self._gram = data.x.T @ data.x + data.precision
        self._utility = np.empty(len(data.x))
        self._group = group_codes(data.starts)
        self._sizes = np.diff(data.starts)[:, None, None].astype(float)
        self._other = (self._sizes > 1) * np.array([[0, 1], [1, 0]] if data.directed else [[2]])
        self._own = (self._sizes - 1) * np.eye(width) * (2 // width) - self._other
        self._cross = np.stack([data.sums(column) for column in data.x.T], axis=2)

    def _apply(self, within: np.ndarray, between: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Multiply deviations from group means by ``within``, and the means by ``between``."""
        means = np.add.reduceat(values, self.data.starts[:-1]) / self._sizes
        return within[self._group] @ values + ((between - within) @ means)[self._group]

    def joint_draw(
        self, linear: np.ndarray, sums: np.ndarray, noise: np.ndarray, node_noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and effects given the utilities' sums by covariate and by node."""
        own = self._own + np.linalg.inv(self.covariance)
        inverses = np.linalg.inv(np.stack([own, own + self._sizes * self._other]))
        solved = self._apply(*inverses, np.concatenate([self._cross, sums[:, :, None]], axis=2))
        k = len(linear)
        explained = self._cross.reshape(-1, k).T @ solved.reshape(-1, k + 1)
        params = draw_normal(self._gram - explained[:, :k], linear - explained[:, k], noise)
        shocks = self._apply(*np.linalg.cholesky(inverses), node_noise[:, :, None])
        return params, solved[:, :, k] - solved[:, :, :k] @ params + shocks[:, :, 0]

    def sweep(self, rng: np.random.Generator) -> None:
        from netmodels.numerics.probit_kernels import draw_utilities

        data, utility = self.data, np.dot(self.data.x, self.params, out=self._utility)
        sums = draw_utilities(
            utility, data.links, data.source, data.target, self.effects, data.directed, rng
        )
        linear, boost = utility @ data.x, np.sqrt((1 + _RELAX) / (1 - _RELAX))
        noise = boost * rng.standard_normal(len(linear))
        if not data.node_effects:
            params = draw_normal(self._gram, linear, noise)
        else:
            params, effects = self.joint_draw(
                linear, sums, noise, boost * rng.standard_normal(data.shape)
            )
            self.effects = _RELAX * self.effects + (1 - _RELAX) * effects
            self._draw_covariance(rng)
        self.params = _RELAX * self.params + (1 - _RELAX) * params

    def _draw_covariance(self, rng: np.random.Generator) -> None:
        """An inverse Wishart draw, by Bartlett's decomposition."""
        n_nodes, width = self.data.shape
        root = np.linalg.cholesky(
            self.effects.T @ self.effects + self.data.effect_scale * np.eye(width)
        )
        bartlett = np.diag(np.sqrt(rng.chisquare(self.data.effect_df + n_nodes - np.arange(width))))
        bartlett[1:, 0] = rng.standard_normal(width - 1)
        self.covariance = root @ np.linalg.inv(bartlett @ bartlett.T) @ root.T

    def tune(self, done: int, burn: int) -> None:
        """Gibbs steps have nothing to tune."""

    def record(self) -> tuple[np.ndarray, np.ndarray]:
        return np.concatenate([self.params, self.data.spread(self.covariance)]), self.effects
