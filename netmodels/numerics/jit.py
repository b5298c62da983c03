"""The decorator for compiled kernels.

Importing this imports numba, so modules of kernels are themselves imported on first use.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function, releasing the GIL and caching the result wherever that is possible."""
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return numba.njit(nogil=True)(function)
