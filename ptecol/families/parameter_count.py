"""The number of parameters of a model, which its fit keeps for `compare`."""

import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from custom_steps.backend.dims import like, unlabelled
from custom_steps.core.tensors import evaluated
from custom_steps.samplers.hddp.terms import find_hddps
from custom_steps.samplers.intractable.distribution import method_of
from custom_steps.samplers.random_mixture.terms import find_mixtures
from ptecol.families.survey_model import attached_to

# The attribute of the posterior that holds it.
PARAMETERS = "parameters"


def parameter_count(model: pm.Model, posterior: xr.Dataset) -> dict[str, int]:
    """The free continuous values, as attributes: none where the data choose how many are used.

    K shares that add up to 1 count as K − 1. Latent animals do not count, and neither do the
    settings that only shape another parameter's prior.
    """
    settings = {name for survey in attached_to(model) for name in survey.nuisances()}
    counted = [
        rv
        for rv in model.free_RVs
        if rv.dtype.startswith("float") and rv.name not in settings and not method_of(rv)
    ]
    if find_mixtures(model) or find_hddps(model) or any(x.name not in posterior for x in counted):
        return {}
    total = 0
    for rv in counted:
        value, transform = posterior[rv.name].to_numpy()[0, 0], model.rvs_to_transforms[rv]
        if transform is None or value.ndim == 0:
            total += value.size
        else:
            held = transform.forward(like(rv, pt.as_tensor(value)), *rv.owner.inputs)
            total += int(evaluated(unlabelled(held).size))
    return {PARAMETERS: total}
