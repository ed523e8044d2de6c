"""Give a hierarchy's splits to `PolyaGammaStep`, where the animals are sampled."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from custom_steps import declare_logits, mark_collapsed
from custom_steps.samplers.latent_grid import hand_over
from custom_steps.samplers.polya_gamma.marks import mark_coefficients
from ptecol.grid.population import Population
from ptecol.grid.slicing import Classes


def declare_splits(population: Population, classes: Classes, animals: Any) -> None:
    """Given the animals, each split is binomial: those who took it, of those who reached it."""
    assert population.logits is not None
    entering, leaving = population.logits
    groups, periods = entering.type.shape[0], population.schedule.n_periods
    row = population.group_of_stratum[classes.stratum] * (periods + 1)
    entries, exits = (
        pt.zeros(groups * (periods + 1))[row + interval].inc(animals).reshape((groups, -1))
        for interval in (classes.entry, classes.exit)
    )
    waiting = entries[:, ::-1].cumsum(axis=1)[:, ::-1]
    present = (entries - exits).cumsum(axis=1)
    splits = np.arange(periods - 1)
    declare_logits(animals, entries[:, splits], waiting[:, splits], entering)
    declare_logits(animals, exits[:, splits + 1], present[:, splits], leaving)
    scope, behind = population.scope, set(ancestors(population.logits))
    variables = [variable for variable in scope.free() if variable in behind]
    hand_over(variables, take_back=True)
    for variable in variables:
        is_deviate = variable.name in scope.internal and isinstance(variable.owner.op, pm.Normal)
        (mark_coefficients if is_deviate else mark_collapsed)(variable)
