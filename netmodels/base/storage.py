"""Opening saved results and networks."""

from __future__ import annotations

import pickle
from typing import Any

import pandas as pd

from netmodels.exceptions import InputError


def load(fname: Any) -> Any:
    """Open results, or a network, that were written with their ``save`` method.

    The file is a pickle, as in statsmodels, and opening one can run any code that it holds.
    Open only files that you trust.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    The results or the Network that was saved.
    """
    try:
        return pd.read_pickle(fname, compression=None)  # also reads what older pandas wrote
    except (pickle.UnpicklingError, EOFError) as error:
        raise InputError(
            f"{fname} is not a file that save() wrote, or it is incomplete. "
            "For an edge list or a matrix, use read_network."
        ) from error
    except (NotImplementedError, TypeError, AttributeError, ImportError) as error:
        raise InputError(
            f"Cannot open {fname} ({type(error).__name__}). It was probably saved with newer "
            "versions of netmodels, pandas, NumPy or SciPy than these: upgrade them."
        ) from error
