"""What each command does."""

import itertools
from argparse import Namespace
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import ptecol
from ptecol import readers
from ptecol.cli.arguments import SAMPLER_KEYWORDS
from ptecol.cli.printing import results_in_text
from ptecol.cli.priors import prior_keywords
from ptecol.cli.reading import files_to_read
from ptecol.cli.results_folder import check_folder, write_results
from ptecol.cli.series_table import read_series_table


def fit(options: Namespace) -> None:
    family, folder = options.family, options.out or Path("results")
    check_folder(folder, overwrite=options.overwrite)
    surveys = []
    for reader, path, keywords in files_to_read(options):
        surveys.append(getattr(readers, reader)(path, **keywords))
        print(f"{path}: {surveys[-1]}")
    keywords = _given(options, family.keywords) | prior_keywords(options, surveys[0])
    if keywords.get("centre") == "flat":
        keywords["centre"] = None
    if "covariates" in keywords:
        keywords["covariates"] = read_series_table(keywords["covariates"], surveys[0].series or ())
    _run(family.factory(*surveys, **keywords), folder, options)


def demo(options: Namespace) -> None:
    folders = (Path("ptecol-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    folder = options.out or next(path for path in folders if options.overwrite or not path.exists())
    check_folder(folder, overwrite=options.overwrite)
    with resources.as_file(resources.files("ptecol") / "examples" / "simulated_newts.csv") as path:
        survey = readers.read_histories(path, time_unit="week")
    print(f"A simulated survey of newts at a pond: {survey}")
    print("The first run compiles the model, which takes up to a minute.")
    if options.random_seed is None:
        options.random_seed = 1
    _run(ptecol.jolly_seber(survey), folder, options)


def compare(options: Namespace) -> None:
    table = ptecol.compare({str(path): ptecol.load(path) for path in options.fits}, ic=options.ic)
    print(table.round(2).to_string())


def _run(model: Any, folder: Path, options: Namespace) -> None:
    idata = ptecol.fit(model, progressbar=not options.quiet, **_given(options, SAMPLER_KEYWORDS))
    table = ptecol.summary(idata)
    # Saved first: printing fails if the output goes to a pipe that has closed.
    write_results(idata, table, folder, overwrite=options.overwrite)
    print(f"\n{results_in_text(idata, table)}")
    print(f"Saved in {folder}. Open {folder / 'report.html'} to read the report.")


def _given(options: Namespace, keywords: Iterable[str]) -> dict[str, Any]:
    """The flags that were set, so that the others keep the library's defaults."""
    return {key: value for key in keywords if (value := getattr(options, key)) is not None}
