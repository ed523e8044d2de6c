"""One replicate, as a worker runs it: simulate a survey, fit each model, and judge the fits."""

import contextlib
import hashlib
import inspect
import logging
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ptecol.analysis.comparison import compare
from ptecol.core.errors import DataWarning, FitWarning, ModelError
from ptecol.core.fits import Fit
from ptecol.core.garbage import collecting_seldom
from ptecol.sampling.checkpoints import fingerprint
from ptecol.sampling.fitting import check_settings, fit_unjudged
from ptecol.storage import records
from ptecol.storage.netcdf import as_bytes

# What is kept of a replicate or a fit, in JSON's types.
Record: TypeAlias = dict[str, Any]
# A simulator's true values by name, and the simulator, which gives its data before them.
Truth: TypeAlias = Mapping[str, ArrayLike]
Simulator: TypeAlias = Callable[..., tuple[object, Truth]]
Seed: TypeAlias = int | np.random.Generator | None
Factory: TypeAlias = Callable[..., pm.Model]
# From a fit, its data and its truth, to more numbers about it.
Measure: TypeAlias = Callable[..., Mapping[str, float]]

# PyTensor is not safe in threads, and a Dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()
SCORES = ("rank", "elpd", "elpd_diff", "dse", "warning")


class Trial(NamedTuple):
    """A fit, and what it came from."""

    data: object
    truth: Truth
    model: pm.Model
    idata: Fit
    rng: np.random.Generator


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """All that a worker needs for the replicates of one scenario.

    Attributes
    ----------
    source
        A simulator, or a data set.
    sampler : function
        From a model and `random_seed=` to a fit.
    judge : function
        From a `Trial` to what is kept of it, in JSON's types.
    """

    name: str
    source: Simulator | object
    models: dict[str, Factory]
    seed: int
    sampler: Callable[..., Fit]
    judge: Callable[[Trial], Record]
    measure: Measure | None = None
    ic: str | None = None
    keeps_fits: bool = False

    def generator(self, replicate: int, *labels: str) -> np.random.Generator:
        """It depends on names and numbers alone, and so not on what else the study holds."""
        digests = (hashlib.sha256(label.encode()).digest() for label in (self.name, *labels))
        return np.random.default_rng([self.seed, replicate, *map(int.from_bytes, digests)])

    def survey(self, replicate: int) -> tuple[object, Truth]:
        if not callable(self.source):
            return self.source, {}
        is_asked = "replicate" in inspect.signature(self.source).parameters
        number = {"replicate": replicate} if is_asked else {}
        found = self.source(random_seed=self.generator(replicate), **number)
        if not (isinstance(found, tuple) and len(found) == 2 and isinstance(found[1], Mapping)):
            raise ModelError("A simulator must return its data, and a dict of the true values.")
        return found

    def build(self, name: str, data: object) -> pm.Model:
        model = self.models[name](*(data if isinstance(data, tuple) else [data]))
        if not isinstance(model, pm.Model):
            raise ModelError(f"{name!r} must return a PyMC model, not {type(model).__name__}.")
        return model

    def has_made(self, replicate: int, record: Record) -> bool:
        """Whether its code still gives the truth, the data and the models of a saved replicate."""
        with warnings.catch_warnings(action="ignore"):
            data, truth = self.survey(replicate)
            return record["truth"] == _digest(truth) and all(
                fingerprint(self.build(name, data)) == found["fingerprint"]
                for name, found in record["models"].items()
                if "error" not in found
            )

    def failed(self, stage: str, error: BaseException) -> Record:
        return {"models": {name: _failure(stage, error) for name in self.models}}


def run_replicate(pickled: bytes, replicate: int) -> Record:
    """Each takes a fresh copy of its scenario, so that none can change what the next one sees."""
    with _ONE_AT_A_TIME, threadpool_limits(1), collecting_seldom(), _quietly():
        scenario = cloudpickle.loads(pickled)
        try:
            data, truth = scenario.survey(replicate)
        except Exception as error:
            return scenario.failed("simulating", error)
        fits: dict[str, Fit] = {}
        found = {x: _fit(scenario, replicate, x, data, truth, fits) for x in scenario.models}
        record: Record = {"models": found, "truth": _digest(truth), "versions": records.versions()}
        if scenario.ic and len(fits) == len(found) > 1:
            try:
                for name, scores in compare(fits, scenario.ic).iterrows():
                    found[name] |= {key: float(scores[key]) for key in SCORES}
            except Exception as error:
                record["unranked"] = str(error)
        return record


