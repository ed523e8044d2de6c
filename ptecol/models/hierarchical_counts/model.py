"""The model of related series of counts: its factory and its results."""

from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from custom_steps import MarkovCounts
from ptecol.core.errors import ModelError
from ptecol.data.surveys import Counts
from ptecol.data.surveys.validation import TableLike
from ptecol.grid.arguments import check_grid_latents, read_population, series_covariates
from ptecol.grid.counts import SeasonsModel
from ptecol.grid.integrated import add_intensity_of_counts
from ptecol.grid.population import Population, add_population, season_curves
from ptecol.grid.sampled import add_animals
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.predictor import tied_uniforms
from ptecol.parameters.priors import POSITIVE, Priors
from ptecol.parameters.scope import Scope, open_scope
from ptecol.parameters.values import Keyword
from ptecol.trees import Centre, Hierarchy, Logistic
from ptecol.trees.base import Hyperparameter, check_positive
from ptecol.trees.covariates import group_table
from ptecol.trees.hierarchy import Spread, read_spreads

SPREADS = ("entry_spread", "exit_spread", "entry_spread_between", "exit_spread_between")


def hierarchical_counts(
    counts: Counts,
    *,
    centre: str | tuple[Centre, Centre] = "laplace",
    arrival_curve: Centre | None = None,
    departure_curve: Centre | None = None,
    shared_spread: Spread = None,
    spread: Spread | tuple[Spread, Spread] = None,
    span: float | None = None,
    covariates: TableLike | None = None,
    capture: Keyword = "series",
    priors: Priors = None,
    latents: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """When the animals of several populations come and go, and how many they are, from counts.

    The series may be sites, species or years. Each has its own size, and its own curves of entry
    and exit, which vary about shared ones: see `ptecol.trees.Hierarchy`. As in `open_counts`, the
    sizes rest largely on the priors.

    Parameters
    ----------
    counts : Counts
        Two series or more, on one time axis. Their visits may differ.
    centre : {"laplace", "normal"}, or a pair of ptecol.trees.Centre
        The curves about which the shared means lie: a shape whose location and scale are
        learnt, or your own for arrival and for departure.
    arrival_curve, departure_curve : ptecol.trees.Centre, optional
        In place of one of those curves, as from `ptecol.elicit.timing`.
    shared_spread : number or prior, optional
        The standard deviation of the shared means about the curves, on the logit scale. By
        default it is learnt, for entry and exit.
    spread : number, prior or pair, optional
        That of the series about the shared means. By default it is learnt likewise.
    span : number, optional
        See `ptecol.trees.Logistic`. Where the series were visited at different times, it is by
        default the usual time between two visits to one series.
    covariates : table, optional
        A row for each series. Each column shifts the logits of entry and of exit, and can be
        named in `capture`.
    capture : str, array or TensorVariable
        As in `open_counts`. By default each series has its own, and they are expected to be alike.
    priors : dict, optional
        As in `open_counts`, and for "typical_spread", "entry_spread", "exit_spread",
        "entry_spread_between", "exit_spread_between", "entry_coefficients" and
        "exit_coefficients".
    latents : {"integrated", "sampled"}, optional
        By default the animals are summed out. "sampled" keeps them as ``grid``, and draws the
        splits by `custom_steps.PolyaGammaStep`, as the paper does. That mixes far more slowly.
    name : str, optional
        A prefix for the variables, so that one model can hold several surveys.

    Returns
    -------
    pymc.Model
        The model that is open, or a new one.

    Examples
    --------
    >>> counts, _ = ptecol.simulate.hierarchical_counts(series=3, random_seed=1)
    >>> model = ptecol.hierarchical_counts(counts, covariates={"altitude": [20, 340, 610]})
    """
    table = series_covariates(counts)
    check_grid_latents(latents, counts.schedule)
    schedule, sampled = counts.schedule, ~np.isnan(counts.matrix)
    _check_related(counts)
    if shared_spread is not None:
        check_positive("shared_spread", shared_spread)
    table = group_table(covariates, counts.series or ()).assign(series=table["series"])
    span = _usual_gap(counts) if span is None else span

    with open_scope(name, priors) as scope:
        chosen = _curves(centre, arrival_curve, departure_curve)
        curves = season_curves(scope, schedule.positions, *chosen)
        spreads = _add_spreads(scope, [shared_spread, shared_spread, *read_spreads(spread)])
        entry, exit_ = (Logistic(curves[k], spreads[k], span) for k in range(2))
        tree = Hierarchy(entry, exit_, (spreads[2], spreads[3]), covariates)
        predictors = read_population(
            schedule, table, entry=None, survival=None, capture=capture, tree=tree
        )
        predictors["capture"] = replace(predictors["capture"], joint_prior=tied_uniforms)
        strata = find_strata(
            list(predictors.values()), table, sampled, always=["series"], catches=counts.matrix
        )
        population = add_population(scope, schedule, strata, predictors, tree, "series")
        if latents == "sampled":
            observed = add_animals(population).observe_series(counts.matrix)
        else:
            observed = _observe_summed(population, counts.matrix)
        HierarchicalCounts.finish(scope, observed, survey=counts, **population.fields())
    return scope.model


def _check_related(counts: Counts) -> None:
    if len(counts.matrix) < 2:
        raise ModelError(
            "A hierarchy needs two series or more. For one, use open_counts; for one site over "
            "several years, long_series_counts."
        )
    if counts.schedule.n_periods < 2:
        raise ModelError("A tree needs at least two periods.")
    made = ~np.isnan(counts.matrix)
    first, last = made.argmax(axis=1), made.shape[1] - 1 - made[:, ::-1].argmax(axis=1)
    order = np.argsort(first)
    reached = np.maximum.accumulate(last[order])
    if (apart := first[order][1:] > reached[:-1]).any():
        name = (counts.series or ())[order[1:][apart][0]]
        raise ModelError(
            f"Series {name} begins after the earlier ones have ended, so they cannot share a "
            "season. Put years on one time axis, as with read_counts(path, series_column='year', "
            "time_column='day_of_year'), or use long_series_counts."
        )


def _curves(centre: object, arrival: Centre | None, departure: Centre | None) -> list[str | Centre]:
    if isinstance(centre, str):
        return [centre if curve is None else curve for curve in (arrival, departure)]
    if not (isinstance(centre, tuple | list) and len(centre) == 2):
        raise ModelError(
            "centre= takes 'laplace', 'normal', or a pair of curves. For one curve, use "
            "arrival_curve= or departure_curve=."
        )
    if arrival is not None or departure is not None:
        raise ModelError(
            "Give the curves either as centre=, or as arrival_curve= and departure_curve=."
        )
    return list(centre)


def _usual_gap(counts: Counts) -> float | None:
    """Between two visits to one series, if that is well above the gap between occasions."""
    schedule = counts.schedule
    visited = (np.unique(schedule.period[~np.isnan(row)]) for row in counts.matrix)
    gaps = np.concatenate([np.diff(schedule.positions[periods]) for periods in visited])
    is_sparse = len(gaps) and np.median(gaps) > 1.5 * np.median(schedule.intervals)
    return float(np.median(gaps)) if is_sparse else None


def _add_spreads(scope: Scope, given: list[Spread]) -> list[Hyperparameter]:
    """Each of `SPREADS` as it was given, or else a prior about a typical spread that is learnt.

    Where lumps are expected and not found, smooth counts are put down to animals that stay long.
    One scale lets all the spreads be near zero at once.
    """
    spreads = dict(zip(SPREADS, given, strict=True))
    learnt = [name for name, spread in spreads.items() if spread is None]
    if not all(map(scope.has_prior, learnt)):
        typical = scope.learn("typical_spread", pm.Gamma.dist(0.5, 1), POSITIVE)
    for name in learnt:
        if scope.has_prior(name):
            spreads[name] = scope.learn(name, None, POSITIVE)
        else:  # Sampled as a multiple of the typical spread, with which it then moves.
            scope.offer(name)
            ratio = scope.random(f"{name}_ratio", pm.Gamma.dist(2, 2))
            scope.internal.append(ratio.name)
            spreads[name] = scope.deterministic(name, typical * ratio)
    return list(spreads.values())


def _observe_summed(population: Population, counts: np.ndarray) -> TensorVariable:
    """Add ``intensity``, and observe the counts with the animals summed out."""
    rates = (population.tensor(name)[:, 0] for name in ("entry", "survival", "capture"))
    entry, survival, capture = rates
    intensity = add_intensity_of_counts(population, entry, survival, capture, counts)
    name = population.scope.new_name("counts")
    return MarkovCounts(name, intensity * entry, survival, capture, observed=counts)


class HierarchicalCounts(SeasonsModel):
    family = "hierarchical_counts"
    title = "Related series of counts"
    default_draws = 2500
    default_tune = 400
    # Spreads that may be all but zero make some paths diverge at the usual step size.
    target_accept = 0.98
