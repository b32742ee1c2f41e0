"""Local false discovery rates from p-values, in JAX."""

import importlib

import lazy_loader

importlib.import_module("jaxfdr._fork")  # it must be listening before any fork

__version__ = "0.5.0"

# The names are in __init__.pyi. They load on first use, so that --help does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
