"""Describe population cycles, and simulate models of why rodents cycle.

The names in `__init__.pyi` load on first use, so describing a series imports no simulator.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
