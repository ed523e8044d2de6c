"""Finite mixtures whose animals have covariates, a trap response or effects of their own.

The component is then one more covariate that is missing for every animal, and NUTS samples the
model with it summed out.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ptecol.core.errors import ModelError
from ptecol.core.fits import as_one_chain, chunks
from ptecol.data.surveys import Histories
from ptecol.families.survey_model import MAX_SEARCHED, SurveyModel
from ptecol.grid.histories import RECAPTURE_ADVICE
from ptecol.grid.individuals import IndividualResults, observe_individuals
from ptecol.grid.population import Population
from ptecol.grid.results import present_from
from ptecol.individuals.covariates import FactorModel
from ptecol.individuals.gaps import factor_model
from ptecol.individuals.layout import Layout
from ptecol.mixtures.building import MixtureBuilder, mixture_covariates, uniform_order
from ptecol.mixtures.results import AXES, MixtureModel, free_values, spread_flags
from ptecol.mixtures.simulate import Labels
from ptecol.parameters.entry import add_entry
from ptecol.parameters.occasions import read_predictor
from ptecol.parameters.parameter import Built
from ptecol.parameters.places import Places, entry_axis
from ptecol.parameters.predictor import Predictor, add_coefficients
from ptecol.parameters.recorded import MULTINOMIAL, Levels
from ptecol.parameters.scope import Scope


def read_membership(value: str | None, histories: Histories, labels: Labels) -> list[Predictor]:
    """Its predictor, or none if all animals have the same chances."""
    if value is None or value == "constant":
        return []
    if not isinstance(value, str) or len(labels) < 2:
        raise ModelError(
            "membership takes a formula in the animals' covariates, such as '~ sex', and needs at "
            "least two components. For the shares themselves, give a prior on 'shares'."
        )
    covariates = mixture_covariates(histories).drop(columns="component")
    axis = replace(entry_axis(histories.schedule), name="membership")
    text = value if value.lstrip().startswith("~") else f"~ {value}"
    predictor = read_predictor(text, axis, covariates, ())
    assert predictor.formula is not None
    if predictor.formula.has_random_terms or set(predictor.variables) - set(histories.covariates):
        raise ModelError(
            f"{predictor.formula} can have only plain terms in the animals' covariates, since an "
            "animal keeps its component. For a curve, use poly(x, 2)."
        )
    return [replace(predictor, is_additive=True)] if predictor.variables else []


def mixture_builder(
    scope: Scope, histories: Histories, labels: Labels, predictors: Sequence[Predictor]
) -> MixtureBuilder:
    """The faster one, unless some predictor tells the animals of a component apart."""
    of_animals = {x.name: x for x in predictors if _is_of_animals(x, histories)}
    if not of_animals:
        return MixtureBuilder(scope, histories, labels)
    layout = Layout.of(histories, of_animals, has_entry=True, components=labels)
    return IndividualMixtureBuilder(scope, layout, labels)


def _is_of_animals(predictor: Predictor, histories: Histories) -> bool:
    covariates = mixture_covariates(histories).columns.drop("component")
    return (
        predictor.varies_by_animal
        or predictor.by_cohort
        or covariates.isin(predictor.variables).any()
    )


class IndividualMixtureBuilder(MixtureBuilder):
    """What the `layout` has no predictor for is added by component, as in any mixture."""

    def __init__(self, scope: Scope, layout: Layout, labels: Labels) -> None:
        super().__init__(scope, layout.histories, labels)
        self.layout, self.built = layout, dict[str, Built]()

    def add_rate(self, predictor: Predictor, *, ordered: bool = False) -> None:
        if predictor.name not in self.layout.predictors:
            super().add_rate(predictor, ordered=ordered)
            return
        if predictor.name == "capture" and predictor.by_cohort:
            raise ModelError(
                f"capture={predictor.text!r} depends on when an animal entered, which is not "
                "observed."
            )
        prior = uniform_order(len(self.labels)) if ordered else None
        self.built[predictor.name] = self.layout.add_rate(self.scope, predictor.name, prior)

    def add_entry(self, predictor: Predictor, entry_prior: str, *, ordered: bool = False) -> None:
        """Entry by time has the prior of `jolly_seber`, in a form that suits NUTS."""
        is_of_animals = "entry" in self.layout.predictors
        if is_of_animals and (predictor.formula is not None or predictor.is_additive):
            raise ModelError(
                f"entry={predictor.text!r} is not understood. For a covariate of the animals, use "
                "words, as in 'sex*time'."
            )
        if is_of_animals or "time" in predictor.factors:
            self.built["entry"] = add_entry(self.scope, predictor, self.layout.strata)
        else:
            super().add_entry(predictor, entry_prior, ordered=ordered)

    def add_sizes(self, pool: int | None, entry_prior: str, entry_differs: bool) -> None:
        """The sizes come last, since they are sampled as the numbers expected to be seen."""
        if pool is not None or entry_prior != "learnt":
            raise ModelError(
                "With covariates of the animals, a trap response or (1|animal), leave out pool= "
                "and entry_prior=. For another prior on entry, give "
                "priors={'entry': pm.Dirichlet.dist(…)}."
            )

    def finish(self, results: type[SurveyModel], latents: str | None, **fields: object) -> None:
        scope, layout, schedule = self.scope, self.layout, self.histories.schedule
        if latents == "sampled":
            raise ModelError("This model has its components summed out. Leave out latents=.")
        if fields.get("sorted_by") and "membership" in layout.predictors:
            raise ModelError(
                "membership= needs components that can be told apart. Give capture or survival one "
                "level for each, as in capture='~ component + sex'."
            )
        component = layout.codes[:, -1]
        for name, parameter in self.parameters.items():
            index, power = parameter.index[component], parameter.power
            if name in AXES:
                axis = AXES[name](schedule)
                index, power = np.full((len(component), 1, len(axis.power)), -1), axis.power
                index[..., axis.slots] = parameter.index[component]
            self.built[name] = (
                replace(parameter, index=index, power=power),
                parameter.tensor(scope.model),
            )
        individuals = layout.finish(scope, self._add_membership(component))
        population = Population(
            scope, schedule, {}, None, None, self.dims, 0 * component, has_one_total=True
        )
        assert issubclass(results, MixtureModel)
        results.of_individuals().finish(
            scope,
            observe_individuals(scope, layout, individuals, self.built, population),
            survey=self.histories,
            parameters={name: parameter for name, (parameter, _) in self.built.items()},
            dims=self.dims,
            labels=self.labels,
            pool=None,
            stratum_of_row=layout.stratum_of_row,
            individuals=individuals,
            component_of_stratum=component,
            **fields,
        )

    def _add_membership(self, component: np.ndarray) -> FactorModel | None:
        """A multinomial logit against the first component. `shares` are an average animal's."""
        scope, layout, labels = self.scope, self.layout, self.labels
        if len(labels) == 1:
            return None
        shares, predictor = self._add_shares("shares"), layout.predictors.get("membership")
        if predictor is None:
            return factor_model(
                "component",
                component,
                len(labels),
                shares.name,
                np.zeros((len(component), 0)),
                None,
            )
        places = Places(
            pd.DataFrame({x: layout.strata.column(x) for x in predictor.variables}),
            predictor.variables,
        )
        places.weights = np.asarray(layout.strata_of("membership").animals)
        cells, regression = predictor.regression(places)
        predictor.record(scope)
        predictor.record_covariates(scope, cells, regression)
        table = Places.of_levels("component", labels).table
        predictor.record_levels(scope, Levels(shares.name, table, np.ones(len(labels))))
        scope.predictors["membership"] = replace(scope.predictors["membership"], link=MULTINOMIAL)
        terms = [
            f"{term}, component {label}" if len(labels) > 2 else term
            for term in regression.matrix
            for label in labels[1:]
        ]
        dims, to_raw = (
            (scope.dimension(terms, "membership_term"),),
            np.kron(regression.to_raw, np.eye(len(labels) - 1)),
        )
        add_coefficients(scope, "membership", dims, pm.Logistic.dist(0, 1), to_raw, to_raw)
        design = regression.design.at(
            pd.DataFrame({x: layout.column(x) for x in predictor.variables})
        )
        slopes = f"{scope.prefix}membership_coefficients"
        return factor_model("component", component, len(labels), shares.name, design, slopes)


