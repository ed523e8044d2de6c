"""Small studies, quick enough to run many times."""

from functools import partial

import pymc as pm

import ptecol

SCENARIOS = {
    "few": partial(ptecol.simulate.cjs, 80, 4),
    "<b>=$x_$": partial(ptecol.simulate.cjs, 200, 4, survival=[0.9, 0.3, 0.8]),
}
MODELS = {"constant": ptecol.cjs, "time": partial(ptecol.cjs, survival="time")}
BRIEF = {"draws": 100, "tune": 100, "chains": 2, "random_seed": 1, "progressbar": False}


def run(scenarios=SCENARIOS, models=MODELS, **keywords):
    place = {} if "executor" in keywords else {"workers": 0}
    return ptecol.study(scenarios, models, **BRIEF | {"replicates": 3} | place | keywords)


def normal_mean(observed, prior_mean=0.0):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean", prior_mean, 1), 1, observed=observed)
    return model
