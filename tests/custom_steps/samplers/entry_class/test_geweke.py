"""Every move of `EntryClassStep` keeps the joint law of the parameters and the data."""

import dataclasses

import numpy as np
import pymc as pm
import pytest

import ptecol
from tests.custom_steps.samplers.entry_class.cases import (
    BOTH_PRIORS,
    CASES,
    POOL,
    by_cost,
    size_prior,
)
from tests.custom_steps.samplers.entry_class.geweke import Chains, SteppedChains, geweke

SHORT, LONG = (200, 15), (1000, 50)
# What another step might sample. Each leaves this one a different set of moves.
HELD = [
    ("residency", ("entry_evenness",)),
    ("residency", ("intensity", "capture_time_spread")),
    ("residency", ("shares", "entry_evenness", "capture_time_standardised")),
    ("residency, dorazio", ("inclusion",)),
    ("exchangeable", ("capture_mean",)),
    ("exchangeable, dorazio", ("pool_shares", "log_entry")),
]
EVERY = [(name, ()) for name in CASES] + HELD


def label(value):
    return value if isinstance(value, str) else " ".join(value) or "all"


def failures(case, mover, size):
    found, limit = geweke(case, mover, *size)
    print(f"largest of {len(found)} z: {max(found.values()):.2f}, limit {limit:.2f}")
    return {name: z for name, z in found.items() if not z < limit}


@pytest.mark.parametrize(("name", "held"), EVERY[:-4], ids=label)
def test_the_joint_law_is_kept(name, held):
    assert failures(CASES[name], Chains(CASES[name], held), SHORT) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "held"), EVERY, ids=label)
def test_the_joint_law_is_kept_at_length(name, held):
    assert failures(CASES[name], Chains(CASES[name], held), LONG) == {}


@pytest.mark.parametrize(
    ("name", "size"),
    by_cost([("residency", (60, 5))], slow=[(name, (200, 15)) for name in BOTH_PRIORS]),
    ids=str,
)
def test_the_joint_law_is_kept_through_pymcs_transforms(name, size):
    assert failures(CASES[name], SteppedChains(CASES[name]), size) == {}


def without_lags(case):
    design = dataclasses.replace(case.design, times=tuple(range(len(case.design.times))))
    return Chains(case, model=case.factory(design.survey(case.counts)))


def without_a_jacobian(case):
    """A density of the logit that lacks p(1 − p) is that of a Beta with both weights near 0."""
    priors = size_prior() | {"absence": pm.Beta.dist(0.01, 0.01)}
    return Chains(
        case, model=ptecol.residency_mixture(case.design.survey(case.counts), priors=priors)
    )


def with_a_larger_pool(case):
    survey = case.design.survey(case.counts)
    return Chains(
        case, model=ptecol.residency_mixture(survey, entry_prior="dorazio", pool=POOL + 10)
    )


def with_heavier_entry_weights(case):
    chains = Chains(case)
    chains.sampler.constants.moves.weights[:] *= 2
    return chains


def sorting_unlike_components(case):
    """As if they were exchangeable, which the prior on their shares denies."""
    chains = Chains(case)
    constants, parts = chains.sampler.constants, chains.sampler.parts
    own = np.column_stack([parts["capture"].slots, parts["shares"].slots])
    chains.sampler.constants = constants._replace(moves=constants.moves._replace(exchangeable=own))
    return chains


@pytest.mark.parametrize(
    ("name", "broken"),
    by_cost(
        [
            ("residency, dorazio", with_heavier_entry_weights),
            ("residency", without_a_jacobian),
            ("ordered, unequal shares", sorting_unlike_components),
        ],
        [("exchangeable", without_lags), ("residency, dorazio", with_a_larger_pool)],
    ),
)
def test_a_broken_sampler_fails(name, broken):
    assert failures(CASES[name], broken(CASES[name]), SHORT)
