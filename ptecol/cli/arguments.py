"""The command line's flags."""

import argparse
from pathlib import Path
from typing import Any

import ptecol
from ptecol.cli.priors import add_prior_flags
from ptecol.cli.reading import add_reading_flags, flag
from ptecol.cli.values import list_of, one_or_two_numbers, parameter, whole_number
from ptecol.models.registry import FAMILIES, Family

SAMPLER_KEYWORDS = ("draws", "tune", "chains", "cores", "target_accept", "random_seed")
_SPREAD = {"type": one_or_two_numbers, "metavar": "SD"}
# The factories' keywords that are not parameters.
_SETTINGS: dict[str, dict[str, Any]] = {
    "counted_by": {"metavar": "METHOD", "help": "the method of sighting that the counts share"},
    "max_age": {"type": whole_number, "metavar": "AGE", "help": "the last age class; default: 18"},
    "centre": {
        "choices": ["laplace", "normal", "flat"],
        "help": "the shape of the shared curves, of which a long series' may be flat; "
        "default: laplace",
    },
    "shared_spread": {**_SPREAD, "help": "how far the shared pattern may depart from that shape"},
    "spread": {**_SPREAD, "help": "and each series from the shared pattern; default: learnt"},
    "span": {"type": float, "metavar": "TIME", "help": "splits within it depart together"},
    "covariates": {
        "type": Path,
        "metavar": "FILE",
        "help": "a table with a row for each series, which its first column names",
    },
    "periods": {
        "type": list_of(whole_number),
        "metavar": "N1,N2",
        "help": "the parts of the year, the parts of those, and so on; default: 13,4,7",
    },
    "stop": {"type": float, "metavar": "P", "help": "the prior chance that a period is not split"},
    "start": {"metavar": "MM-DD", "help": "when each year begins; default: 01-01"},
    "year_length": {"type": whole_number, "metavar": "DAYS", "help": "for counts without dates"},
    "length_scale": {"type": float, "metavar": "PARTS", "help": "how far parts are correlated"},
    "typical_stay": {"type": float, "metavar": "DAYS", "help": "one over the typical daily hazard"},
    "latents": {
        "choices": ["integrated", "sampled"],
        "help": "sum the latent counts out, which is faster, or keep their draws",
    },
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ptecol", description="Bayesian models of open wildlife populations."
    )
    parser.add_argument("--version", action="version", version=f"ptecol {ptecol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit a simulated survey, and write its report")
    _add_run_flags(demo, "default: a new folder named ptecol-demo")

    fit = commands.add_parser("fit", help="fit a model to a file")
    models = fit.add_subparsers(required=True, metavar="MODEL")
    for family in FAMILIES.values():
        files = "HISTORIES COUNTS" if family.with_counts else "FILE"
        name, usage = family.name.replace("_", "-"), f"%(prog)s {files} [flags]"
        _add_family(models.add_parser(name, help=family.about, usage=usage), family)

    compare = commands.add_parser("compare", help="rank fits to the same data")
    compare.add_argument("fits", nargs="+", type=Path, help="folders of results, or saved fits")
    compare.add_argument("--ic", choices=["waic", "loo"], default="waic")
    return parser


def _add_family(parser: argparse.ArgumentParser, family: Family) -> None:
    parser.set_defaults(family=family)
    model = parser.add_argument_group(
        "model",
        "A CHOICE is a word (constant, time, age, …), a formula ('~ group + time') or numbers.",
    )
    for keyword in family.keywords:
        settings = _SETTINGS.get(keyword, {"type": parameter, "metavar": "CHOICE"})
        model.add_argument(flag(keyword), **settings)
    add_prior_flags(parser, family)
    _add_run_flags(parser, "default: results")
    add_reading_flags(parser, family)


def _add_run_flags(parser: argparse.ArgumentParser, default_folder: str) -> None:
    run = parser.add_argument_group("sampling and output")
    run.add_argument("--out", type=Path, metavar="FOLDER", help=default_folder)
    run.add_argument("--overwrite", action="store_true", help="replace results in that folder")
    run.add_argument("--seed", type=whole_number, dest="random_seed", metavar="N")
    for keyword in ("draws", "tune", "chains", "cores"):
        run.add_argument(flag(keyword), type=int, metavar="N")
    run.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences"
    )
    run.add_argument("--quiet", action="store_true", help="show no progress bar")
