"""What each command does."""

import itertools
import warnings
from argparse import Namespace
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import ptecol
from ptecol.cli.arguments import SAMPLER_KEYWORDS
from ptecol.cli.printing import ranking_in_text, results_in_text
from ptecol.cli.priors import prior_keywords
from ptecol.cli.reading import files_to_read, read_survey
from ptecol.cli.results_folder import (
    RANKING,
    REPORT_BYTES,
    STOPPED,
    check_folder,
    files_of,
    write_ranking,
    write_results,
)
from ptecol.cli.series_table import read_series_table
from ptecol.core.errors import DataError
from ptecol.core.files import check_disk_space
from ptecol.core.text import printable
from ptecol.data import readers
from ptecol.data.readers.traps import read_outline
from ptecol.sampling.fitting import CHAINS
from ptecol.sampling.job import least_bytes, run_length
from ptecol.selection.ranking import MODELS
from ptecol.storage.records import was_stopped


def fit(options: Namespace) -> None:
    family, folder = options.family, options.out or Path("results")
    check_folder(
        folder, files_of(has_components=family.has_components), overwrite=options.overwrite
    )
    surveys = _read(options)
    keywords = _given(options, family.keywords) | prior_keywords(options, surveys[0])
    if keywords.get("interaction") == "none":
        keywords["interaction"] = None
    keywords |= {key: read_outline(keywords[key]) for key in ("polygon", "mask") if key in keywords}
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
    _say(table.round(2).to_string())


def rank_mixtures(options: Namespace) -> None:
    folder, overwrite = options.out or Path("ranking"), options.overwrite
    check_folder(folder, [RANKING], overwrite=overwrite)
    for name in MODELS.keys() & (options.models or MODELS):
        check_folder(folder / name, files_of(has_components=True), overwrite=overwrite)
    keywords = _given(options, ("models", "entry_prior", "pool", "ic", *SAMPLER_KEYWORDS))
    surveys = _read(options)
    # Its warning points to a Python call. Here the reports stand in for that.
    with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
        ranking = ptecol.rank_mixtures(*surveys, progressbar=not options.quiet, **keywords)
    if doubtful := ", ".join(ranking.table.index[~ranking.table["trusted"]]):
        message = f"These fits cannot be trusted as they are: {doubtful}. Their reports say why."
        warnings.warn(message, ptecol.FitWarning, stacklevel=1)
    if ranking.stopped:
        folder, overwrite = folder / STOPPED, True
    for name, idata in ranking.fits.items():
        write_results(idata, folder / name, overwrite=overwrite)
    write_ranking(ranking.table, folder, overwrite=overwrite)
    print(f"\n{ranking_in_text(ranking.table)}")
    best = folder / ranking.table.index[0] / "report.html"
    print(f"Saved in {folder}, with a report on each model. That on the best is {best}.")
    if ranking.stopped:
        raise KeyboardInterrupt


def _read(options: Namespace) -> list[Any]:
    surveys = []
    for reader, path, keywords in files_to_read(options):
        try:
            surveys.append(read_survey(reader, path, keywords))
        except DataError as error:
            error.add_note("If it is another kind of file, `ptecol inspect` says which.")
            raise
        _say(f"{path}: {surveys[-1]}")
    return surveys


def _run(model: Any, folder: Path, options: Namespace) -> None:
    draws = run_length(model, options.draws, options.tune)[0] * (options.chains or CHAINS)
    check_disk_space(folder, REPORT_BYTES + least_bytes(model, draws))
    idata = ptecol.fit(model, progressbar=not options.quiet, **_given(options, SAMPLER_KEYWORDS))
    is_stopped = was_stopped(idata)
    folder = folder / STOPPED if is_stopped else folder
    # Saved first: printing fails if the output goes to a pipe that has closed.
    table = write_results(idata, folder, overwrite=options.overwrite or is_stopped)
    _say(f"\n{results_in_text(idata, table)}")
    _say(f"Saved in {folder}. Open {folder / 'report.html'} to read the report.")
    if is_stopped:
        raise KeyboardInterrupt


def _say(text: str) -> None:
    print(printable(text))


def _given(options: Namespace, keywords: Iterable[str]) -> dict[str, Any]:
    """The flags that were set, so that the others keep the library's defaults."""
    return {key: value for key in keywords if (value := getattr(options, key)) is not None}
