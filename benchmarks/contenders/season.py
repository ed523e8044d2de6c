"""What the peers need to know of `open_counts` with the papers' fixed tree, at times 1..K.

The tree splits off one interval at a time, for entry and then for exit, and all cohorts share the
splits of exit. Each split is a Beta centred on a Laplace curve, whose location has a Normal prior
and whose scale has a Gamma prior.

In a curve's tails the Beta parameters are so small that draws round to 0 or 1, and truncating
them would cut off most of their mass. The peers integrate the splits out, and the intensity too.
That is exact, and frees the curves to move.

The animals take either of two forms. "compact" has the arrivals and the survivors of each
occasion. "grid" has a count for each pair of first and last occasions: a sweep costs more, but one
step can add a whole stay.
"""

import numpy as np

from benchmarks.job import Arrays, Job

CONCENTRATION = 10.0
LEAST_SHARE, LEAST_MASS = 1e-8, 1e-100
VARIABLES = {
    "compact": ["capture", "location", "scale", "arrivals", "stayed"],
    "grid": ["capture", "location", "scale", "grid"],
}


def constants(job: Job, survey: Arrays) -> Arrays:
    """The counts and the priors. Pairs of curves are entry's, then exit's."""
    if job.options:
        raise NotImplementedError("The peers' models of counts have only the default structure.")
    span = survey["counts"].shape[-1] - 1
    return {
        "counts": survey["counts"],
        "location_mean": 1 + span * np.array([1 / 3, 2 / 3]),
        "location_sd": np.array(span / 3),
        "scale_prior": np.array([2, 16 / span]),
        "capture_prior": np.array(job.priors["capture"]),
        "intensity_prior": np.array(job.priors["intensity"]),
    }


def start(job: Job, counts: np.ndarray, rng: np.random.Generator) -> Arrays:
    """One wave of animals that suits the counts and a rough capture, and curves that suit it."""
    capture = job.settings["start"]["capture"] * rng.uniform(0.9, 1.1)
    smooth = np.convolve(np.pad(counts, 1, mode="edge"), np.ones(3) / 3, mode="valid")
    least = np.maximum(np.ceil(smooth / capture), counts).astype(int)
    present = np.minimum(np.maximum.accumulate(least), np.maximum.accumulate(least[::-1])[::-1])
    arrivals = np.diff(present, prepend=0).clip(0)
    departures = (-np.diff(present, append=0)).clip(0)

    grid = np.zeros((len(counts), len(counts)), int)
    for last, leaving in enumerate(departures):
        cohorts = (arrivals - grid.sum(axis=1))[: last + 1]
        grid[: last + 1, last] = rng.multivariate_hypergeometric(cohorts, leaving)

    occasion = np.arange(1, len(counts) + 1)
    times = [np.repeat(occasion - 0.5, arrivals), np.repeat(occasion + 0.5, departures)]
    return {
        "capture": np.array(capture),
        "location": np.array([np.median(each) for each in times]),
        "scale": np.array([0.1 + np.abs(each - np.median(each)).mean() for each in times]),
        "arrivals": arrivals,
        "stayed": (present - departures)[:-1],
        "grid": grid,
    }
