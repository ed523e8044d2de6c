"""Find the uses of the libraries' private names in source code.

A name is private if any part of it begins with an underscore, or if `PUBLIC` does not list it.
"""

import ast
import functools
import importlib.util
from pathlib import Path

ROOT = Path(__file__).parents[3]
BACKEND = ROOT / "custom_steps" / "backend"
SOURCES = sorted(path for x in ("custom_steps", "ptecol") for path in (ROOT / x).rglob("*.py"))
LIBRARIES = ("llvmlite", "numba", "nutpie", "pymc", "pytensor")
# What the libraries document. A module stands for the names in it, but not for its submodules.
PUBLIC = {
    "numba",
    "numba.typed",
    "nutpie",
    "pymc",
    "pymc.distributions.shape_utils.change_dist_size",
    "pymc.distributions.transforms",
    "pymc.exceptions",
    "pymc.math",
    "pymc.pytensorf.compile",
    "pymc.stats",
    "pytensor",
    "pytensor.compile",
    "pytensor.compile.builders.OpFromGraph",
    "pytensor.gradient",
    "pytensor.graph",
    "pytensor.graph.basic",
    "pytensor.graph.op",
    "pytensor.graph.traversal",
    "pytensor.tensor",
    "pytensor.tensor.random.op.RandomVariable",
    "pytensor.tensor.sharedvar.TensorSharedVariable",
    "pytensor.tensor.special",
    "pytensor.xtensor.as_xtensor",
}


def relies_on(*names):
    """Say which private names a test reaches through our code. `test_boundary` reads these."""
    return lambda test: test


def private_names(source):
    """The libraries' private names that some source imports or reaches by attributes, in full."""
    nodes, bound, found = list(ast.walk(ast.parse(source))), {}, set()
    for node in nodes:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else []:
            is_from = isinstance(node, ast.ImportFrom)
            full = f"{node.module}.{alias.name}" if is_from else alias.name
            local = alias.asname or alias.name.partition(".")[0]
            bound[local] = full if is_from or alias.asname else local
            found.add(full)
    for node in nodes:
        if isinstance(node, ast.Attribute):
            head, _, rest = ast.unparse(node).partition(".")
            if head in bound and all(map(str.isidentifier, rest.split("."))):
                found.add(f"{bound[head]}.{rest}")
    found = {name for name in found if name.partition(".")[0] in LIBRARIES}
    longest = (x for x in found if not any(other.startswith(f"{x}.") for other in found))
    return set(filter(None, map(_private_part, longest)))


def foreign_attributes(source, ours):
    """The private attributes that some source reads of any object, but for those in `ours`."""
    read = {node.attr for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)}
    # `vm` is the way into a compiled PyTensor function. The others are a named tuple's.
    private = {name for name in read if _has_underscore(name) or name == "vm"}
    return private - ours - {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


def defined_names(source):
    """Of functions, classes, variables and attributes."""
    nodes = list(ast.walk(ast.parse(source)))
    stored = (node for node in nodes if isinstance(getattr(node, "ctx", None), ast.Store))
    names = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    return names | {getattr(node, "id", None) or getattr(node, "attr", "") for node in stored}


def _has_underscore(name):
    return name.startswith("_") and not name.endswith("__")


def _private_part(name):
    """A dotted name as far as makes it private, or None."""
    parts = name.split(".")
    if any(map(_has_underscore, parts)):
        return name
    if name in PUBLIC:
        return None
    modules = _modules(parts[0])
    depth = max(k for k in range(1, len(parts)) if ".".join(parts[:k]) in modules)
    module, member = ".".join(parts[:depth]), ".".join(parts[: depth + 1])
    return None if {module, member} & PUBLIC else member


@functools.cache
def _modules(library):
    folder = Path(importlib.util.find_spec(library).origin).parent
    files = (path.relative_to(folder.parent).with_suffix("") for path in folder.rglob("*.py"))
    return {".".join(path.parts).removesuffix(".__init__") for path in files}
