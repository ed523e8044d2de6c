"""Bayesian models of open wildlife populations, on PyMC.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that reading
a file or asking for ``--help`` does not wait for PyMC.
"""

import lazy_loader

from ptecol.core.garbage import collecting_seldom

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = collecting_seldom()(_load)
__version__ = "0.1.0"
