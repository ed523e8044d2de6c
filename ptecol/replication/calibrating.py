"""`ptecol.calibrate`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import pymc as pm

from ptecol.analysis.calibration import Calibration, as_calibration, doubts
from ptecol.core.compat import Fit
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.files import PathLike
from ptecol.replication.prior_predictive import PriorPredictive
from ptecol.replication.ranks import Ranker
from ptecol.replication.replicate import Scenario
from ptecol.replication.runner import Runner
from ptecol.replication.sampler import Sampler, name_of

NAME = "calibration"


def calibrate(
    model: Any,
    simulate: Callable[..., tuple[Any, Mapping[str, Any]]] | None = None,
    *,
    replicates: int = 200,
    var_names: Sequence[str] | None = None,
    quantities: Mapping[str, Callable[..., Any]] | None = None,
    ranked_among: int = 100,
    level: float = 0.05,
    sampler: Callable[..., Fit] | None = None,
    measure: Callable[..., Mapping[str, Any]] | None = None,
    random_seed: Any = None,
    folder: PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progressbar: bool = True,
    **fit_keywords: Any,
) -> Calibration:
    """Test a model and its sampler by simulation-based calibration.

    Each replicate draws true values from the prior, and data given those. If the posterior is
    right, the rank of a true value among its draws is uniform.

    Parameters
    ----------
    model : pymc.Model, or function
        A model of your own, whose prior predictive then gives the data. Or a factory, which takes
        the data of `simulate` and returns a model.
    simulate : function, optional
        As in `study`. It must draw its true values from the priors that the factory has.
    replicates : int
    var_names : list of str, optional
        By default, every variable that is both in the truth and in the posterior.
    quantities : dict, optional
        More to rank, by name: ``function(values, data)`` gives a number, or an array of them, for
        each draw. `values` has each true variable as an array, with the draws along its first
        axis. "log_likelihood" is added, unless it is here.
    ranked_among : int
        The draws, evenly spaced, among which a true value is ranked. They should be nearly
        independent.
    level : float
        The chance, at most, that a right sampler fails on any of the quantities.
    sampler : function, optional
        ``sampler(model, random_seed=)`` returns the draws, in place of `fit`.
    measure, random_seed, folder, executor, workers, progressbar, **fit_keywords
        As in `study`.

    Warns
    -----
    FitWarning
        If the test fails, fits failed, or the draws are too correlated for the ranks to be trusted.
    """
    runner = Runner(
        replicates=replicates,
        folder=folder,
        executor=executor,
        workers=workers,
        progressbar=progressbar,
        refits=True,
    )
    if not (
        isinstance(model, pm.Model) if simulate is None else callable(model) and callable(simulate)
    ):
        raise ModelError("calibrate takes a PyMC model alone, or a factory and a simulator.")
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"level must lie between 0 and 1, not {level!r}.")
    if not (isinstance(ranked_among, Integral) and ranked_among > 0):
        raise ModelError(f"ranked_among must be a whole number of draws, not {ranked_among!r}.")
    if sampler and fit_keywords:
        raise ModelError(f"Give {next(iter(fit_keywords))}= to your sampler yourself.")
    if simulate is None:
        own = PriorPredictive.of(model)
        model, simulate = own.observing, own.draw
    names = [var_names] if isinstance(var_names, str) else var_names and list(var_names)
    seed, quantities = runner.whole_seed(random_seed), dict(quantities or {})
    scenario = Scenario(
        name=NAME,
        source=simulate,
        models={NAME: model},
        seed=seed,
        sampler=sampler or Sampler(fit_keywords),
        judge=Ranker(names, quantities, ranked_among),
        measure=measure,
    )
    manifest = {"kind": NAME, "random_seed": seed, "var_names": names, "among": int(ranked_among)}
    manifest |= {"quantities": list(quantities), "measure": name_of(measure)}
    manifest |= {
        "sampler": name_of(sampler),
        "settings": {k: str(x) for k, x in fit_keywords.items()},
    }
    outcome = runner.run({NAME: scenario}, manifest)
    fits = {k: record["models"][NAME] for (_, k), record in outcome.records.items()}
    result = as_calibration(fits, level=float(level), random_seed=seed, stopped=outcome.stopped)
    left_out = dict.fromkeys(each for fit in fits.values() for each in fit.get("unmatched", []))
    warned = [fit["findings"][0] for fit in fits.values() if fit.get("findings")]
    told = [f"{len(warned)} of the replicates gave a warning, such as: {x}" for x in warned[:1]]
    for message in (*left_out, *told, *doubts(result, ranked_among)):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
