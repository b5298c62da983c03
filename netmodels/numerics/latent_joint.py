"""The sampler for links and outcomes that share latent traits (Hsieh and Lee, 2016)."""

from __future__ import annotations

import numpy as np

from netmodels.numerics.chains import draw_normal
from netmodels.numerics.latent_links import LinkEquation
from netmodels.numerics.latent_outcome import OutcomeEquation

_PASSES = 3


class JointSampler:
    """Metropolis within Gibbs. A node's traits are N(``predictors @ regression``, I) a priori.

    The links depend only on distances within groups. They are blind to reflecting or shifting
    a group's trait, and to stretching a trait while its coefficients shrink, so each of these
    has a move of its own: moves of single nodes would take very long to make them.
    """

    def __init__(
        self,
        links: LinkEquation,
        outcome: OutcomeEquation,
        predictors: np.ndarray,
        traits: np.ndarray,
    ) -> None:
        self.links, self.outcome, self.predictors, self.traits = links, outcome, predictors, traits
        self.regression = np.zeros((predictors.shape[1], traits.shape[1]))
        self._gram = predictors.T @ predictors + np.eye(predictors.shape[1])

    def sweep(self, rng: np.random.Generator) -> None:
        if self.regression.size:
            noise = rng.standard_normal(self.regression.shape)
            self.regression = draw_normal(self._gram, self.predictors.T @ self.traits, noise)
        for trait in range(self.traits.shape[1]):
            self._move_nodes(trait, rng)
            self._move_groups(trait, rng)
            self._stretch(trait, rng)
        self.outcome.update(self.traits, rng)
        self.links.update(self.traits, rng)

    def _move_nodes(self, trait: int, rng: np.random.Generator) -> None:
        """Propose from the trait's distribution given the outcome; the links then decide."""
        outcome, values = self.outcome, self.traits[:, trait].copy()
        loading = outcome.loadings[trait]
        signal = outcome.disturbances(self.traits) - outcome.effects[outcome.group]
        signal += loading * values
        precision = 1 + loading**2 / outcome.variance
        centre = self.predictors @ self.regression[:, trait] + loading * signal / outcome.variance
        centre /= precision
        information = 0.5 * self.links.slopes[trait] ** 2 * self.links.degree
        local = np.minimum(1.0, 2.4 * np.sqrt(precision / (precision + information)))
        for _ in range(_PASSES):
            reach = np.where(rng.random(len(values)) < 0.25, 1.0, local)
            noise = rng.standard_normal(len(values)) / np.sqrt(precision)
            proposals = centre + np.sqrt(1 - reach**2) * (values - centre) + reach * noise
            self.links.move(trait, values, proposals, -rng.exponential(size=len(values)))
        self.traits[:, trait] = values

    def _move_groups(self, trait: int, rng: np.random.Generator) -> None:
        """Redraw each group's orientation and mean, with its group effect integrated out."""
        outcome, values = self.outcome, self.traits[:, trait]
        loading, group, sizes = outcome.loadings[trait], outcome.group, outcome.sizes
        signal = outcome.disturbances(self.traits) + loading * values
        expected = self.predictors @ self.regression[:, trait]
        shape = values - outcome.means(values)[group]
        fit = sizes * outcome.means(shape * (expected + loading * signal / outcome.variance))
        sign = np.where(rng.logistic(size=len(sizes)) < 2 * fit, 1.0, -1.0)
        trust = 1 / (outcome.group_variance + outcome.variance / sizes)
        precision = sizes + loading**2 * trust
        level = sizes * outcome.means(expected) + loading * trust * outcome.means(signal)
        level = (level + np.sqrt(precision) * rng.standard_normal(len(sizes))) / precision
        self.traits[:, trait] = sign[group] * shape + level[group]
        outcome.draw_effects(outcome.means(signal) - loading * level, rng)

    def _stretch(self, trait: int, rng: np.random.Generator) -> None:
        """Multiply a trait and its regression by a factor, and divide its two coefficients."""
        values, regression = self.traits[:, trait], self.regression[:, trait]
        slope, loading = self.links.slopes[trait], self.outcome.loadings[trait]
        growing = ((values - self.predictors @ regression) ** 2).sum() + regression @ regression
        shrinking = (slope / self.links.data.distance_scale) ** 2
        shrinking += (loading / self.outcome.data.loading_scale) ** 2
        count = len(values) + len(regression)
        # The gamma proposal matches everything but the priors of the two coefficients.
        square = rng.chisquare(count) / growing
        if -rng.exponential() < -np.log(square) - 0.5 * shrinking * (1 / square - 1):
            factor = np.sqrt(square)
            values *= factor
            regression *= factor
            self.links.slopes[trait] /= factor
            self.outcome.loadings[trait] /= factor

    def tune(self, done: int, burn: int) -> None:
        self.links.tune()
        if done <= 0.8 * burn and (done & (done - 1) == 0 or done == int(0.8 * burn)):
            if done <= 0.2 * burn:
                self.links.climb(self.traits)
            self.links.refresh_metric(self.traits)
            self.outcome.refresh_proposal()

    def record(self) -> tuple[np.ndarray, np.ndarray]:
        """The state, with traits ordered by falling homophily and signed to raise the outcome.

        In order: peer effects, coefficients, loadings, variance, group variance, the links'
        coefficients, the traits' regression (by trait), group effects and log-likelihood.
        """
        links, outcome = self.links, self.outcome
        order = np.argsort(links.slopes)
        sign = np.where(outcome.loadings[order] < 0, -1.0, 1.0)
        parts = [
            outcome.peer,
            outcome.params[: outcome.data.x.shape[1]],
            outcome.loadings[order] * sign,
            [outcome.variance, outcome.group_variance],
            links.params[: links.data.x.shape[1]],
            links.slopes[order],
            (self.regression[:, order] * sign).T.ravel(),
            outcome.effects,
            [links.llf + outcome.loglike(self.traits)],
        ]
        return np.concatenate(parts), self.traits[:, order] * sign
