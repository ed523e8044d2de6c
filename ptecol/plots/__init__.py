"""Figures of a fit.

Each function returns a Matplotlib figure, which shows once in a notebook, and with
``plt.show()`` in a script. Points are posterior means, and bars and bands are 95% intervals.
Hollow points are values that the data cannot separate from others.
"""

import ast
import importlib
from pathlib import Path

# Families draw with this package, so their figures are imported only on first use. The stub lists
# them, and lazy_loader would refuse it for naming modules outside the package.
_MODULES = {
    name.name: str(line.module)
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(line, ast.ImportFrom)
    for name in line.names
}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
