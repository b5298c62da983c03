"""The approximate exchange algorithm for a `GraphFamily` (Mele 2017)."""

from __future__ import annotations

import numpy as np

from netmodels.numerics.dependent_links.graph_family import GraphFamily


def exchange_chain(
    family: GraphFamily,
    centre: np.ndarray,
    cov: np.ndarray,
    prior_sd: np.ndarray,
    draws: int,
    burn: int,
    thin: int,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float, float]:
    """Posterior draws under independent normal priors with mean zero.

    Each proposal is judged against a graph drawn at the proposed parameters, by ``steps``
    link proposals from the observed graph; the normalising constants then cancel. ``centre``
    and ``cov`` roughly describe the posterior. Also returns the shares of proposals that were
    accepted, and that were rejected because the auxiliary graph ran away.
    """
    k = len(centre)
    root = np.linalg.cholesky(cov)
    params = centre + root @ rng.standard_normal(k)
    if not len(family.run(family.chain(), params, 1, steps, rng)):
        params = centre
    scale = 1.7 / np.sqrt(k)
    kept = np.empty((draws, k))
    accepted = runaways = 0
    for iteration in range(-burn * thin, draws * thin):
        proposal = params + scale * root @ rng.standard_normal(k)
        rows = family.run(family.chain(), proposal, 1, steps, rng)
        accept = False
        if len(rows):
            prior = ((params**2 - proposal**2) / prior_sd**2).sum() / 2
            accept = bool(np.log(rng.random()) < (params - proposal) @ rows[0, :k] + prior)
        if accept:
            params = proposal
        if iteration < 0:
            scale *= np.exp((accept - 0.25) / np.sqrt(iteration + burn * thin + 10))
        else:
            accepted, runaways = accepted + accept, runaways + (not len(rows))
            kept[iteration // thin] = params
    return kept, accepted / (draws * thin), runaways / (draws * thin)
