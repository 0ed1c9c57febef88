"""Earthquake detection by backprojection and template matching.

The names in `__all__` are the whole public Python interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quakesift.public import matched_filter, network_response

__version__ = "0.1.0"
__all__ = ["__version__", "matched_filter", "network_response"]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the command line starts without NumPy and Numba.
    if name in __all__:
        return getattr(import_module("quakesift.public"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
