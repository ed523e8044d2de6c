"""Simulation studies: fit models to many simulated surveys, and compare with the truth."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ptecol.analysis.diagnostics import findings, has_converged
from ptecol.analysis.goodness import passes_checks
from ptecol.analysis.names import row_labels
from ptecol.analysis.studies import ESTIMATES, Study, as_study
from ptecol.analysis.summaries import summary, with_repeats
from ptecol.core.arguments import levels
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.files import PathLike
from ptecol.core.fits import groups_of
from ptecol.replication.executors import ExecutorLike
from ptecol.replication.replicate import (
    DefaultFit,
    Factory,
    Measure,
    Record,
    Scenario,
    Seed,
    Simulator,
    Trial,
    name_of,
    true_values,
)
from ptecol.replication.runner import Outcome, Runner
from ptecol.storage.records import survey_models

T = TypeVar("T")


def study(
    scenarios: Mapping[str, object] | Simulator,
    models: Mapping[str, Factory] | Factory,
    *,
    replicates: int = 100,
    var_names: Sequence[str] | None = None,
    prob: float = 0.95,
    ic: str | None = "waic",
    measure: Measure | None = None,
    random_seed: Seed = None,
    folder: PathLike | None = None,
    keep_fits: bool | None = None,
    executor: ExecutorLike = None,
    workers: int | None = None,
    progressbar: bool = True,
    **fit_keywords: object,
) -> Study:
    """Fit each model to each replicate of each scenario, and set the answers beside the truth.

    The results depend on the seed and the names, and not on the executor or the order. Ctrl-C
    returns the replicates that have ended.

    Parameters
    ----------
    scenarios : dict, or one simulator
        By name. A simulator takes `random_seed=`, and returns data and a dict of true values, as
        those of `ptecol.simulate` do. It is given `replicate=` too, if it has that parameter.
        Anything else is a data set, and is fitted once.
    models : dict, or one factory
        By name. Each takes the data, or the items of a tuple of data, and returns a PyMC model.
    replicates : int
        Of each simulator.
    var_names : list of str, optional
        By default those of `summary`.
    prob : float
        The probability inside the intervals.
    ic : {"waic", "loo", None}
        What says which model won.
    measure : function, optional
        ``measure(idata, data, truth)`` returns a dict of numbers, for more columns of `fits`.
    random_seed : int or numpy.random.Generator, optional
    folder : str or path, optional
        Each replicate is saved here as it ends. The same call then goes on from where it stopped,
        and may ask for more replicates or scenarios.
    keep_fits : bool, optional
        Whether whole fits are saved in the folder. By default those of data sets are.
    executor : str, distributed.Client or concurrent.futures.Executor, optional
        A string is the address of a Dask scheduler. By default, local processes.
    workers : int, optional
        How many local processes: by default one for each core. 0 runs all in this process.
    progressbar : bool
    **fit_keywords
        For `fit`, such as `draws` and `chains`.

    Returns
    -------
    Study

    Warns
    -----
    FitWarning
        If fits failed or did not converge, or a true value or a winner could not be found.

    Examples
    --------
    >>> result = ptecol.study(ptecol.simulate.cjs, ptecol.cjs, replicates=3, workers=0)
    >>> bias_and_coverage = result.table
    """
    runner = Runner(
        replicates=replicates,
        folder=folder,
        executor=executor,
        workers=workers,
        progressbar=progressbar,
    )
    sources: dict[str, object] = _by_name(scenarios, "scenarios")
    models = _by_name(models, "models")
    _check(models, ic, measure, bool(keep_fits) and folder is None)
    levels(prob)
    names = [var_names] if isinstance(var_names, str) else var_names and list(var_names)
    seed, sampler = runner.integer_seed(random_seed), DefaultFit(fit_keywords)
    runs = {
        name: Scenario(
            name=name,
            source=source,
            models=models,
            seed=seed,
            sampler=sampler,
            judge=partial(_estimate, var_names=names, prob=prob),
            measure=measure,
            ic=ic,
            keeps_fits=bool(folder) and (not callable(source) if keep_fits is None else keep_fits),
        )
        for name, source in sources.items()
    }
    manifest = {"kind": "study", "random_seed": seed, "models": sorted(models), "ic": ic}
    manifest |= {"var_names": names, "prob": prob, "measure": name_of(measure)}
    manifest |= {"keep_fits": keep_fits, "settings": {k: str(x) for k, x in fit_keywords.items()}}
    outcome = runner.run(runs, manifest)
    result = as_study(outcome.records, folder, prob=prob, random_seed=seed, stopped=outcome.stopped)
    for message in _study_warnings(outcome, result):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def _by_name(given: Mapping[str, T] | T, keyword: str) -> dict[str, T]:
    if callable(given) and not isinstance(given, Mapping):
        return {str(name_of(given)): given}
    if not isinstance(given, Mapping) or not given:
        raise ModelError(f"{keyword} must be a dict by name, or one function.")
    named = {str(name): value for name, value in given.items()}
    if len(named) < len(given):
        raise ModelError(f"Two {keyword} have names that are the same as text.")
    return named


def _check(models: Mapping[str, object], ic: object, measure: object, lacks_folder: bool) -> None:
    for name in (name for name, factory in models.items() if not callable(factory)):
        raise ModelError(
            f"The model {name!r} must be a function from data to a model, such as ptecol.cjs or "
            "functools.partial(ptecol.cjs, survival='time')."
        )
    if ic not in ("waic", "loo", None):
        raise ModelError(f"ic must be 'waic', 'loo' or None, not {ic!r}.")
    if not (measure is None or callable(measure)):
        raise ModelError("measure must be a function of idata, data and truth.")
    if lacks_folder:
        raise ModelError("keep_fits needs a folder to keep them in.")


def _estimate(trial: Trial, var_names: Sequence[str] | None, prob: float) -> Record:
    idata, posterior = trial.idata, groups_of(trial.idata)["posterior"]
    usual = summary(idata, prob=prob)
    table = with_repeats(usual, posterior, survey_models(idata))
    if var_names:
        # Models differ in their variables, so a name need only be in some.
        table = summary(idata, [x for x in var_names if x in posterior] or var_names, prob=prob)
    true: dict[str, float] = {}
    unmatched, shown = [], {row.partition("[")[0] for row in table.index}
    for name in (name for name in trial.truth if name in shown):
        try:
            values = true_values(trial.truth[name], posterior[name])
            true.update(zip(row_labels(posterior[name]), values.ravel().tolist(), strict=True))
        except ValueError as error:
            unmatched.append(str(error))
    table = table.assign(quantity=table.index, truth=[true.get(x, np.nan) for x in table.index])
    return {
        "estimates": table[list(ESTIMATES)].to_dict("list"),
        "converged": has_converged(idata, usual),
        "passes_checks": passes_checks(idata),
        "findings": findings(idata, usual if prob == 0.95 else summary(idata)),
        "unmatched": unmatched,
    }


def _study_warnings(outcome: Outcome, result: Study) -> list[str]:
    ended, made = outcome.records.values(), result.fits[~result.fits["failed"]]
    found = [
        x for each in ended for fit in each["models"].values() for x in fit.get("unmatched", [])
    ]
    found += [f"No model won. {each['unranked']}" for each in ended if "unranked" in each][:1]
    if unsettled := int((~made["converged"]).sum()):
        found.append(
            f"{unsettled} of {len(made)} fits did not converge. They count like the others, and "
            "`fits` has their findings."
        )
    return list(dict.fromkeys(found))
