"""The link equation of the joint model: a logit with homophily on latent traits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.linalg import eigsh

from netmodels.numerics.formation.logit import weighted_gram
from netmodels.numerics.sampling.chains import cholesky, solve_lower


@dataclass
class LinkData:
    """The dyads in the likelihood, and the prior precision of the observed covariates' terms."""

    x: np.ndarray
    links: np.ndarray
    source: np.ndarray
    target: np.ndarray
    offset: np.ndarray
    starts: np.ndarray
    precision: np.ndarray
    distance_scale: float = 3.0


def spectral_traits(
    data: LinkData, residuals: np.ndarray, width: int, rng: np.random.Generator
) -> np.ndarray:
    """Starting traits: normal scores of the leading eigenvectors of the links' residuals.

    Moves of one node at a time cannot unfold a large group that started in a tangle.
    """
    n_nodes = data.starts[-1]
    matrix = sparse.csr_array((residuals, (data.source, data.target)), (n_nodes, n_nodes))
    matrix = matrix + matrix.T
    degree = np.maximum(matrix.maximum(0).sum(axis=1), 1e-3)
    scale = sparse.diags_array(1 / np.sqrt(degree + degree.mean()))
    matrix, traits = sparse.csr_array(scale @ matrix @ scale), np.zeros((n_nodes, width))
    for start, stop in zip(data.starts, data.starts[1:]):
        size, block = stop - start, matrix[start:stop, start:stop]
        if size <= width + 1 or not width:
            continue
        if size < 200:
            vectors = np.linalg.eigh(block.toarray())[1]
        else:
            vectors = eigsh(block, width, which="LA", tol=1e-3, v0=rng.standard_normal(size))[1]
        ranks = stats.rankdata(vectors[:, ::-1][:, :width], axis=0)
        traits[start:stop] = special.ndtri(ranks / (size + 1))
    return traits


class LinkEquation:
    """Coefficients on the covariates and then on each trait's distance, and their updates."""

    def __init__(self, data: LinkData, params: np.ndarray, traits: np.ndarray) -> None:
        self.data, self.params = data, params
        k, n_dyads = data.x.shape[1], len(data.links)
        self._precision = np.eye(len(params)) / data.distance_scale**2
        self._precision[:k, :k] = data.precision
        ends = np.concatenate([data.source, data.target])
        order = np.argsort(ends, kind="stable")
        self._partners = np.concatenate([data.target, data.source])[order]
        self._dyads = (order % n_dyads).astype(np.int32)
        self._linked = data.links[self._dyads]
        self._pointers = np.concatenate([[0], np.cumsum(np.bincount(ends, None, len(traits)))])
        self.degree = np.bincount(ends, np.tile(data.links, 2), len(traits))
        self._odds, self._spare = np.empty(n_dyads), np.empty(n_dyads)
        self.boldness, self._acceptance = 0.7, 1.0
        self.llf = self._evaluate(params, traits, self._odds)[0]
        self.refresh_metric(traits)

    @property
    def slopes(self) -> np.ndarray:
        """A view of the coefficients on the traits' distances."""
        return self.params[self.data.x.shape[1] :]

    def _evaluate(
        self, params: np.ndarray, traits: np.ndarray, odds: np.ndarray
    ) -> tuple[float, np.ndarray]:
        from netmodels.numerics.formation.trait_kernels import link_pass

        d = self.data
        value, gradient = link_pass(
            d.x, d.offset, d.links, d.source, d.target, traits, params, odds
        )
        return value, gradient - self._precision @ params

    def refresh_metric(self, traits: np.ndarray) -> None:
        """Take the current curvature for the proposals."""
        data, weights = self.data, self._odds / (1 + self._odds) ** 2
        gaps = np.abs(traits[data.source] - traits[data.target])
        cross = (gaps.T * weights) @ data.x
        information = np.block(
            [[weighted_gram(data.x, weights), cross.T], [cross, weighted_gram(gaps, weights)]]
        )
        self._factor = cholesky(information + self._precision)

    def climb(self, traits: np.ndarray) -> None:
        """A damped Newton step, to bring a starting point near the mode."""
        value, gradient = self._evaluate(self.params, traits, self._odds)
        self.refresh_metric(traits)
        step = solve_lower(self._factor, solve_lower(self._factor, gradient), transpose=True)
        for length in (1.0, 0.25, 0.05):
            if self._evaluate(self.params + length * step, traits, self._spare)[0] > value:
                self.params = self.params + length * step
                self._odds, self._spare = self._spare, self._odds
                break

    def update(self, traits: np.ndarray, rng: np.random.Generator) -> None:
        """A Crank-Nicolson Langevin step, which a normal posterior would always accept."""
        llf, gradient = self._evaluate(self.params, traits, self._odds)
        pull, spread = self.boldness, np.sqrt(1 - (1 - self.boldness) ** 2)
        noise = rng.standard_normal(len(gradient))
        move = pull * solve_lower(self._factor, gradient) + spread * noise
        proposal = self.params + solve_lower(self._factor, move, transpose=True)
        new_llf, gradient = self._evaluate(proposal, traits, self._spare)
        reverse = (move + pull * solve_lower(self._factor, gradient)) / spread
        gain = new_llf - llf + 0.5 * (noise @ noise - reverse @ reverse)
        gain -= 0.5 * (proposal - self.params) @ self._precision @ (proposal + self.params)
        self._acceptance = float(np.exp(min(gain, 0.0))) if np.isfinite(gain) else 0.0
        self.llf = llf
        if rng.random() < self._acceptance:
            self.params, self.llf = proposal, new_llf
            self._odds, self._spare = self._spare, self._odds

    def tune(self) -> None:
        self.boldness = float(
            np.clip(self.boldness * np.exp(0.2 * (self._acceptance - 0.7)), 0.01, 1)
        )

    def move(
        self, trait: int, values: np.ndarray, proposals: np.ndarray, thresholds: np.ndarray
    ) -> None:
        """Accept or reject a new value of one trait for each node; ``values`` is updated."""
        from netmodels.numerics.formation.trait_kernels import move_trait

        lists = (self._pointers, self._partners, self._dyads, self._linked)
        move_trait(values, proposals, thresholds, self.slopes[trait], *lists, self._odds)
