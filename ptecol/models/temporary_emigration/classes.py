"""Sort the animals into a few classes by their covariates. Each class needs its own filter."""

import warnings
from collections.abc import Sequence
from math import prod

import numpy as np

from ptecol.core.errors import DataWarning, ModelError
from ptecol.data.surveys import Histories
from ptecol.data.surveys.covariates import infer_factor
from ptecol.individuals.terms import refuse_summed_terms
from ptecol.parameters.occasions import find_strata
from ptecol.parameters.places import Strata
from ptecol.parameters.predictor import Predictor

MAX_CLASSES = 24
# A number with more values than the larger of these is grouped, into no fewer than the smaller.
BINS = (3, 8)


def find_classes(
    histories: Histories, predictors: Sequence[Predictor]
) -> tuple[Strata, dict[str, str]]:
    """The classes, and a note on each number that was grouped."""
    refuse_summed_terms(histories, predictors, "in temporary_emigration. Try mixture_jolly_seber.")
    covariates, freq, notes = histories.covariates, histories.freq, {}
    used = [x for x in covariates if any(x in each.variables for each in predictors)]
    levels = {name: covariates[name][freq > 0].nunique() for name in used}
    formulas = [each.formula for each in predictors if each.formula is not None]
    numbers = [
        name
        for name in used
        if infer_factor(covariates[name]).dtype.kind in "iuf"
        and levels[name] > BINS[1]
        and not any(formula.asks_for_factor(name) for formula in formulas)
    ]
    for name in numbers:
        room = MAX_CLASSES / prod(levels[x] for x in used if x not in numbers)
        count = int(np.clip(room ** (1 / len(numbers)) + 1e-9, *BINS))
        values = covariates[name].to_numpy(float, na_value=0)
        edges = np.quantile(
            values, np.arange(1, count) / count, weights=freq, method="inverted_cdf"
        )
        bins = np.searchsorted(edges, values)
        covariates[name] = (
            np.bincount(bins, freq * values) / np.maximum(np.bincount(bins, freq), 1)
        )[bins]
        notes[f"covariate {name}"] = note = (
            f"grouped into {len(set(bins[freq > 0]))} classes of like size, each at its mean"
        )
        warnings.warn(f"The covariate {name!r} is {note}.", DataWarning, stacklevel=3)
    sampled = ~np.isnan(histories.captures)
    classes = find_strata(
        predictors,
        covariates,
        sampled,
        freq=freq,
        catches=histories.captures,
        describe_row=histories.describe_row,
    )
    if len(classes) > MAX_CLASSES:
        raise ModelError(
            f"{' and '.join(used)} part the animals into {len(classes)} classes, but "
            f"temporary_emigration takes at most {MAX_CLASSES}. Use fewer covariates, or pool "
            "levels."
        )
    return classes, notes
