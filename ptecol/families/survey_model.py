"""What the rest of ptecol may ask of any family.

A factory adds variables to a PyMC model, and attaches a `SurveyModel` that says how to analyse
their draws. That object holds plain data alone and is saved with the fit. So fitting, analysis,
plots and the report know no family by name, and need neither the model nor a pickle.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.families.discrepancy import Discrepancy
from ptecol.parameters.recorded import RecordedPredictor, RecordedPrior
from ptecol.parameters.scope import Scope

DRAWS, TUNE, TARGET_ACCEPT = 2000, 600, 0.9
# An interval for a population whose ends differ by this factor says next to nothing.
UNBOUNDED = 10
# How the names end of the settings of a tree, or of another prior.
SETTINGS = (
    "_location",
    "_scale",
    "concentration",
    "_spread",
    "_spread_between",
    "_evenness",
    "exit_hazard",
)


@dataclass(frozen=True)
class Units:
    """The units of the pointwise log-likelihood.

    Attributes
    ----------
    distinct : ndarray, shape (units,)
        For each unit, its column in `SurveyModel.log_likelihood`. Equal units share one.
    labels : list of str, optional
        By default units are animals, numbered from 1.
    """

    distinct: np.ndarray
    labels: list[str] | None = None


def is_unbounded(lower: Any, upper: Any) -> Any:
    return upper > UNBOUNDED * lower


@dataclass(frozen=True)
class Seasons:
    """The times that describe the season of each series, and the scale that they are on.

    Attributes
    ----------
    events : dict
        For each variable, without the prefix, what it is the time of.
    limits : dict
        For each, the earliest and latest times at which it is cut off: shape (series, 2).
    visits : ndarray, shape (series, 2)
        The times of the first and last visit to each series.
    origins : ndarray of dates, shape (series,), optional
        The date at time 0.
    days : float
        The days in a unit of time, if there are dates.
    yearly : bool
        Whether each series is a year, and times are days of that year.
    """

    series: list[str]
    events: dict[str, str]
    limits: dict[str, np.ndarray]
    visits: np.ndarray
    origins: np.ndarray | None
    days: float
    yearly: bool = False


@dataclass(frozen=True)
class Splits:
    """Nested periods of a year, each of which is either flat or split among its parts.

    Attributes
    ----------
    variables : dict
        For "entry" and "exit", the variable that is 1 where a period is split.
    periods : ndarray, shape (periods, 3)
        The level, first day and last day of each, all counted from 1.
    stop : float
        The prior probability that a period is flat, if the one around it is split.
    """

    variables: dict[str, str]
    periods: np.ndarray
    stop: float


@dataclass(frozen=True, kw_only=True)
class SurveyModel(ABC):
    """The part of a model that explains one survey.

    Attributes
    ----------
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
    # A size is judged to have no upper bound against its lower one, or against this if greater.
    size_floor: ClassVar[float] = 0
    # Whether its density has no modes that differ only in labels, and so a plain integral.
    has_evidence: ClassVar[bool] = False
    # Enough for each of four chains, unless the user says otherwise.
    default_draws: ClassVar[int] = DRAWS
    default_tune: ClassVar[int] = TUNE

    survey: Any
    prefix: str
    observed: list[str]
    choices: dict[str, str]
    predictors: dict[str, RecordedPredictor]
    given_priors: list[str]
    internal: list[str]
    priors: dict[str, RecordedPrior]

    @classmethod
    def finish(cls, scope: Scope, observed: Any, **fields: Any) -> Self:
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
        return described

    def check_possible(self) -> None:  # noqa: B027
        """Refuse fixed values under which the data could not have arisen."""

    @property
    def target_accept(self) -> float:
        """What NUTS needs, unless the user says otherwise."""
        return TARGET_ACCEPT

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
    def units(self) -> Units: ...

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

    def counts_of_present(self) -> dict[str, np.ndarray]:
        """Counts by occasion, to draw with abundance: by group or series, or "" for the whole."""
        return {}

    def axis_labels(self) -> dict[str, str]:
        """For variables and factors, without the prefix, where the usual label would be wrong."""
        return {}

    def wording(self) -> dict[str, tuple[str, str]]:
        """A heading and a meaning for variables, without the prefix, in the report's answer.

        They replace those of superpopulation, survival and capture, or follow them.
        """
        return {}

    def poisson_counts(self) -> dict[str, str]:
        """For each expected number, the variable that is Poisson about it, if a fit has both."""
        return {self.prefix + "intensity": self.prefix + "population"}

    def expected_grid(self, posterior: xr.Dataset) -> xr.DataArray | None:
        """The posterior mean of animals by interval of entry and of exit, if there is a grid."""
        return None

    def shares_by_series(self, posterior: xr.Dataset) -> xr.Dataset | None:
        """The expected shares that have `entered` and `left`, by draw, series and period.

        Only where a tree gives each series or group curves of its own. Draws may be thinned, and
        periods of which a series says nothing may be NaN.
        """
        return None

    def seasons(self) -> Seasons | None:
        """How to read the times of each series' season, if a fit has them."""
        return None

    def splits(self) -> Splits | None:
        """The periods that an optional tree may split, if there are any."""
        return None


def observed_names(surveys: Iterable[SurveyModel]) -> set[str]:
    """The observed variables that factories added. Any others are the user's."""
    return {name for survey in surveys for name in survey.observed}


def attached_to(model: Any) -> list[SurveyModel]:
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


def _data_of(model: Any, names: Iterable[str]) -> dict[str, Any]:
    values = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    return {name: getattr(values.get(name), "data", None) for name in names}
