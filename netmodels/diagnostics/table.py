"""Test results, and the table that ``diagnostics()`` returns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats


@dataclass
class Diagnostic:
    """One test, with its null hypothesis."""

    name: str
    null: str
    statistic: float
    df: float
    pvalue: float

    @classmethod
    def chi2(cls, name: str, null: str, statistic: float, df: int) -> Diagnostic:
        """A chi-squared test."""
        return cls(name, null, statistic, df, stats.chi2.sf(statistic, df))

    @classmethod
    def f(cls, name: str, null: str, statistic: float, df: int, df_denom: float) -> Diagnostic:
        """An F test. The table shows the numerator's degrees of freedom."""
        return cls(name, null, statistic, df, stats.f.sf(statistic, df, df_denom))

    @classmethod
    def normal(cls, name: str, null: str, statistic: float, z: float) -> Diagnostic:
        """A statistic whose z-score gives a two-sided test."""
        return cls(name, null, statistic, np.nan, 2 * stats.norm.sf(abs(z)))


def as_table(tests: Iterable[Diagnostic]) -> pd.DataFrame:
    """A row for each test. The null hypotheses are in ``attrs["null"]``."""
    tests = list(tests)
    table = pd.DataFrame(
        [(test.statistic, test.df, test.pvalue) for test in tests],
        index=[test.name for test in tests],
        columns=["statistic", "df", "pvalue"],
        dtype=float,
    )
    table.attrs["null"] = {test.name: test.null for test in tests}
    return table
