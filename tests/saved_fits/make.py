"""Save a brief fit of every family in the current format, under the installed PyMC.

Run `python -m tests.saved_fits.make` on each stack when the format or a family is new. It leaves
alone the files that exist. The labels are those that a report, a plot or a CSV file could act on.
"""

import json
import lzma
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import ptecol
from ptecol import elicit, simulate
from ptecol.analysis.summaries import reported
from ptecol.core.fits import groups_of
from ptecol.families.registry import FAMILIES
from ptecol.storage.records import FORMAT_VERSION, survey_models
from tests import examples
from tests.saved_fits import FOLDER

LABELS = ["<script>", "=1+1", "$x_$"]


def labelled(histories, *, groups=True):
    arguments, rows = histories.arguments(), len(histories.captures)
    arguments["ids"] = [f"{LABELS[row % 3]} {row}" for row in range(rows)]
    arguments["covariates"] = {"group": np.resize(LABELS, rows)} if groups else None
    return ptecol.Histories(**arguments)


def relabelled(survey, column, old, *tables):
    arguments = survey.arguments()
    for name in tables:
        arguments[name] = arguments[name].replace({column: dict(zip(old, LABELS, strict=False))})
    return type(survey)(**arguments)


def cjs():
    return ptecol.cjs(labelled(simulate.cjs(60, 4, random_seed=1)[0]), survival="~ group")


def jolly_seber():
    dates = pd.date_range("2021-04-05", periods=4, freq="7D")
    histories = simulate.jolly_seber(90, times=dates, time_unit="week", random_seed=1)[0]
    return ptecol.jolly_seber(labelled(histories), name="=1+1")


def removal():
    series = [simulate.removal(size, random_seed=size)[0].counts for size in (100, 200, 300)]
    return ptecol.removal(ptecol.Counts(series, series=LABELS))


def hierarchical_counts():
    counts = simulate.hierarchical_counts(40, 6, series=LABELS, random_seed=1)[0]
    return ptecol.hierarchical_counts(counts, priors={"capture": elicit.probability(0.2, 0.45)})


def long_series_counts():
    counts = simulate.long_series_counts(40, years=[2011, 2012], missed=0.8, random_seed=1)[0]
    return ptecol.long_series_counts(counts, periods=(4, 2))


def resightings_and_counts():
    capture = dict(zip(LABELS[1:], (0.3, 0.5), strict=True))
    surveys, _ = simulate.resightings_and_counts(occasions=4, capture=capture, random_seed=1)
    return ptecol.resightings_and_counts(*surveys, counted_by=LABELS[2])


def ring_recovery():
    """Few birds, since ArviZ smooths the weights of each in turn."""
    recoveries, _ = simulate.ring_recovery(400, times=range(2001, 2007), random_seed=1)
    return ptecol.ring_recovery(recoveries, max_age=2)


def mixture_jolly_seber():
    histories = simulate.mixture_jolly_seber(60, secondaries=[2] * 3, random_seed=1)[0]
    return ptecol.mixture_jolly_seber(labelled(histories, groups=False))


def residency_mixture():
    histories = simulate.residency_mixture(80, occasions=10, random_seed=1)[0]
    return ptecol.residency_mixture(labelled(histories, groups=False))


def temporary_emigration():
    histories = simulate.temporary_emigration(40, 12, closed=[7], random_seed=1)[0]
    return ptecol.temporary_emigration(labelled(histories, groups=False), max_components=6)


def hddp_mixture():
    survey = simulate.hddp_mixture(3, 3, 6, intensity=20, random_seed=1)[0]
    survey = relabelled(survey, "site", survey.sites, "captures", "visits")
    return ptecol.hddp_mixture(survey, timing="~ x", max_components=4)


def softcore_scr():
    survey = simulate.softcore_scr((5, 5), 10, baseline=0.2, random_seed=1)[0]
    survey = relabelled(survey, "species", survey.species[::-1], "captures")
    return ptecol.softcore_scr(survey, buffer=6, max_population=150)


def model_of(family):
    return (globals().get(family) or getattr(examples, family))()


def answers(idata):
    """What a later release must find again."""
    table = ptecol.summary(idata, reported(groups_of(idata)["posterior"], survey_models(idata)))
    return {"means": table["mean"].to_dict(), "elpd": ptecol.waic(idata).elpd}


def main():
    folder = FOLDER / f"format_{FORMAT_VERSION}" / f"pymc_{pm.__version__[0]}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in FAMILIES:
        if (folder / f"{name}.nc.xz").exists():
            continue
        model = model_of(name)
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
            idata = ptecol.fit(model, draws=10, tune=60, chains=2, random_seed=1, progressbar=False)
            content = ptecol.save(idata, Path(scratch, "fit.nc")).read_bytes()
        (folder / f"{name}.json").write_text(json.dumps(answers(idata)) + "\n")
        (folder / f"{name}.nc.xz").write_bytes(lzma.compress(content))


if __name__ == "__main__":
    main()
