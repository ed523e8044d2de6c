"""Windows and macOS spawn their processes, and ecologists' scripts have no `__main__` guard."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from ptecol.families.registry import FAMILIES

HEAD = """
import multiprocessing, warnings
import pymc as pm, ptecol

multiprocessing.set_start_method("spawn", force=True)
warnings.simplefilter("ignore")
print("The script runs.")
BRIEF = dict(draws=10, tune=30, chains=2, cores=2, random_seed=1, progressbar=False)
"""
OWN_CODE = """
import numpy as np, pytensor.tensor as pt
from pytensor.graph import Apply, Op

class Twice(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(2 * inputs[0])

with pm.Model() as model:
    pm.Normal("y", Twice()(pt.as_tensor(pm.Poisson("n", 3), dtype="float64")), observed=[4.0, 6.0])
for keywords in ({}, {"initvals": {"n": 2}}):  # ptecol's loop, and then PyMC's.
    print(ptecol.fit(model, **BRIEF, **keywords).posterior["n"].shape)
"""
FAMILY = """
from tests.saved_fits.make import model_of

with model_of({family!r}) as model:
    print(ptecol.fit(model, **BRIEF).posterior.sizes["chain"])
    pm.Poisson("unrelated", 3)  # The family's step then runs in processes, if it did not before.
    print(ptecol.fit(model, **BRIEF).posterior.sizes["chain"])
"""


def run(tmp_path, code):
    (tmp_path / "script.py").write_text(HEAD + code, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr
    return [*filter(None, done.stdout.splitlines())]


@pytest.mark.one_stack
def test_what_the_script_defines_reaches_the_chains(tmp_path):
    assert run(tmp_path, OWN_CODE) == ["The script runs.", "(2, 10)", "(2, 10)"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_fits_from_a_plain_script(tmp_path, family):
    assert run(tmp_path, FAMILY.format(family=family)) == ["The script runs.", "2", "2"]
