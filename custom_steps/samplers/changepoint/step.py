"""`ChangepointStep`: the moves on visits as a PyMC step method."""

from collections.abc import Mapping
from typing import Self

import numpy as np
import pymc as pm

from custom_steps.backend.steps import scalar_stats
from custom_steps.mcmc.adapter import SamplerStep, Seed
from custom_steps.mcmc.flat_model import Point
from custom_steps.mcmc.sampler import Variables
from custom_steps.samplers.changepoint.sampler import ChangepointSampler


class ChangepointStep(SamplerStep):
    """Adds, deletes, splits, merges and shifts the visits of a `LatentVisits`.

    It draws each animal's component, moves its visits, and forgets the component again. During
    tuning, each animal learns on which days to propose a change. Those weights are then frozen.

    Parameters
    ----------
    vars : list of one variable, optional
    sweeps : int, optional
        For each animal in each draw, by default 20: a change in the number of visits, and a shift
        of each.
    model : pymc.Model, optional

    Notes
    -----
    Reversible-jump Metropolis–Hastings. A day is picked by its weight, and an arrival there is
    added or deleted, which may split or merge visits. Then both ends of each visit are shifted.
    In tuning, the weights rise for the days whose moves are accepted.

    References
    ----------
    Matechou and Argiento (2022). Capture-recapture models with heterogeneous temporary emigration.
    Journal of the American Statistical Association. doi:10.1080/01621459.2022.2123332.

    Benson and Friel (2018). Adaptive MCMC for multiple changepoint analysis with applications to
    large datasets. Electronic Journal of Statistics 12, 3365–3396.

    Examples
    --------
    >>> caught = np.array([[1, 0, 0, 1], [0, 1, 1, 0]])
    >>> def rates(arrival):
    ...     return arrival, 0.3, np.full(4, 0.5)
    >>> with pm.Model():
    ...     visits = custom_steps.LatentVisits("visits", caught)
    ...     likelihood = custom_steps.KnownVisitsLikelihood(caught, rates)
    ...     priors = {"extra_components": 1, "weight_shape": 1, "weight_rate": 0.1}
    ...     own = [pm.Beta("arrival", 1, 1, shape=5)]
    ...     _ = custom_steps.RandomMixture("y", likelihood, own, shared=[visits], **priors)
    ...     step = custom_steps.ChangepointStep(sweeps=5)
    """

    name, sampler_class = "changepoint", ChangepointSampler
    stats_dtypes_shapes = scalar_stats(changepoint_acceptance=np.float64)
    default_blocked = False

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: Mapping[str, object] | None = None,
        blocked: bool = False,
        rng: Seed = None,
    ) -> None:
        super().__init__(vars, sweeps=sweeps, model=model, initial_point=initial_point, rng=rng)

    def __new__(cls, vars: Variables | None = None, *args: object, **keywords: object) -> Self:
        # PyMC would hand a step without `vars` every variable of the model.
        model = pm.modelcontext(keywords.get("model"))
        own = [model.rvs_to_values[rv] for rv in model.free_RVs if cls.takes(rv)]
        if vars is None and not own:
            raise ValueError("ChangepointStep needs a model with LatentVisits.")
        return super().__new__(cls, own if vars is None else vars, *args, **keywords)
