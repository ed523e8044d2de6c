"""The commands and their flags. Each names the function that runs it, to be imported later."""

import argparse
from collections.abc import Callable
from pathlib import Path

import ptecol
from ptecol.cli.reading import KINDS, add_flags, add_inspect_flags, add_reading_flags
from ptecol.families.family import Family, Flag, RankingCommand, as_flag, list_of, whole_number
from ptecol.families.registry import in_order

# The flags that go to `ptecol.fit` as they are.
SAMPLER_KEYWORDS = (
    *("draws", "tune", "chains", "cores", "target_accept", "random_seed"),
    *("checkpoint", "checkpoint_every"),
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "ptecol", description="Bayesian models of open wildlife populations."
    )
    parser.add_argument("--version", action="version", version=f"ptecol {ptecol.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser("demo", help="fit a simulated survey, and write its report")
    demo.set_defaults(run="ptecol.cli.commands:demo")
    _add_run_flags(demo, "default: a new folder named ptecol-demo")

    inspect = commands.add_parser("inspect", help="show what a file holds, and its models")
    inspect.set_defaults(run="ptecol.cli.inspect_command:inspect")
    add_inspect_flags(inspect)

    fit = commands.add_parser("fit", help="fit a model to a file")
    models = fit.add_subparsers(required=True, metavar="MODEL")
    for family in in_order():
        usage = f"%(prog)s {KINDS[family.survey].files} [flags]"
        _add_family(models.add_parser(family.command, help=family.about, usage=usage), family)

    compare = commands.add_parser("compare", help="rank fits to the same data")
    compare.set_defaults(run="ptecol.cli.commands:compare")
    compare.add_argument("fits", nargs="+", type=Path, help="folders of results, or saved fits")
    compare.add_argument("--ic", choices=["waic", "loo"], default="waic")

    _add_saved_fit_commands(commands.add_parser)

    for family in in_order():
        for ranking in family.rankings:
            usage = f"%(prog)s {KINDS[family.survey].files} [flags]"
            own = commands.add_parser(ranking.name, help=ranking.about, usage=usage)
            _add_ranking(own, family, ranking)

    about = "simulate and fit many times, or fit many data sets"
    _add_study(commands.add_parser("study", help=about, usage="%(prog)s PLAN [flags]"))
    return parser


def _add_saved_fit_commands(add: Callable[..., argparse.ArgumentParser]) -> None:
    predict = add("predict", help="estimate a fit's parameter at chosen values of its covariates")
    effect = add("effect", help="draw how a fit's parameter changes with a covariate")
    table = add("table", help="give a fit's estimates as a table for a paper")
    for name, parser in {"predict": predict, "effect": effect, "table": table}.items():
        parser.set_defaults(run=f"ptecol.cli.saved_fits:{name}")
        parser.add_argument("fit", type=Path, help="a folder of results, or a saved fit")
    for parser in (predict, effect):
        parser.add_argument("parameter", help="such as survival")
        parser.add_argument("--name", help="the survey's, if the fit has several")
    about = "as in rain=600,800 sex=f; every combination gets a row"
    predict.add_argument("at", nargs="*", type=_covariate_values, metavar="NAME=A,B", help=about)
    predict.add_argument("--out", type=Path, metavar="FILE", help="a CSV; default: the terminal")
    effect.add_argument("covariate")
    effect.add_argument("--by", metavar="COVARIATE", help="a curve for each of its levels")
    effect.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help=".png, .pdf or .svg"
    )
    table.add_argument("variables", nargs="*", help="default: those of the summary")
    table.add_argument(
        "--out", type=Path, metavar="FILE", help=".csv, .tex or .html; default: the terminal"
    )
    for parser in (predict, table):
        parser.add_argument("--prob", type=float, default=0.95, metavar="P", help="default: 0.95")
    for parser in (predict, effect, table):
        parser.add_argument("--overwrite", action="store_true", help="replace that file")


def _covariate_values(text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not (name and equals and values):
        raise argparse.ArgumentTypeError("write it as NAME=VALUE, or NAME=A,B for several")
    return name.strip(), list_of(str)(values)


def _add_study(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(run="ptecol.cli.studies:study")
    parser.add_argument("plan", type=Path, help="a .toml or .py file, with scenarios and models")
    parser.add_argument("--replicates", type=whole_number, metavar="N", help="default: 100")
    add_flags(parser, {"out": Flag(Path, "FOLDER", "from which it goes on; default: study")})
    place = parser.add_mutually_exclusive_group()
    place.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster")
    place.add_argument("--workers", type=whole_number, metavar="N", help="default: one a core")
    parser.add_argument("--seed", type=whole_number, dest="random_seed", metavar="N")
    for keyword in ("draws", "tune", "chains"):
        parser.add_argument(as_flag(keyword), type=int, metavar="N")
    parser.add_argument("--target-accept", type=float, metavar="P")
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_family(parser: argparse.ArgumentParser, family: Family) -> None:
    parser.set_defaults(run="ptecol.cli.commands:fit", family=family, prior_prob=None)
    if family.flags:
        add_flags(parser.add_argument_group("model", family.flags_help), family.flags)
    if family.priors:
        about = f"Ranges that you are 95% sure of. {family.priors_help}".strip()
        flags = {name: prior.flag for name, prior in family.priors.items()}
        flags["prior_prob"] = Flag(float, "P", "how sure, if not 0.95")
        add_flags(parser.add_argument_group("priors", about), flags)
    _add_run_flags(parser, "default: results")
    add_reading_flags(parser, family.survey)


def _add_ranking(parser: argparse.ArgumentParser, family: Family, ranking: RankingCommand) -> None:
    parser.set_defaults(run="ptecol.cli.commands:rank", family=family, ranking=ranking)
    add_flags(models := parser.add_argument_group("models"), ranking.flags)
    models.add_argument("--ic", choices=["waic", "loo"], default="waic")
    _add_run_flags(parser, "default: ranking")
    add_reading_flags(parser, family.survey)


def _add_run_flags(parser: argparse.ArgumentParser, default_folder: str) -> None:
    run = parser.add_argument_group("sampling and output")
    run.add_argument("--out", type=Path, metavar="FOLDER", help=default_folder)
    run.add_argument("--overwrite", action="store_true", help="replace results in that folder")
    run.add_argument("--seed", type=whole_number, dest="random_seed", metavar="N")
    for keyword in ("draws", "tune", "chains", "cores"):
        run.add_argument(as_flag(keyword), type=int, metavar="N")
    flags = {
        "target_accept": Flag(float, "P", "raise it against divergences"),
        "checkpoint": Flag(Path, "FOLDER", "from which the same command goes on"),
        "checkpoint_every": Flag(float, "SECONDS", "default: 60"),
    }
    add_flags(run, flags)
    run.add_argument("--quiet", action="store_true", help="show no progress bar")
