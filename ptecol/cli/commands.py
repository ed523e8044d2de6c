"""The commands that fit models and compare them."""

import itertools
import warnings
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import pymc as pm

import ptecol
from ptecol.cli import output
from ptecol.cli.arguments import SAMPLER_KEYWORDS
from ptecol.cli.output import RANKING, STOPPED, check_folder, files_of, write_results
from ptecol.cli.reading import files_to_read, given_values, read_survey
from ptecol.core.errors import DataError, ModelError
from ptecol.core.files import atomic_path, check_disk_space
from ptecol.core.text import printable
from ptecol.data.surveys.immutable import Immutable
from ptecol.examples import demo_model
from ptecol.families.family import as_flag, resolve
from ptecol.sampling.fitting import CHAINS
from ptecol.sampling.job import least_bytes, run_length
from ptecol.storage.records import was_stopped


def fit(options: Namespace) -> None:
    family, folder = options.family, options.out or Path("results")
    check_folder(folder, files_of(family), overwrite=options.overwrite)
    surveys = _read(options)
    keywords = given_values(options, family.flags) | _prior_keywords(options, surveys[0])
    for key, flag in family.flags.items():
        if flag.convert and key in keywords:
            keywords[key] = flag.convert(keywords[key], surveys[0])
    _run(family.factory(*surveys, **keywords), folder, options)


def demo(options: Namespace) -> None:
    folders = (Path("ptecol-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    folder = options.out or next(path for path in folders if options.overwrite or not path.exists())
    check_folder(folder, overwrite=options.overwrite)
    survey, model = demo_model()
    print(f"A simulated survey of newts at a pond: {survey}")
    print("The first run compiles the model, which takes up to a minute.")
    if options.random_seed is None:
        options.random_seed = 1
    _run(model, folder, options)


def compare(options: Namespace) -> None:
    table = ptecol.compare({str(path): ptecol.load(path) for path in options.fits}, ic=options.ic)
    _say(table.round(2).to_string())


def rank(options: Namespace) -> None:
    """Run a family's `RankingCommand`."""
    command = options.ranking
    folder, overwrite = options.out or Path("ranking"), options.overwrite
    check_folder(folder, [RANKING], overwrite=overwrite)
    keywords = given_values(options, (*command.flags, "ic", *SAMPLER_KEYWORDS))
    known = resolve(command.models)
    for name in known.keys() & keywords.get("models", known):
        check_folder(folder / name, files_of(options.family), overwrite=overwrite)
    surveys = _read(options)
    # Its warning points to a Python call. Here the reports stand in for that.
    with warnings.catch_warnings(action="ignore", category=ptecol.FitWarning):
        ranking = resolve(command.function)(*surveys, progressbar=not options.quiet, **keywords)
    if doubtful := ", ".join(ranking.table.index[~ranking.table["trusted"]]):
        message = f"These fits cannot be trusted as they are: {doubtful}. Their reports say why."
        warnings.warn(message, ptecol.FitWarning, stacklevel=1)
    if ranking.stopped:
        folder, overwrite = folder / STOPPED, True
    with ExitStack() as stack:  # So that one failure costs no other model its results.
        for name, idata in ranking.fits.items():
            stack.callback(write_results, idata, folder / name, overwrite=overwrite)
    with atomic_path(folder / RANKING, overwrite=overwrite) as path:
        output.write_csv(ranking.table.rename_axis("model"), path)
    print(f"\n{ranking.as_text()}")
    best = folder / ranking.table.index[0] / "report.html"
    print(f"Saved in {folder}, with a report on each model. That on the best is {best}.")
    if ranking.stopped:
        raise KeyboardInterrupt


def _read(options: Namespace) -> list[Immutable]:
    surveys = []
    for reader, path, keywords in files_to_read(options):
        try:
            surveys.append(read_survey(reader, path, keywords))
        except DataError as error:
            error.add_note("If it is another kind of file, `ptecol inspect` says which.")
            raise
        _say(f"{path}: {surveys[-1]}")
    return surveys


def _prior_keywords(options: Namespace, survey: Immutable) -> dict[str, object]:
    """The factory's keywords for the ranges that were given."""
    prob = {} if options.prior_prob is None else {"prob": options.prior_prob}
    keywords: dict[str, object] = {}
    priors: dict[str, object] = {}
    for name, value in given_values(options, options.family.priors).items():
        prior = options.family.priors[name]
        if prior.check:
            prior.check(options)
        try:
            elicited = prior.elicit(value, survey, **prob)
        except ModelError as error:
            raise ModelError(f"{as_flag(name)}: {error}") from None
        (keywords if prior.is_keyword else priors)[prior.key] = elicited
    if prob and not (priors or keywords):
        raise ModelError("--prior-prob says how sure you are of a range, but no range was given.")
    return keywords | ({"priors": priors} if priors else {})


def _run(model: pm.Model, folder: Path, options: Namespace) -> None:
    draws = run_length(model, options.draws, options.tune)[0] * (options.chains or CHAINS)
    check_disk_space(folder, output.REPORT_BYTES + least_bytes(model, draws))
    idata = ptecol.fit(
        model, progressbar=not options.quiet, **given_values(options, SAMPLER_KEYWORDS)
    )
    is_stopped = was_stopped(idata)
    folder = folder / STOPPED if is_stopped else folder
    # Saved first: printing fails if the output goes to a pipe that has closed.
    table = write_results(idata, folder, overwrite=options.overwrite or is_stopped)
    _say(f"\n{output.results_in_text(idata, table)}")
    _say(f"Saved in {folder}. Open {folder / 'report.html'} to read the report.")
    if is_stopped:
        raise KeyboardInterrupt


def _say(text: str) -> None:
    print(printable(text))
