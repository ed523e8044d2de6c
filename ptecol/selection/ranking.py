"""Fit and rank the eleven finite mixtures of Caruso and others."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from ptecol.analysis.comparison import compare
from ptecol.core.errors import FitWarning, ModelError
from ptecol.core.fits import Fit, groups_of
from ptecol.data.surveys import Histories
from ptecol.models.mixture_jolly_seber.model import mixture_jolly_seber
from ptecol.models.residency_mixture.model import residency_mixture
from ptecol.sampling.fitting import fit
from ptecol.storage.netcdf import rescuing
from ptecol.storage.records import was_stopped


def _pledger(components: int, survival: str, capture: str) -> tuple[str, Callable[..., pm.Model]]:
    entry = "time*component" if components > 1 else "time"
    factory = partial(
        mixture_jolly_seber, components=components, entry=entry, survival=survival, capture=capture
    )
    return f"{components}: entry {entry}, survival {survival}, capture {capture}", factory


_VARYING = (
    ("constant", "time+component"),
    ("component", "constant+time"),
    ("component", "time+component"),
)
_PLEDGER = [
    _pledger(1, "constant", "constant+time"),
    *(_pledger(components, *words) for words in _VARYING for components in (2, 3, 4)),
]
MODELS = {
    "RPT": ("3: residents, part-timers and transients", residency_mixture),
    **{f"M{number}": model for number, model in enumerate(_PLEDGER, 1)},
}


@dataclass(frozen=True)
class Ranking:
    """Fits to one survey, best first.

    Attributes
    ----------
    table : DataFrame
        The columns of `compare`; the median `superpopulation`; whether the fit is `trusted`, which
        is that `diagnose` finds nothing; and a `description`: the components, and what varies.
    fits : dict
        By name, in the table's order.
    stopped : bool
        Whether Ctrl-C ended it early, leaving the fits made by then.
    """

    table: pd.DataFrame
    fits: dict[str, Fit] = field(repr=False)
    stopped: bool = False

    @property
    def best(self) -> Fit:
        return self.fits[self.table.index[0]]

    def as_text(self) -> str:
        """The table for a terminal, with the descriptions below the scores."""
        scores = self.table.drop(columns=["description", "deviance", "parameters"])
        scores = scores.round(2).round({"superpopulation": 0})
        models = (f"{name:<4}{text}" for name, text in self.table["description"].items())
        text = scores.astype({"superpopulation": int}).to_string()
        return "\n".join([text, "", "Components, and what varies", *models, ""])


def rank_mixtures(
    histories: Histories,
    *,
    models: Iterable[str] | None = None,
    entry_prior: str = "learnt",
    pool: int | None = None,
    ic: str = "waic",
    random_seed: int | np.random.Generator | None = None,
    **fit_keywords: Any,
) -> Ranking:
    """Fit `residency_mixture` and ten of Pledger's mixtures, and rank them.

    M1 has one component. Then come 2, 3 and 4 components that each enter in their own way, and
    differ in capture (M2–M4), in survival (M5–M7) or in both (M8–M10). In all, the logit of
    capture has an effect for each occasion.

    Parameters
    ----------
    histories : Histories
    models : list of str, optional
        Some of "RPT" and "M1" to "M10". By default all.
    entry_prior, pool
        As in `mixture_jolly_seber`.
    ic : {"waic", "loo"}
        The criterion to rank by.
    random_seed : int or numpy.random.Generator, optional
        A model's draws do not depend on which others are fitted.
    **fit_keywords
        For `fit`. Each model has a folder of its own in the `checkpoint`.

    Warns
    -----
    FitWarning
        Once, naming the fits that cannot be trusted.

    Examples
    --------
    >>> histories, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> ranking = ptecol.rank_mixtures(histories, models=["RPT", "M1"], draws=200, tune=200)
    """
    names = list(MODELS if models is None else [models] if isinstance(models, str) else models)
    if not names or not set(names) <= set(MODELS) or len(set(names)) < len(names):
        raise ModelError(f"models must list some of {', '.join(MODELS)} once each, not {models!r}.")
    if ic not in ("waic", "loo"):
        raise ModelError(f"ic must be 'waic' or 'loo', not {ic!r}.")
    if pm.Model.get_context(error_if_none=False) is not None:
        raise ModelError("rank_mixtures builds its own models. Call it outside `with model:`.")
    built = {name: MODELS[name][1](histories, entry_prior=entry_prior, pool=pool) for name in names}
    seeds = np.random.default_rng(random_seed).integers(2**31, size=len(MODELS)).tolist()
    folder, fits, trusted = fit_keywords.pop("checkpoint", None), {}, {}
    with ExitStack() as guards:
        try:
            for name, model in built.items():
                # Without a seed of its own, a fit takes that of its checkpoint.
                seed = None if random_seed is None else seeds[list(MODELS).index(name)]
                own = {"random_seed": seed, "checkpoint": folder and Path(folder, name)}
                fits[name], trusted[name] = _fit(model, **own, **fit_keywords)
                guards.enter_context(rescuing(fits[name]))
                if was_stopped(fits[name]):
                    break
        except KeyboardInterrupt:
            if not fits:
                raise
        table = compare(fits, ic)
    if left := [name for name in names if name not in fits]:
        message = f"The ranking was stopped early, and lacks {', '.join(left)}."
        warnings.warn(message, FitWarning, stacklevel=2)
    sizes = {name: groups_of(each)["posterior"]["superpopulation"] for name, each in fits.items()}
    table["superpopulation"] = [float(sizes[name].median()) for name in table.index]
    table["trusted"] = [trusted[name] for name in table.index]
    table["description"] = [MODELS[name][0] for name in table.index]
    if doubtful := [name for name in fits if not trusted[name]]:
        warnings.warn(
            f"These fits cannot be trusted as they are: {', '.join(doubtful)}. To see why, call "
            f"ptecol.diagnose(ranking.fits[{doubtful[0]!r}]).",
            FitWarning,
            stacklevel=2,
        )
    is_stopped = bool(left) or any(map(was_stopped, fits.values()))
    return Ranking(table, {name: fits[name] for name in table.index}, is_stopped)


def _fit(model: pm.Model, **keywords: Any) -> tuple[Fit, bool]:
    """A fit, and whether it gave no `FitWarning`. Other warnings are passed on."""
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        idata = fit(model, **keywords)
    others = [each for each in caught if not issubclass(each.category, FitWarning)]
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return idata, len(others) == len(caught)
