"""Import things when they are first needed."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

_EXTRAS = {
    "arviz": "arviz",
    "libpysal": "spatial",
    "matplotlib": "plot",
    "networkx": "networkx",
    "openpyxl": "excel",
}


def require(module: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0]
        raise ImportError(
            f"This needs {package}, which is not installed. Run `pip install {package}`, or "
            f'`pip install ".[{_EXTRAS[package]}]"` in the netmodels folder.'
        ) from error


def lazy_exports(package: str, homes: dict[str, str]) -> Callable[[str], Any]:
    """Make a module ``__getattr__`` that imports each name from its home module."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(homes[name], package)
        value = module if homes[name] == f".{name}" and hasattr(module, "__path__") else None
        value = value or getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return load
