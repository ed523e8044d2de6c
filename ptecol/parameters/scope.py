"""One survey's share of a PyMC model: its names, dimensions and priors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor import TensorVariable

from custom_steps.core.tensors import show_shape, without_static_shape
from ptecol.core.errors import ModelError
from ptecol.parameters.priors import (
    Priors,
    bounds,
    check_in_model,
    check_prior,
    describe_prior,
    quantiles,
)
from ptecol.parameters.recorded import RecordedPredictor, RecordedPrior

Dims = tuple[str, ...]


class Scope:
    """Adds variables to a model under a prefix, with the user's priors in place of defaults.

    Attributes
    ----------
    choices, predictors, internal, recorded
        Gathered for the `SurveyModel`.
    """

    def __init__(self, model: pm.Model, name: str | None, priors: Priors) -> None:
        if name is not None and not (isinstance(name, str) and name and not {"/", ":"} & set(name)):
            raise ModelError(f"name must be text without '/' or ':', not {name!r}.")
        if priors is not None and not isinstance(priors, Mapping):
            raise ModelError("priors must be a dict, such as {'capture': pm.Beta.dist(2, 8)}.")
        self.model = model
        self.prefix = "".join(f"{part}::" for part in (model.prefix, name) if part)
        self.choices: dict[str, str] = {}
        self.predictors: dict[str, RecordedPredictor] = {}
        self.internal: list[str] = []
        self.recorded: dict[str, RecordedPrior] = {}
        self._priors = dict(priors or {})
        self._offered: list[str] = []
        self._observed_before = len(model.observed_RVs)
        self._free_before = len(model.free_RVs)

    def new_name(self, name: str) -> str:
        """The full name for a variable, which must still be free."""
        full = self.prefix + name
        if full in self.model.named_vars or full in self.model.coords:
            raise ModelError(
                f"The model already has something named {full!r}. Rename yours, or give "
                "the survey its own name=, which prefixes its variables."
            )
        return full

    def dimension(self, values: ArrayLike, *names: str) -> str:
        """Add a dimension under the first of `names` that is free or has these coordinates."""
        values = np.asarray(values)
        wanted = [name.replace("/", "_") for name in names]
        for name in (*wanted[:1], *(self.prefix + name for name in wanted)):
            if name in self.model.named_vars or name in ("chain", "draw"):
                continue
            if name not in self.model.coords:
                self.model.add_coord(name, values if values.dtype.kind == "M" else values.tolist())
                return name
            if np.array_equal(np.asarray(self.model.coords[name]), values):
                return name
        raise ModelError(
            f"The model already uses the name {wanted[0]!r} differently. Give this survey a "
            "name=, which prefixes its variables and dimensions."
        )

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple(len(self.model.coords[dim]) for dim in dims)

    def has_prior(self, key: str) -> bool:
        return key in self._priors

    @property
    def given_priors(self) -> list[str]:
        """The keys of the user's priors."""
        return list(self._priors)

    def record_tree(self, text: str, by_age: bool = False) -> None:
        """Note that a tree stands for entry and exit, and whether it is replicated by age."""
        self.choices["tree"] = text
        self.predictors["tree"] = RecordedPredictor("tree", variables=["age"] * by_age)

    def given(self, key: str) -> TensorVariable:
        """The user's prior, not yet checked."""
        return self._priors[key]

    def offer(self, key: str) -> None:
        """Count `key` among the priors that the model takes."""
        self._offered.append(key)

    def prior(
        self,
        key: str,
        default: TensorVariable,
        dims: Dims = (),
        support: Sequence[float] = (-np.inf, np.inf),
    ) -> TensorVariable:
        """The user's prior under `key`, or else `default`, in the shape of `dims`."""
        self.offer(key)
        shape, prior = self.shape(dims), self._priors.get(key, default)
        if key in self._priors:
            check_prior(key, prior, self.model, shape, support)
            self.choices[f"prior on {key}"] = describe_prior(prior)
        return change_dist_size(prior, shape[: len(shape) - prior.owner.op.ndim_supp])

    def default_prior(
        self, key: str, default: TensorVariable, support: Sequence[float]
    ) -> TensorVariable:
        """`prior` for a tree's setting, marked if it is the default."""
        prior = self.prior(key, default, support=support)
        prior.tag.is_default = not self.has_prior(key)
        return prior

    def watch(
        self, name: str, prior: TensorVariable, support: Sequence[float], *, default: bool = False
    ) -> None:
        """Remember a variable's prior, to draw it and to tell whether it decided the answer."""
        self.recorded[self.prefix + name] = RecordedPrior(
            quantiles(prior), np.array(support, float), bounds(prior, support), default
        )

    def learn(
        self,
        name: str,
        default: TensorVariable,
        support: Sequence[float],
        dims: Dims = (),
        *,
        key: str | None = None,
        **options: object,
    ) -> TensorVariable:
        """Add a variable, and watch it. Users give its prior under `key`, by default its name."""
        prior = self.prior(key or name, default, dims, support)
        self.watch(name, prior, support, default=not self.has_prior(key or name))
        return self.random(name, prior, dims, **options)

    def adopt(self, name: str, value: TensorVariable, dims: Callable[[], Dims]) -> TensorVariable:
        """The user's variable, under the name that the posterior is to have."""
        check_in_model(name, value, self.model)
        known = self.model.named_vars.get(self.prefix + name)
        is_named = known is not None and without_static_shape(known) is without_static_shape(value)
        return known if is_named else self.deterministic(name, value, dims())

    def random(
        self, name: str, prior: TensorVariable, dims: Dims = (), **options: object
    ) -> TensorVariable:
        return self.model.register_rv(prior, self.new_name(name), dims=dims or None, **options)

    def deterministic(self, name: str, value: TensorVariable, dims: Dims = ()) -> TensorVariable:
        return pm.Deterministic(self.new_name(name), value, model=self.model, dims=dims or None)

    def free(self) -> list[TensorVariable]:
        """The free variables added so far."""
        return self.model.free_RVs[self._free_before :]

    def observed(self) -> list[str]:
        """The observed variables added so far."""
        return [variable.name for variable in self.model.observed_RVs[self._observed_before :]]

    def check_priors_used(self) -> None:
        unused = [key for key in self._priors if key not in self._offered]
        if unused:
            raise ModelError(
                f"This model has no use for a prior on {unused[0]!r}. With these keywords it "
                f"takes priors on: {', '.join(self._offered) or 'nothing'}."
            )


@contextmanager
def open_scope(name: str | None, priors: Priors) -> Iterator[Scope]:
    """Begin a factory's work: join the model that is open, or start one.

    Parameters
    ----------
    name : str or None
        A prefix for the variables, so that one model can hold several surveys.
    priors : dict or None
        The user's priors, which take the place of defaults. One that goes unused is an error.

    Yields
    ------
    Scope
        Its `learn`, `random` and `deterministic` add variables to its `model`.

    Examples
    --------
    >>> with ptecol.open_scope("ringed", None) as scope:
    ...     scope.learn("capture", pm.Beta.dist(1, 1), (0, 1)).name
    'ringed::capture'
    """
    model = pm.Model.get_context(error_if_none=False)
    with pm.Model() if model is None else model as model:
        scope, before = Scope(model, name, priors), set(model.named_vars)
        yield scope
        scope.check_priors_used()
        for added in model.named_vars.keys() - before:
            show_shape(model.named_vars[added])
