"""The description of a model that is saved with its fit, and that every analysis reads.

A factory adds variables to a PyMC model, and attaches a `SurveyModel` that says how to analyse
their draws. That object holds plain data alone. So fitting, analysis, plots and the report know no
family by name, and need neither the model nor a pickle. What only some families can do is a
protocol, which a `SurveyModel` meets by having its members.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from ptecol.core.errors import ModelError
from ptecol.core.fits import as_one_chain
from ptecol.parameters.recorded import RecordedPredictor, RecordedPrior
from ptecol.parameters.scope import Scope

# For all of a survey's tests together.
CHECK_LEVEL = 0.05
DRAWS, TUNE, TARGET_ACCEPT = 2000, 600, 0.9
# With random effects, whose levels can stray to where the data say little.
CAREFUL_ACCEPT = 0.95
# More draws than any search for confounding uses.
MAX_SEARCHED = 500
# The statistics of the samplers that tune towards a rate of acceptance.
ACCEPTANCES = ("acceptance_rate", "hddp_acceptance", "mcmh_acceptance")
# An interval for a population whose ends differ by this factor says next to nothing.
UNBOUNDED = 10
# How the names end of the settings of a tree, and of those of other priors.
TREE_SETTINGS = ("_location", "_scale", "concentration", "_evenness", "exit_hazard")
SETTINGS = (*TREE_SETTINGS, "_spread", "_spread_between")


@dataclass(frozen=True)
class Units:
    """The units of the pointwise log-likelihood.

    Attributes
    ----------
    distinct : ndarray, shape (units,)
        For each unit, its column in `SurveyModel.log_likelihood`. Equal units share one.
    labels : list of str, optional
        By default units are animals, numbered from 1.

    Examples
    --------
    >>> three_animals_with_two_histories = ptecol.Units(np.array([0, 0, 1]))
    """

    distinct: np.ndarray
    labels: list[str] | None = None


@dataclass(frozen=True)
class Discrepancy:
    """A measure of misfit, for the data and for a replicate, at each of some draws.

    Attributes
    ----------
    name : str
        Of the test, in `check`.
    meaning : str
        What a failure shows, in words that can follow "no sign that".
    observed, replicated : ndarray, shape (draws,)
        Larger is worse.

    Examples
    --------
    >>> misfits = np.array([[1.0, 2.0], [3.0, 1.5]])
    >>> test = ptecol.Discrepancy("catches", "the catches vary too much", *misfits)
    """

    name: str
    meaning: str
    observed: np.ndarray
    replicated: np.ndarray
    # The p-value below which it fails.
    level: float = field(default=CHECK_LEVEL, kw_only=True)

    @property
    def fits(self) -> bool:
        return self.p_value >= self.level

    @property
    def p_value(self) -> float:
        """The share of replicates that fit worse than the data, with ties counted half."""
        ties = np.isclose(self.replicated, self.observed, rtol=1e-9, atol=1e-12)
        return float(np.where(ties, 0.5, self.replicated > self.observed).mean())


@dataclass(frozen=True, kw_only=True)
class SurveyModel(ABC):
    """The part of a model that explains one survey. Each family has a subclass.

    A subclass sets `family` and `title`, says in `unit` what one term of the log-likelihood is,
    and defines `headline`, `units`, `log_likelihood`, `observations` and `discrepancies`. Its own
    dataclass fields are saved with the fit, so they hold only text, numbers, arrays and tables.

    Attributes
    ----------
    survey : Histories, Counts or another survey
    prefix : str
        What its variables' names begin with: ``""`` or ``"name::"``.
    observed : list of str
        Its observed variables. PyMC's log-likelihood of those is not by unit.
    choices : dict
        How each keyword was set, in words for the reader. No logic may rest on them.
    predictors : dict
        The `RecordedPredictor` of each parameter keyword, and of "tree" if there is one.
    given_priors : list of str
        The keys of the user's priors.
    internal : list of str
        Variables that only the sampler cares about.
    priors : dict
        The `RecordedPrior` of each variable that has one.
    """

    family: ClassVar[str]
    title: ClassVar[str]
    # Fits can be compared only if their units mean the same.
    unit: ClassVar[str]
    # The prior decides a superpopulation when its influence, from 0 to 1, is above this.
    prior_threshold: ClassVar[float] = 0.5
    # A sentence of the family's own, for the warning that it does.
    prior_advice: ClassVar[str] = ""
    # The variables of which one value stands for every group and time, when fits are averaged.
    rate_names: ClassVar[tuple[str, ...]] = ("survival", "capture")
    # Those whose cells a formula or a tree can give one value. They share a row of the summary.
    tied_names: ClassVar[tuple[str, ...]] = ("survival", "capture")
    # Whether its density has no modes that differ only in labels, and so a plain integral.
    has_evidence: ClassVar[bool] = False
    # Enough for each of four chains, unless the user says otherwise.
    default_draws: ClassVar[int] = DRAWS
    default_tune: ClassVar[int] = TUNE

    survey: Any  # Each subclass knows its own kind.
    prefix: str
    observed: list[str]
    choices: dict[str, str]
    predictors: dict[str, RecordedPredictor]
    given_priors: list[str]
    internal: list[str]
    priors: dict[str, RecordedPrior]

    @classmethod
    def finish(cls, scope: Scope, observed: TensorVariable, **fields: Any) -> Self:
        """Describe a factory's work, given `survey` and the family's own fields, and check it.

        The description travels with `observed`, which PyMC copies along with the model.
        """
        if any(each.prefix == scope.prefix for each in attached_to(scope.model)):
            raise ModelError(
                "The model already has a survey of that name. Give each its own name=, which "
                "prefixes its variables."
            )
        described = cls(
            prefix=scope.prefix,
            observed=scope.observed(),
            choices=scope.choices,
            predictors=scope.predictors,
            given_priors=scope.given_priors,
            internal=scope.internal,
            priors=scope.recorded,
            **fields,
        )
        described.check_possible()
        observed.tag.survey_model = described
        observed.tag.survey_data = _data_of(scope.model, described.observed)
        observed.tag.survey_deterministics = [each.name for each in scope.model.deterministics]
        return described

    @classmethod
    def restore(cls, fields: dict[str, Any]) -> "SurveyModel":
        """From a saved fit. A family with several classes of results chooses among them here."""
        return cls(**fields)

    def within(self, model: pm.Model) -> Self:
        """Itself as it is in the finished model, where the user may have taken some names."""
        return self

    def check_possible(self) -> None:  # noqa: B027
        """Refuse fixed values under which the data could not have arisen."""

    @property
    def target_accept(self) -> float:
        """What NUTS needs, unless the user says otherwise."""
        has_effects = any(term.labels for x in self.predictors.values() for term in x.random_terms)
        return CAREFUL_ACCEPT if has_effects else TARGET_ACCEPT

    def derived_names(self) -> list[str]:
        """The names that `derive` may add, which nothing else in the model may have."""
        return []

    def needed_names(self) -> list[str]:
        """Variables that `pymc.do` and `pymc.observe` must leave as they are."""
        return []

    def derive(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """Draws of what was summed out, one for each draw of the parameters."""
        return xr.Dataset()

    @abstractmethod
    def headline(self) -> list[str]:
        """The variables that a summary leads with, in order, whether or not a fit has them."""

    def details(self) -> list[str]:
        """The variables that a summary leaves out unless asked."""
        return self.internal

    @abstractmethod
    def units(self) -> Units:
        """The terms of the pointwise log-likelihood."""

    def n_units(self) -> int:
        """Worth overriding where listing the units is costly."""
        return len(self.units().distinct)

    @abstractmethod
    def log_likelihood(self, posterior: xr.Dataset, columns: slice) -> np.ndarray:
        """Shape (draws, distinct units in `columns`), with latents summed out."""

    @abstractmethod
    def observations(self) -> list[np.ndarray]:
        """The arrays on which two fits must agree to be fits to the same data."""

    @abstractmethod
    def discrepancies(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[Discrepancy]:
        """Posterior predictive checks."""

    def advice(self) -> dict[str, str]:
        """For each test of `discrepancies`: the likely cause of failure, and the call to try."""
        return {}

    def why_untestable(self) -> str:
        """The reason, if other surveys cannot be simulated from this model."""
        return ""

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """For each variable, which of its values the data cannot separate from others."""
        return {}

    def without_random_effects(self, posterior: xr.Dataset) -> xr.Dataset:
        """Enough draws to search for confounding, with random terms and smooths held at zero.

        Their prior pulls them together, so each level borrows from the rest and none is free.
        """
        if not any(each.random_terms for each in self.predictors.values()):
            return posterior
        draws = as_one_chain(posterior, MAX_SEARCHED).transpose("chain", "draw", ...)
        for predictor in self.predictors.values():
            draws = draws.assign(predictor.without_effects(self.prefix, draws))
        return draws

    def findings(self, posterior: xr.Dataset) -> list[str]:
        """The family's own reasons not to trust a fit."""
        return []

    def notes(self) -> dict[str, str]:
        """Remarks on whole variables, for the summary."""
        return {}

    def nuisances(self) -> list[str]:
        """Variables that only shape another prior, so that keeping their own is no fault."""
        return [name for name in self.priors if name.endswith(SETTINGS)]

    def describe_data(self) -> str:
        """All the data that it explains, in words that can follow "from"."""
        return str(self.survey)

    def axis_labels(self) -> dict[str, str]:
        """For variables and factors, without the prefix, where the usual label would be wrong."""
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        """A heading and a meaning for variables, without the prefix, in the report's answer.

        They replace those of superpopulation, survival and capture, or follow them.
        """
        return {}


