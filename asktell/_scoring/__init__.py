"""Turns what a model returns into values, residuals and constraints."""

from .._util.legacy import former_names

__getattr__ = former_names(__name__)  # Pickles of release 0.1.0 look for classes in a module of this name.
