"""Compiled step methods for PyMC, and the distributions that they sample. None needs ptecol.

Building one of the distributions is enough: ``pm.sample()`` then picks its step by itself.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