@runtime_checkable
class HasSize(Protocol):
    """A `SurveyModel` that estimates a ``superpopulation``."""

    # A size is judged to have no upper bound against its lower one, or against this if greater.
    size_floor: ClassVar[float]

    def poisson_counts(self) -> dict[str, str]:
        """For each expected number, the variable that is Poisson about it, if a fit has both."""


@runtime_checkable
class HasHiddenClasses(Protocol):
    """One whose animals fall into classes, so that ``<class_name>_<x>`` is ``x`` for each."""

    class_name: ClassVar[str]


@runtime_checkable
class HasPooledPriors(Protocol):
    """One in which many values share a prior, recorded as ``<rate>_of_<them>``."""

    def pooled_scores(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        """By the name of the recorded prior, one normal score for them all: shape (draws, 1)."""


@runtime_checkable
class HasIndicators(Protocol):
    """One with variables of 0 or 1, on whose probabilities the chains must agree."""

    def indicators(self) -> list[str]: ...


@runtime_checkable
class HasCells(Protocol):
    """One that can say where each value of a rate applies, so that fits can be averaged."""

    def cell_layout(self, variable: str) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Which value applies by stratum, cohort and time, or −1; and each history's stratum."""


def join_discrepancies(pieces: Iterable[Sequence[Discrepancy]]) -> list[Discrepancy]:
    """The tests over all draws, from those over each chunk of draws."""
    return [
        replace(
            parts[0],
            observed=np.concatenate([part.observed for part in parts]),
            replicated=np.concatenate([part.replicated for part in parts]),
        )
        for parts in zip(*pieces, strict=True)
    ]


def is_unbounded(lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Whether each interval for a population is too wide to have a useful upper end."""
    return np.greater(upper, np.multiply(UNBOUNDED, lower))


def size_floor(survey: SurveyModel) -> float:
    return survey.size_floor if isinstance(survey, HasSize) else 0


def poisson_counts(survey: SurveyModel) -> dict[str, str]:
    return survey.poisson_counts() if isinstance(survey, HasSize) else {}


def by_class(survey: SurveyModel, name: str) -> list[str]:
    """The variable that gives a quantity for each hidden class, if there are such."""
    return [f"{survey.class_name}_{name}"] if isinstance(survey, HasHiddenClasses) else []


def with_parts(survey: SurveyModel, name: str) -> list[str]:
    """A quantity's variables, without the prefix: in all, by group and by hidden class."""
    return [name, f"group_{name}", *by_class(survey, name)]


def needed_deterministics(model: pm.Model) -> set[str]:
    """Those that results may rest on: all that the model had once its last factory had run."""
    return {
        name for rv in model.observed_RVs for name in getattr(rv.tag, "survey_deterministics", [])
    }


def observed_names(surveys: Iterable[SurveyModel]) -> set[str]:
    """The observed variables that factories added. Any others are the user's."""
    return {name for survey in surveys for name in survey.observed}


def attached_to(model: pm.Model) -> list[SurveyModel]:
    """The surveys in a PyMC model, in the order in which they were added."""
    if not hasattr(model, "observed_RVs"):
        raise ModelError(
            f"Expected a PyMC model, such as ptecol.cjs(histories), but got {type(model).__name__}."
        )
    # PyMC 5.28's sample_posterior_predictive leaves each observed variable in the list twice.
    observed = model.observed_RVs
    for k in reversed(range(len(observed))):
        if observed[k] in observed[:k]:
            del observed[k]
    carriers = [rv for rv in observed if hasattr(rv.tag, "survey_model")]
    for built in (rv.tag.survey_data for rv in carriers):
        for name, values in _data_of(model, built).items():
            if not np.array_equal(values, built[name]):
                raise ModelError(
                    f"The data of {name!r} were replaced after the model was built, so its results "
                    "would describe the old ones. Call the factory on the new survey."
                )
    return [rv.tag.survey_model for rv in carriers]


def _data_of(model: pm.Model, names: Iterable[str]) -> dict[str, ArrayLike]:
    values = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    return {name: getattr(values.get(name), "data", ()) for name in names}
