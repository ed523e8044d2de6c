"""Every public name has a NumPy docstring, with its parameters and an example that runs."""

import doctest
import functools
import inspect
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import custom_steps
import ptecol
from tests.interface import MODULES, public

PUBLIC = {
    f"{module}.{name}": value
    for module in MODULES
    for name, value in public(module).items()
    if not (inspect.isclass(value) and issubclass(value, Exception))
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


def section(value, title):
    found = re.search(
        rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", inspect.getdoc(value) or "", re.S | re.M
    )
    return found[1] if found else ""


def examples(name):
    return doctest.DocTestParser().get_examples(section(PUBLIC[name], "Examples"))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_has_an_example(name):
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?$", section(PUBLIC[name], "Parameters"), re.M)
    described = {word.lstrip("*") for entry in entries for word in entry.split(", ")}
    assert described == set(inspect.signature(PUBLIC[name]).parameters)
    assert name.rpartition(".")[2] in "".join(example.source for example in examples(name))


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.endswith("Step")])
def test_a_step_gives_its_algorithm_and_source(name):
    assert section(PUBLIC[name], "Notes")
    assert re.search(r"\b(19|20)\d\d\b", section(PUBLIC[name], "References"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name)])
def test_the_example_runs(name, monkeypatch, tmp_path):
    """With its sampling cut short. What an example shows as its output must be what it gives."""
    brief = {"draws": 100, "tune": 60, "chains": 2, "progressbar": False, "random_seed": 1}
    monkeypatch.setattr(ptecol, "fit", functools.partial(ptecol.fit, **brief))
    monkeypatch.chdir(tmp_path)
    names = {"ptecol": ptecol, "custom_steps": custom_steps, "np": np, "pd": pd, "pm": pm}
    test = doctest.DocTest(examples(name), names, name, None, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
        assert runner.run(test).failed == 0
    plt.close("all")
