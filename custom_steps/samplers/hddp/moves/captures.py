"""The sweep of a mixture that is seen through captures."""

import numpy as np

from custom_steps.backend.kernels import Kernel
from custom_steps.likelihoods.stopover.layout import SpanLayout, new_workspace
from custom_steps.likelihoods.stopover.likelihood import set_capture
from custom_steps.samplers.hddp.moves.field import Field, add_uncaught, least_shape, refresh_columns
from custom_steps.samplers.hddp.moves.franchise import update_franchise
from custom_steps.samplers.hddp.moves.hamiltonian import Masses, leap
from custom_steps.samplers.hddp.moves.rates import update_rates
from custom_steps.samplers.hddp.moves.state import EFFECT, Plan, State, evaluate
from custom_steps.samplers.hddp.moves.transfers import transfer_weights


@Kernel
def sweep_captures(
    plan: Plan,
    state: State,
    field: Field,
    layout: SpanLayout,
    masses: Masses,
    rounds: int,
    repeats: int,
    step: float,
    steps: int,
    gain: float,
    rng: np.random.Generator,
) -> float:
    """Rounds in which components come and go, then one trajectory. Returns its acceptance."""
    scratch, logits = new_workspace(layout, len(field.catches)), EFFECT + 2 * plan.centring.shape[1]
    evaluate(plan.address, state.given, state.result)
    set_capture(layout, scratch, state.result[logits:])
    for k in range(len(field.is_current)):
        field.is_current[k] = 0
    for done in range(rounds + 1):
        least = least_shape(field) if done < rounds else np.inf
        listed = refresh_columns(plan, state, field, layout, scratch, least)
        if done < rounds:
            transfer_weights(state, field, layout, listed, rng)
            update_rates(plan, state, field, layout, listed, repeats, rng)
            add_uncaught(state, field, layout, listed, rng)
            update_franchise(plan, state, gain, rng)
            for k in range(len(field.is_current)):
                field.is_current[k] *= state.occupied[k] > 0
    return leap(plan, state, field, layout, scratch, listed, masses, step, steps, gain, rng)
