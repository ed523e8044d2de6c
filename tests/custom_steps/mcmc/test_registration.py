"""PyMC learns of a step when a model needs it, and not before."""

import subprocess
import sys

import cloudpickle
import pymc as pm
import pytest

import custom_steps
from custom_steps.backend.steps import assign_steps
from custom_steps.mcmc.adapter import STEPS, SamplerStep
from tests.sampling import routes

FRESH_PROCESS = """
import importlib, pickle, pkgutil, sys
import pymc as pm
before = list(pm.step_methods.STEP_METHODS)
import custom_steps, ptecol
for module in pkgutil.walk_packages(custom_steps.__path__, "custom_steps."):
    importlib.import_module(module.name)
ptecol.fit, ptecol.cjs
assert pm.step_methods.STEP_METHODS == before
chosen = pm.sampling.mcmc.assign_step_methods(pickle.load(sys.stdin.buffer), None)[1]
assert pm.step_methods.STEP_METHODS[2:] == before
print(*sorted(step.name for step in chosen))
"""


def test_importing_offers_nothing_and_unpickling_a_copied_model_offers_its_steps():
    with routes.polya_gamma() as model:
        custom_steps.OptionalTree("season", (2, 3))
    command = [sys.executable, "-c", FRESH_PROCESS]
    done = subprocess.run(command, input=cloudpickle.dumps(model.copy()), capture_output=True)
    assert done.stdout.split() == [b"nuts", b"optional_tree", b"polya_gamma"], done.stderr.decode()


@pytest.mark.parametrize(
    ("route", "names"),
    [
        ("grid", ["latent_grid"]),
        ("mixture", ["entry_class"]),
        ("hddp", ["hddp"]),
        ("changepoints", ["changepoint", "mixture"]),
        ("point process", ["mcmh", "birth_death"]),
        ("optional tree", ["optional_tree"]),
        ("polya-gamma", ["polya_gamma"]),
    ],
)
def test_building_a_model_offers_its_steps_in_their_order(route, names):
    offered = pm.step_methods.STEP_METHODS
    before, offered[:] = offered[:], [x for x in offered if not issubclass(x, SamplerStep)]
    try:
        model = (routes.IN_THREADS | routes.BY_PYMC)[route]()
        assert [step.name for step in offered if step.name in STEPS] == names
        assert {step.name for step in assign_steps(model)[1]} >= set(names)
    finally:
        offered[:] = before
