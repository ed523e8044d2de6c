"""Private names of the libraries are used in `custom_steps.backend` alone, and each has a test."""

import ast
from pathlib import Path

import pytest

from tests.custom_steps.backend import names

TESTS = Path(__file__).parent
INSIDE = [path for path in names.SOURCES if names.BACKEND in path.parents]


def test_no_private_name_is_used_outside_the_backend():
    sources = {path: path.read_text("utf-8") for path in names.SOURCES if path not in INSIDE}
    every = [*sources.values(), *(path.read_text("utf-8") for path in INSIDE)]
    ours = set().union(*map(names.defined_names, every))
    uses = [
        f"{path.relative_to(names.ROOT)}: {name}"
        for path, source in sources.items()
        for name in sorted(names.private_names(source) | names.foreign_attributes(source, ours))
    ]
    assert not uses, "\n".join(uses)


@pytest.mark.parametrize("path", INSIDE, ids=lambda path: path.stem)
def test_each_private_name_in_the_backend_has_a_test(path):
    """The module's own tests use the name, or any test says that it `relies_on` it."""
    used, declared = set(), set()
    for tests in TESTS.glob("test_*.py"):
        for node in ast.walk(ast.parse(tests.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "relies_on":
                declared.update(ast.literal_eval(each) for each in node.args)
            elif tests.stem == f"test_{path.stem}" and isinstance(node, ast.Name | ast.Attribute):
                used.add(ast.unparse(node).rpartition(".")[2])
    private = names.private_names(path.read_text("utf-8")) - declared
    untested = sorted(name for name in private if name.rpartition(".")[2] not in used)
    assert not untested, " ".join(untested)


@pytest.mark.parametrize(
    ("source", "private"),
    [
        ("from numba.core import cgutils", "numba.core.cgutils"),
        ("import llvmlite.ir", "llvmlite.ir"),
        ("from nutpie import _lib", "nutpie._lib"),
        ("from pymc.util import *", "pymc.util.*"),
        ("def f():\n from pytensor.link.basic import Linker as L", "pytensor.link.basic.Linker"),
        ("import pymc as pm\npm.sampling.mcmc.x(1).y", "pymc.sampling.mcmc.x"),
        ("import pymc as pm\npm.distributions.transforms._x", "pymc.distributions.transforms._x"),
        ("from pymc import pytensorf\npytensorf.compile, pytensorf.x", "pymc.pytensorf.x"),
        ("import pymc as pm\npm.Model.get_context(), pm.math.log, pm.__version__", None),
        ("import pytensor.tensor as pt\npt.shape(pt.special.softmax)", None),
    ],
)
def test_the_rule(source, private):
    assert names.private_names(source) == {private} - {None}


def test_the_rule_for_attributes_of_objects():
    source = "self._mine, row._replace(), f.vm.jit_fn, step._logp_dlogp_func"
    assert names.foreign_attributes(source, {"_mine"}) == {"vm", "_logp_dlogp_func"}
