"""Every Python sample in the docs runs, in the order of its page, with its sampling cut short."""

import functools
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest

import ptecol
from ptecol import trees
from ptecol.replication.runner import Runner
from ptecol.sampling import fitting
from tests.samples.scenes import SCENES

CHECKOUT = Path(__file__).parents[2]
SAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
PAGES = [page for page in PAGES if SAMPLE.search(page.read_text("utf-8"))]


@pytest.fixture
def briefly(monkeypatch):
    sample, run = pm.sample, Runner.run
    brief = {
        "draws": 100,
        "tune": 60,
        "chains": 1,
        "cores": 1,
        "progressbar": False,
        "random_seed": 1,
    }

    @functools.wraps(sample)
    def sample_briefly(*given, **keywords):
        return sample(*given, **keywords if given else brief | keywords)

    def run_two(runner, *arguments):
        return run(Runner(**vars(runner) | {"replicates": 2, "workers": 0}), *arguments)

    monkeypatch.setattr(fitting, "run_length", lambda *_: (50, 50))
    monkeypatch.setattr(pm, "sample", sample_briefly)
    monkeypatch.setattr(Runner, "run", run_two)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ptecol.FitWarning", "ignore::ptecol.DataWarning")
@pytest.mark.usefixtures("briefly")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_samples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pm": pm, "ptecol": ptecol, "trees": trees, "__name__": "sample"}
    names |= SCENES.get(page.name, dict)() or {}
    text = page.read_text("utf-8")
    for found in SAMPLE.finditer(text):
        # The blank lines give an error its line on the page.
        exec(compile("\n" * text.count("\n", 0, found.start(1)) + found[1], page, "exec"), names)
