"""From a job's plain numbers to what a factory takes."""

from typing import Any

import pymc as pm

import ptecol
from benchmarks.job import Arrays, Job

PRIORS = {"arrival": pm.Beta, "departure": pm.Beta, "capture": pm.Beta, "intensity": pm.Gamma}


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


def keywords(job: Job) -> dict[str, Any]:
    priors = {name: PRIORS[name].dist(*values) for name, values in job.priors.items()}
    return {**job.options, "priors": priors}
