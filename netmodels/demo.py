"""Spillovers in output among the 48 contiguous US states: ``python -m netmodels.demo``."""

from __future__ import annotations

import numpy as np

import netmodels as nm

FORMULA = (
    "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + UNEMP"
    " + W(np.log(GSP)) + EntityEffects"
)


def main() -> None:
    """Fit Munnell's panel on the state borders, and print the results."""
    data, borders = nm.datasets.load_munnell()
    model = nm.SpatialPanelGMM.from_formula(
        FORMULA, data, networks=borders, entity="ST_ABB", time="YR", eval_env={"np": np}
    )
    results = model.fit(method="2sls", cov_type="cluster")
    print(f"{FORMULA}\n\n{results.summary()}")
    print(f"\nImpacts in equilibrium\n{results.impacts().round(4).to_string()}")
    print(f"\nDiagnostics\n{results.diagnostics().round(4).to_string(na_rep='')}")


if __name__ == "__main__":
    main()
