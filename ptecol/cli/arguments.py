"""The command line's flags."""

import argparse
from pathlib import Path

import ptecol
from ptecol.cli.inspection.flags import add_inspect_flags
from ptecol.cli.model_flags import MIXTURE_SETTINGS, add_model_flags
from ptecol.cli.priors import add_prior_flags
from ptecol.cli.reading import add_reading_flags, flag
from ptecol.cli.values import list_of, whole_number
from ptecol.families.registry import FAMILIES, Family

SAMPLER_KEYWORDS = (
    "draws",
    "tune",
    "chains",
    "cores",
    "target_accept",
    "random_seed",
    "checkpoint",
    "checkpoint_every",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ptecol", description="Bayesian models of open wildlife populations."
    )
    parser.add_argument("--version", action="version", version=f"ptecol {ptecol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit a simulated survey, and write its report")
    _add_run_flags(demo, "default: a new folder named ptecol-demo")

    add_inspect_flags(commands.add_parser("inspect", help="show what a file holds, and its models"))

    fit = commands.add_parser("fit", help="fit a model to a file")
    models = fit.add_subparsers(required=True, metavar="MODEL")
    for family in FAMILIES.values():
        files = "HISTORIES COUNTS" if family.with_counts else "FILE"
        files = "CAPTURES VISITS" if family.has_sites else files
        files = "CAPTURES TRAPS" if family.has_traps else files
        name, usage = family.name.replace("_", "-"), f"%(prog)s {files} [flags]"
        _add_family(models.add_parser(name, help=family.about, usage=usage), family)

    compare = commands.add_parser("compare", help="rank fits to the same data")
    compare.add_argument("fits", nargs="+", type=Path, help="folders of results, or saved fits")
    compare.add_argument("--ic", choices=["waic", "loo"], default="waic")

    about = "fit the residency model and ten other mixtures to capture histories, and rank them"
    _add_ranking(commands.add_parser("rank-mixtures", help=about, usage="%(prog)s FILE [flags]"))

    about = "simulate and fit many times, or fit many data sets"
    _add_study(commands.add_parser("study", help=about, usage="%(prog)s PLAN [flags]"))
    return parser


def _add_study(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", type=Path, help="a .toml or .py file, with scenarios and models")
    parser.add_argument("--replicates", type=whole_number, metavar="N", help="default: 100")
    parser.add_argument(
        "--out", type=Path, metavar="FOLDER", help="from which it goes on; default: study"
    )
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    place.add_argument("--workers", type=whole_number, metavar="N", help="default: one a core")
    parser.add_argument("--seed", type=whole_number, dest="random_seed", metavar="N")
    for keyword in ("draws", "tune", "chains"):
        parser.add_argument(flag(keyword), type=int, metavar="N")
    parser.add_argument("--target-accept", type=float, metavar="P")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_ranking(parser: argparse.ArgumentParser) -> None:
    family = FAMILIES["residency_mixture"]
    parser.set_defaults(family=family)
    models = parser.add_argument_group("models")
    models.add_argument(
        "--models", type=list_of(str), metavar="A,B", help="of RPT and M1 to M10; default: all"
    )
    for keyword in ("entry_prior", "pool"):
        models.add_argument(flag(keyword), **MIXTURE_SETTINGS[keyword])
    models.add_argument("--ic", choices=["waic", "loo"], default="waic")
    _add_run_flags(parser, "default: ranking")
    add_reading_flags(parser, family)


def _add_family(parser: argparse.ArgumentParser, family: Family) -> None:
    parser.set_defaults(family=family)
    add_model_flags(parser, family)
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
    run.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="from which the same command goes on"
    )
    run.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="default: 60")
    run.add_argument("--quiet", action="store_true", help="show no progress bar")
