"""Average diagonals and row sums of ``inv(I - B) @ C``, with their derivatives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from netmodels._typing import Array
from netmodels.numerics.operator import Operator
from netmodels.numerics.probes import Probes, inner
from netmodels.numerics.resolvent import Resolvent


def combine(coefficients: Iterable[float], operators: Sequence[Operator], n: int) -> Operator:
    """The weighted sum of some operators; there may be none."""
    total = Operator.identity(n) * 0.0
    for coefficient, operator in zip(coefficients, operators):
        total = total + operator * coefficient
    total.links.eliminate_zeros()
    return total


def average_responses(
    feedback: Sequence[Operator], coefficients: Array, channels: Sequence[Operator], exact: bool
) -> tuple[Array, Array]:
    """How much outcomes move, on average, when ``channel @ x`` enters their equations.

    With ``B = sum(coefficients * feedback)``, the response matrix is ``inv(I - B) @ channel``.

    Returns
    -------
    means : ndarray, (2, channels)
        Its mean diagonal element, then its mean row sum.
    slopes : ndarray, (2, channels, feedback)
        Their derivatives in the coefficients.
    """
    n = channels[0].n
    total = combine(coefficients, feedback, n)
    if not feedback:
        means = [[c.diagonal().mean() for c in channels], [c.row_sums().mean() for c in channels]]
        return np.array(means), np.zeros((2, len(channels), 0))
    solve, transposes = Resolvent(total), [operator.T for operator in feedback]

    def forms(block: Array) -> Array:
        first = solve(block, transpose=True)
        lefts = [first, *(solve(transpose @ first, transpose=True) for transpose in transposes)]
        return np.array([[inner(left, channel @ block) for left in lefts] for channel in channels])

    sums = forms(np.ones((n, 1)))
    probes = Probes([*feedback, *channels], exact=exact)
    solve.tol = solve.tol if probes.exact else 1e-8
    traces = sum(map(forms, probes))
    if not probes.exact:
        traces = traces + _probing_error(total, feedback, channels, probes)
    both = np.array([traces, sums]) / n
    return both[:, :, 0], both[:, :, 1:]


def _probing_error(
    total: Operator, feedback: Sequence[Operator], channels: Sequence[Operator], probes: Probes
) -> Array:
    """What the probes miss of the first terms of the series, whose traces are known exactly."""
    error = np.zeros((len(channels), 1 + len(feedback)))
    for row, channel in zip(error, channels):
        row[1:] = [operator.trace_with(channel) for operator in feedback]
        row[0] = channel.diagonal().sum() + total.trace_with(channel)
        own = (
            channel.links.nnz == channel.n and not channel.rank and (channel.diagonal() == 1).all()
        )
        row[0] += total.trace_with(total) if own else 0
        for block in probes:
            image = channel @ block
            row[1:] -= [inner(block, operator @ image) for operator in feedback]
            once = total @ image
            row[0] -= inner(block, image + once + (total @ once if own else 0))
    return error