@dataclass(frozen=True, kw_only=True)
class IndividualMixtureModel(IndividualResults, MixtureModel):
    """Its strata are each of one component, which `component_of_stratum` counts from 0."""

    component_of_stratum: np.ndarray

    def differs_by_component(self, name: str) -> bool:
        """The component varies fastest among the strata."""
        index = self.parameters[name].index[: len(self.labels)]
        return bool((index != index[0]).any())

    def rate_draws(self, name: str, posterior: xr.Dataset) -> np.ndarray:
        """The mean over each component's strata, for an animal never caught."""
        parameter, members = (
            self.parameters[name],
            np.eye(len(self.labels))[:, self.component_of_stratum],
        )
        parameter = replace(
            parameter, index=parameter.index[: members.shape[1], :1], power=np.ones(1)
        )
        slots = AXES[name](self.survey.schedule).slots
        tables = (
            parameter.spread(parameter.values(x))[:, :, 0, slots]
            for x in chunks(posterior, parameter.index.size)
        )
        return np.concatenate([members @ x / members.sum(axis=1, keepdims=True) for x in tables])

    def shares_by_history(self, posterior: xr.Dataset) -> Iterator[np.ndarray]:
        return (x[None] for x in self.option_shares(posterior, self.component_of_stratum))

    def draw_lives(self, posterior: xr.Dataset, rng: np.random.Generator) -> list[np.ndarray]:
        drawn, starts = (
            self.drawn_spans(posterior, self.component_of_stratum, rng),
            self.survey.schedule.starts,
        )
        first, last = np.concatenate([[x.sum(axis=3), x.sum(axis=2)] for _, x in drawn], axis=1)
        return [
            first[..., starts],
            np.add.reduceat(last, starts, axis=2),
            present_from(first, last),
        ]

    def details(self) -> list[str]:
        return [*super().details(), self.prefix + "entry_evenness"]

    def advice(self) -> dict[str, str]:
        return RECAPTURE_ADVICE | {"new catches": super().advice()["new catches"]}

    def confounded(self, posterior: xr.Dataset) -> dict[str, np.ndarray]:
        draws = as_one_chain(self.without_random_effects(posterior), MAX_SEARCHED)
        for name, rate in ((x, self.parameters[x]) for x in ("survival", "capture")):
            if f"{self.prefix}{name}_time_effect" in draws and rate.variable in draws:
                own, held = draws[rate.variable], free_values(name, rate, draws, self.prefix)
                draws = draws.assign({rate.variable: own.copy(data=held.reshape(own.shape))})
        flags = self.confounded_rates(draws)
        return {
            self.prefix + name: x
            for name, x in spread_flags(self, self.growth_flags(flags)).items()
        }

    def notes(self) -> dict[str, str]:
        return super().notes() | self.heterogeneity_notes()

    def findings(self, posterior: xr.Dataset) -> list[str]:
        return super().findings(posterior) + self.heterogeneity_findings(posterior)
