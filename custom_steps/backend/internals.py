"""Undocumented names of PyMC and PyTensor that build a model's graph, or read it.

The three ``_dispatch`` names are `functools.singledispatch` functions on a variable's Op. They give
its log-density, its starting value and its default transform, and take new Ops by ``register``.
"""

# ruff: noqa: F401
from pymc.backends.arviz import find_constants, find_observations
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.distributions.dist_math import betaln, check_parameters
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.distribution import _support_point as support_point_dispatch
from pymc.distributions.multivariate import ZeroSumNormalRV
from pymc.distributions.shape_utils import convert_shape
from pymc.distributions.transforms import _default_transform as default_transform_dispatch
from pymc.logprob.abstract import _logprob as logprob_dispatch
from pymc.logprob.basic import conditional_logp, transformed_conditional_logp
from pymc.logprob.transforms import CircularTransform, IntervalTransform, LogTransform, Transform
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import extract_obs_data, find_rng_nodes, reseed_rngs, rvs_in_graph
from pytensor.tensor.random.basic import LogNormalRV
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

# The name of the one input in which most of PyMC's steps lay the variables that they move.
JOINED_INPUTS = "joined_inputs"
