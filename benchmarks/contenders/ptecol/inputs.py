"""From a job's plain numbers to what a factory takes."""

from typing import Any

import numpy as np
import pymc as pm

import ptecol
from benchmarks.job import Arrays, Job

PRIORS = {"arrival": pm.Beta, "departure": pm.Beta, "capture": pm.Beta, "intensity": pm.Gamma}
PRIORS["entry"] = pm.Dirichlet
FIXED_TREES: dict[str, dict[str, Any]] = {
    "open_counts": {"concentration": 10},
    "hierarchical_counts": {"shared_spread": 1.0, "spread": pm.HalfNormal.dist(1)},
}


def surveys(job: Job, arrays: Arrays) -> list[Any]:
    match job.factory:
        case (
            "cjs"
            | "jolly_seber"
            | "mixture_jolly_seber"
            | "residency_mixture"
            | "temporary_emigration"
        ):
            return [ptecol.Histories(**arrays)]
        case "hddp_mixture":
            return [site_captures(arrays)]
        case "softcore_scr":
            return [spatial_captures(arrays)]
        case "batch_mark":
            return [ptecol.BatchMarks(**arrays)]
        case "open_counts" | "removal" | "hierarchical_counts" | "long_series_counts":
            return [ptecol.Counts(**arrays)]
        case "ring_recovery":
            return [ptecol.Recoveries(*zip(arrays["released"], arrays["recovered"], strict=True))]
        case "captures_and_counts" | "resightings_and_counts":
            methods = {key: rows for key, rows in arrays.items() if key not in ("freq", "counts")}
            histories = ptecol.Histories(methods.get("captures", methods), freq=arrays["freq"])
            return [histories, ptecol.Counts(arrays["counts"])]
    raise NotImplementedError(f"No survey is known for {job.factory}.")


def site_captures(arrays: Arrays) -> "ptecol.SiteCaptures":
    bird, visit = np.nonzero(arrays["captures"])
    keys, places = ("site", "year", "visit"), np.indices(arrays["times"].shape).reshape(3, -1)
    caught = (arrays["site"][bird], arrays["year"][bird], visit)
    return ptecol.SiteCaptures(
        dict(zip(keys, caught, strict=True), individual=bird),
        dict(zip(keys, places, strict=True), time=arrays["times"].ravel()),
        year_covariates={"year": np.arange(len(arrays["x"])), "x": arrays["x"]},
    )


def spatial_captures(arrays: Arrays) -> "ptecol.SpatialCaptures":
    (animal, occasion, trap), (x, y) = arrays["captures"].T, arrays["places"].T
    captures = {"species": arrays["species"][animal], "individual": animal, "trap": trap}
    return ptecol.SpatialCaptures(
        captures | {"occasion": occasion + 1},
        {"trap": np.arange(len(x)), "x": x, "y": y},
        occasions=int(arrays["occasions"]),
    )


def keywords(job: Job, arrays: Arrays) -> dict[str, Any]:
    priors = {name: PRIORS[name].dist(*values) for name, values in job.priors.items()}
    if job.factory not in FIXED_TREES or job.options:
        return {**job.options, "priors": priors}
    # The peers have the papers' trees, about the default curves without their steady turnover.
    span = arrays["counts"].shape[-1] - 1
    arrival, departure = (
        ptecol.trees.Laplace(
            pm.Normal.dist(1 + k * span / 3, span / 3), pm.Gamma.dist(2, 16 / span)
        )
        for k in (1, 2)
    )
    curves = {"arrival_curve": arrival, "departure_curve": departure}
    return curves | FIXED_TREES[job.factory] | {"priors": priors}