def _fit(
    scenario: Scenario, replicate: int, name: str, data: object, truth: Truth, fits: dict[str, Fit]
) -> Record:
    """Adds to `fits`, unless it fails."""
    rng, started, stage = scenario.generator(replicate, name), time.perf_counter(), "building"
    try:
        with warnings.catch_warnings(record=True, action="ignore") as caught:
            for ours in (DataWarning, FitWarning):
                warnings.simplefilter("always", ours)
            model = scenario.build(name, data)
            found: Record = {"fingerprint": fingerprint(model)}
            stage = "sampling"
            idata = scenario.sampler(model, random_seed=int(rng.integers(2**31)))
            stage = "measuring"
            found |= scenario.judge(Trial(data, truth, model, idata, rng))
            if scenario.measure:
                measured = scenario.measure(idata, data, truth)
                found["measured"] = {str(key): float(x) for key, x in measured.items()}
            if scenario.keeps_fits:
                found["content"] = as_bytes(idata)
    except Exception as error:
        return _failure(stage, error)
    fits[name] = idata
    said = [*(str(each.message) for each in caught), *found.get("findings", [])]
    return found | {"findings": list(dict.fromkeys(said)), "seconds": time.perf_counter() - started}


def _digest(truth: Truth) -> str:
    """To six figures, on which any two machines agree."""
    digest = hashlib.sha256()
    for name, value in truth.items():
        with contextlib.suppress(TypeError, ValueError):
            digest.update(str(name).encode() + np.asarray(value, np.float32).tobytes())
    return digest.hexdigest()


def _failure(stage: str, error: BaseException) -> Record:
    text = "".join(traceback.format_exception(error))
    return {"stage": stage, "error": f"{type(error).__name__}: {error}", "traceback": text}


@dataclass(frozen=True)
class DefaultFit:
    """`fit` on one core, with the user's keywords."""

    keywords: dict[str, Any]

    def __post_init__(self) -> None:
        for key in self.keywords.keys() & {"cores", "checkpoint", "checkpoint_every", "step"}:
            raise ModelError(
                f"Each replicate has a model and a core of its own, and takes no {key}=."
            )
        check_settings(self.keywords)

    def __call__(self, model: pm.Model, random_seed: int) -> Fit:
        return fit_unjudged(
            model, random_seed=random_seed, progressbar=False, cores=1, **self.keywords
        )


def name_of(function: object) -> str | None:
    """Also of a `functools.partial`."""
    function = getattr(function, "func", function)
    return None if function is None else getattr(function, "__name__", type(function).__name__)


# There are as many of these as of intervals, so an array without labels could be meant for either.
NEEDS_LABELS = {"age", "cohort"}


def true_values(truth: ArrayLike, variable: xr.DataArray) -> np.ndarray:
    """In the shape of one draw. Raises `ValueError`, in words, where that would be a guess."""
    template = variable.isel(chain=0, draw=0, drop=True)
    if isinstance(truth, xr.DataArray) and truth.ndim:
        return _by_label(truth, template)
    try:
        values = np.asarray(truth, float)
    except (TypeError, ValueError):
        raise ValueError(f"The true {variable.name} is not an array of numbers.") from None
    # A simulator has NaN for an occasion that was not sampled, and a fit leaves that out.
    known = values[~np.isnan(values)]
    if known.size and np.ptp(known) == 0:
        return np.full(template.shape, known[0])
    for dim in NEEDS_LABELS.intersection(template.dims):
        raise ValueError(f"To be compared by {dim}, the true {variable.name} must be a DataArray.")
    if values.squeeze().shape == template.squeeze().shape:
        return values.reshape(template.shape)
    if values.ndim == 1 and known.shape == template.shape:
        return known
    raise ValueError(
        f"The true {variable.name} has the shape {values.shape}, and its posterior "
        f"{template.shape}, so they cannot be compared."
    )


def _by_label(truth: xr.DataArray, template: xr.DataArray) -> np.ndarray:
    """The last age holds for all older ones."""
    if "age" in truth.dims and (own := f"{template.name}_age") in template.dims:
        template = template.rename({own: "age"})
    if "age" in truth.coords and "age" in template.coords:
        ages = np.union1d(truth["age"], template["age"])
        truth = truth.reindex(age=ages, method="ffill")
    for dim in truth.dims:
        labels = [set(x[dim].to_numpy().tolist()) for x in (truth, template) if dim in x.dims]
        if len(labels) == 1 or labels[0] != labels[1]:
            raise ValueError(
                f"The true {template.name} and its posterior differ in their labels of {dim}, so "
                "they cannot be compared."
            )
    return (
        truth.reindex_like(template).broadcast_like(template).transpose(*template.dims).to_numpy()
    )


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hide what PyMC logs about its progress."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
