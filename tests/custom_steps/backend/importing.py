"""Print what importing all of both packages changes, beyond what their libraries do themselves."""

import ast
import gc
import importlib
import logging
import os
import signal
import sys
import types
import warnings

import matplotlib
import numpy as np

from tests.custom_steps.backend.names import LIBRARIES, ROOT, SOURCES

WATCHED = (*LIBRARIES, "arviz", "matplotlib", "numpy", "pandas", "scipy", "xarray")
# Python's own notes on a class or a module; and numba's table of its types, which ours join.
BOOKKEEPING = {"__annotations__", "__slotnames__", "__warningregistry__", "_typecache"}


def import_libraries():
    """Run each import statement of the source that is not of our own modules."""
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                module = getattr(node, "module", node.names[0].name)
                if module.partition(".")[0] not in ("custom_steps", "ptecol"):
                    try:
                        exec(ast.unparse(node), {})
                    except ImportError:  # It is for the other stack, or an extra.
                        continue


def attributes():
    """Those of the libraries' modules and classes, and the contents of any lists among them."""
    found = {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in WATCHED:
            classes = {
                f"{name}.{key}": value
                for key, value in vars(module).items()
                if issubclass(type(value), type) and value.__module__ == name
            }
            for path, owner in {name: module, **classes}.items():
                for key, value in vars(owner).items():
                    if key not in BOOKKEEPING and type(value) is not types.ModuleType:
                        found[f"{path}.{key}"] = [value, *(value if type(value) is list else [])]
    return found


def settings():
    import pytensor

    config = pytensor.config
    return {
        "gc": (gc.get_threshold(), gc.isenabled()),
        "warning filters": list(warnings.filters),
        "rcParams": dict.copy(matplotlib.rcParams),
        "os.environ": dict(os.environ),
        "NumPy": (np.geterr(), np.get_printoptions()),
        "PyTensor": (config.mode, config.floatX, config.numba__fastmath, config.numba__cache),
        "logging": [logging.getLogger(name).level for name in (None, *LIBRARIES)],
        "Ctrl-C": signal.getsignal(signal.SIGINT),
    }


if __name__ == "__main__":
    import_libraries()
    old_settings, old, loaded = settings(), attributes(), set(sys.modules)
    for path in SOURCES:
        if path.stem != "__main__":
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            importlib.import_module(name.removesuffix(".__init__"))
    new, late = attributes(), tuple(f"{name}." for name in set(sys.modules) - loaded)
    for key in sorted(key for key in old | new if key in old or not key.startswith(late)):
        if list(map(id, old.get(key, []))) != list(map(id, new.get(key, []))):
            print(key)
    for key, value in settings().items():
        if value != old_settings[key]:
            print(key)
