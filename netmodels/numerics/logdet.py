"""Log-determinants of ``I - c W`` as functions of c."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from netmodels._typing import Array
from netmodels.numerics.operator import Operator
from netmodels.numerics.probes import Probes, inner
from netmodels.numerics.resolvent import cheap_to_factor, factorize

_ROUGH_TERMS = 24
_MOST_TERMS = 3000


class LogSeries:
    """The sum of ``trace(L' log(I - c W) R)`` over blocks (L, R), by the logarithm's series.

    The series converges for ``abs(c) < bound``. Its traces do not depend on c, so they are
    computed once, and only as far as they are needed.
    """

    def __init__(
        self,
        operator: Operator,
        bound: float,
        pairs: Iterable[tuple[Array, Array]],
        known: Iterable[float] = (),
    ) -> None:
        self.scaled, self.bound = operator * bound, bound
        self.pairs = list(pairs)
        self.known = [trace * bound**power for power, trace in enumerate(known, 1)]
        self.traces: list[float] = []

    def __call__(self, coefficient: float, rough: bool = False) -> float:
        ratio = coefficient / self.bound
        if ratio == 0:
            return 0.0
        # Neighbouring values of c share a length, so that their differences are smooth.
        needed = 8 * int(np.log(1e-10) / np.log(abs(ratio)) / 8 + 1)
        while len(self.traces) < min(needed, _ROUGH_TERMS if rough else _MOST_TERMS):
            self.pairs = [(left, self.scaled @ right) for left, right in self.pairs]
            self.traces.append(sum(inner(left, right) for left, right in self.pairs))
        traces = np.array(self.known + self.traces[len(self.known) :])
        powers = np.arange(1, len(traces) + 1)
        return -float(traces @ (ratio**powers / powers))


class LogDeterminant:
    """``log det(I - c W)`` for ``abs(c) < bound``.

    It comes from a sparse LU wherever that is affordable, or if ``exact`` is set. On large
    random graphs it comes from the series (Barry and Pace 1999), with its first traces exact.
    """

    def __init__(self, operator: Operator, bound: float, exact: bool = False) -> None:
        self.operator, self.exact = operator, True
        self._series: LogSeries | None = None
        if not exact and not cheap_to_factor(operator):
            probes = Probes([operator])
            self.exact = probes.exact
            pairs = ((block, block) for block in probes)
            self._series = LogSeries(operator, bound, pairs, _first_traces(operator))

    def __call__(self, coefficient: float, rough: bool = False) -> float:
        if self._series is not None:
            return self._series(coefficient, rough)
        if coefficient == 0:
            return 0.0
        return float(np.log(abs(factorize(self.operator * coefficient).U.diagonal())).sum())


def _first_traces(operator: Operator) -> list[float]:
    traces = [float(operator.diagonal().sum()), operator.trace_with(operator)]
    two_step_paths = np.diff(operator.links.indptr)[operator.links.indices].sum()
    if not operator.rank and two_step_paths < 2e7:
        square = operator @ operator
        traces += [square.trace_with(operator), square.trace_with(square)]
    return traces
