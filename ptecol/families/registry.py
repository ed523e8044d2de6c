"""The one list of families. It imports none of them, so that the command line starts at once."""

import importlib
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Family:
    """A folder in `ptecol.models`, whose `model.py` holds a factory of the same name.

    Attributes
    ----------
    results : str
        The `SurveyModel` in its `results.py`.
    reader : str
        The function in `ptecol.data.readers` that gives its data.
    keywords : tuple of str
        The factory's keywords that the command line has flags for.
    with_counts : bool
        Whether the factory takes counts as a second survey.
    has_size : bool
        Whether it takes a prior on "intensity".
    timings : tuple of str
        The events whose keywords, as in "arrival_curve", take one from `ptecol.elicit.timing`.
    has_components : bool
        Whether its animals belong to hidden components with fixed labels.
    has_visits : bool
        Whether they visit again and again.
    has_sites : bool
        Whether its survey is a file of captures and a file of visits to sites.
    has_traps : bool
        Whether it is a file of captures and a file of the traps' places.
    """

    name: str
    about: str
    results: str
    reader: str
    keywords: tuple[str, ...]
    with_counts: bool = False
    has_size: bool = True
    timings: tuple[str, ...] = ()
    has_components: bool = False
    has_visits: bool = False
    has_sites: bool = False
    has_traps: bool = False

    @property
    def factory(self) -> Any:
        return self._load("model", self.name)

    @property
    def survey_model(self) -> Any:
        return self._load("results", self.results)

    def _load(self, module: str, attribute: str) -> Any:
        return getattr(importlib.import_module(f"ptecol.models.{self.name}.{module}"), attribute)


_OPEN = ("entry", "survival", "capture")
_YEARS = ("periods", "stop", "year_start", "year_length", "length_scale", "typical_stay")
_DRIFT = ("drift", "drift_over", "length_scale")
_REGION = ("buffer", "polygon", "mask", "mask_spacing", "spacing")
_DETECTION = ("detection_by", "baseline", "scale")
_POINT_SAMPLER = ("method", "samples", "max_population", "max_segregation")
FAMILIES = {
    family.name: family
    for family in (
        Family(
            "cjs",
            "survival from capture histories",
            "CJS",
            "read_histories",
            ("survival", "capture", "latents"),
            has_size=False,
        ),
        Family(
            "jolly_seber",
            "population from capture histories",
            "JollySeber",
            "read_histories",
            (*_OPEN, "latents"),
        ),
        Family(
            "batch_mark",
            "population from batch marks",
            "BatchMark",
            "read_batch_marks",
            (*_OPEN, "latents"),
        ),
        Family(
            "removal",
            "population from removal counts",
            "Removal",
            "read_counts",
            (*_OPEN, "latents"),
        ),
        Family(
            "open_counts",
            "population from repeated counts",
            "OpenCounts",
            "read_counts",
            _OPEN,
            timings=("arrival", "departure"),
        ),
        Family(
            "hierarchical_counts",
            "timing and size of several counted populations",
            "HierarchicalCounts",
            "read_counts",
            ("capture", "centre", "shared_spread", "spread", "span", "covariates"),
            timings=("arrival", "departure"),
        ),
        Family(
            "long_series_counts",
            "timing and size from years of daily counts",
            "LongSeriesCounts",
            "read_counts",
            ("capture", "centre", "shared_spread", "spread", *_YEARS),
        ),
        Family(
            "captures_and_counts",
            "population from capture histories and counts",
            "CapturesAndCounts",
            "read_histories",
            (*_OPEN, "detection"),
            with_counts=True,
        ),
        Family(
            "resightings_and_counts",
            "marked and unmarked populations from sightings and counts",
            "ResightingsAndCounts",
            "read_histories",
            (*_OPEN, "counted_by"),
            with_counts=True,
        ),
        Family(
            "ring_recovery",
            "survival by age from birds found dead",
            "RingRecovery",
            "read_recoveries",
            ("survival", "recovery", "max_age", "latents"),
            has_size=False,
        ),
        Family(
            "mixture_jolly_seber",
            "population with hidden classes of animal, from capture histories",
            "MixtureJollySeber",
            "read_histories",
            ("components", *_OPEN, "entry_prior", "pool", "latents"),
            has_components=True,
        ),
        Family(
            "residency_mixture",
            "residents, part-timers and transients, from capture histories",
            "ResidencyMixture",
            "read_histories",
            ("survival", "capture", "absence", "entry_prior", "pool", "latents"),
            has_components=True,
        ),
        Family(
            "temporary_emigration",
            "population and repeated visits, from one season's capture histories",
            "TemporaryEmigration",
            "read_histories",
            ("components", "max_components", "closed", "capture", "latents"),
            has_size=False,
            has_visits=True,
        ),
        Family(
            "hddp_mixture",
            "arrival, stay and numbers at many sites over many years",
            "HDDPMixture",
            "read_site_captures",
            ("timing", "capture", *_DRIFT, "season", "short_stay", "max_components"),
            has_sites=True,
        ),
        Family(
            "softcore_scr",
            "density, and repulsion within and between species, from captures at traps",
            "SoftcoreSCR",
            "read_spatial_captures",
            (*_REGION, "interaction", "radius", *_DETECTION, *_POINT_SAMPLER),
            has_traps=True,
        ),
    )
}
