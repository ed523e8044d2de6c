"""The command line's flags."""

import argparse
from pathlib import Path
from typing import Any

import ptecol
from ptecol.cli.inspection.flags import add_inspect_flags
from ptecol.cli.priors import add_prior_flags
from ptecol.cli.reading import add_reading_flags, flag
from ptecol.cli.values import list_of, one_or_two_numbers, parameter, two_numbers, whole_number
from ptecol.models.registry import FAMILIES, Family

SAMPLER_KEYWORDS: tuple[str, ...] = (
    "draws",
    "tune",
    "chains",
    "cores",
    "target_accept",
    "random_seed",
)
SAMPLER_KEYWORDS += ("checkpoint", "checkpoint_every")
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
_VISIT_SETTINGS: dict[str, dict[str, Any]] = {
    "components": {"type": whole_number, "metavar": "N", "help": "hidden classes; default: learnt"},
    "max_components": {"type": whole_number, "metavar": "N", "help": "if learnt; default: 50"},
    "closed": {"type": list_of(str), "metavar": "T1,T2", "help": "times without any catching"},
}
_SITE_SETTINGS: dict[str, dict[str, Any]] = {
    "timing": {"metavar": "FORMULA", "help": "in year and the year covariates; default: '~ 1'"},
    "drift": {"type": float, "metavar": "SD", "help": "how far means wander; default: 0.5"},
    "drift_over": {"metavar": "NAME", "help": "year, by default, or a year covariate"},
    "length_scale": {"type": float, "metavar": "SHARE", "help": "of that range; default: 0.3"},
    "season": {"type": two_numbers, "metavar": "START,END", "help": "default: that of the visits"},
    "short_stay": {"type": float, "metavar": "TIME", "help": "default: 1/18 of the season"},
    "max_components": {"type": whole_number, "metavar": "N", "help": "default: 20"},
}
_TRAP_SETTINGS: dict[str, dict[str, Any]] = {
    "buffer": {"type": float, "metavar": "LENGTH", "help": "about the traps; default: over 4σ"},
    "polygon": {"type": Path, "metavar": "FILE", "help": "the habitat's corners: x, y and piece"},
    "mask": {"type": Path, "metavar": "FILE", "help": "the centres of its square cells: x and y"},
    "mask_spacing": {"type": float, "metavar": "LENGTH", "help": "the width of those cells"},
    "spacing": {"type": float, "metavar": "LENGTH", "help": "sets the priors; default: the traps'"},
    "interaction": {"choices": ["softcore", "strauss", "none"], "help": "default: softcore"},
    "radius": {"type": parameter, "metavar": "LENGTH", "help": "of Strauss; default: the spacing"},
    "detection": {"choices": ["species", "shared"], "help": "default: species"},
    "baseline": {"type": parameter, "metavar": "P", "help": "fix detection at a centre"},
    "scale": {"type": parameter, "metavar": "LENGTH", "help": "fix σ"},
    "method": {"choices": ["double", "mcmh", "exchange"], "help": "default: double"},
    "samples": {"type": whole_number, "metavar": "N", "help": "patterns simulated at a time"},
    "max_population": {"type": whole_number, "metavar": "N", "help": "room for the centres"},
    "max_segregation": {"type": float, "metavar": "SHARE", "help": "up to 0.5; default: 0.2"},
}
# These add to those, or replace them, in a model with components.
_MIXTURE_SETTINGS: dict[str, dict[str, Any]] = {
    "components": {"type": whole_number, "metavar": "N", "help": "hidden classes; default: 2"},
    "absence": {"type": float, "metavar": "P", "help": "fix the chance that a part-timer is away"},
    "entry_prior": {
        "choices": ["learnt", "dorazio", "flat"],
        "help": "how evenly animals enter; default: learnt",
    },
    "pool": {"type": whole_number, "metavar": "N", "help": "the most animals there could be"},
    "latents": {
        "choices": ["integrated", "sampled"],
        "help": "integrated uses NUTS, which needs a diffuse prior on entry; default: sampled",
    },
}
_SURVIVAL_BY_RESIDENCY: dict[str, Any] = {
    "type": list_of(float),
    "metavar": "R,P,T",
    "help": "fix that of residents, part-timers and transients",
}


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
        models.add_argument(flag(keyword), **_MIXTURE_SETTINGS[keyword])
    models.add_argument("--ic", choices=["waic", "loo"], default="waic")
    _add_run_flags(parser, "default: ranking")
    add_reading_flags(parser, family)


def _add_family(parser: argparse.ArgumentParser, family: Family) -> None:
    parser.set_defaults(family=family)
    words, formula, known = "constant, time, age, …", "~ group + time", _SETTINGS
    if family.has_components:
        words, formula = "constant, time, constant+time", "~ Time"
        words += ", component, time+component, 'time*component'" * ("components" in family.keywords)
        known = _SETTINGS | _MIXTURE_SETTINGS
    if family.has_visits:
        words, formula = "component, constant, component+time", "~ Time"
        known = _SETTINGS | _VISIT_SETTINGS
    if family.has_sites:
        words, formula, known = "site, constant", "~ net_length", _SITE_SETTINGS
    about = f"A CHOICE is a word ({words}), a formula ('{formula}') or numbers."
    if family.has_traps:
        about, known = "Lengths are in the unit of the traps' coordinates.", _TRAP_SETTINGS
    model = parser.add_argument_group("model", about)
    for keyword in family.keywords:
        settings = known.get(keyword, {"type": parameter, "metavar": "CHOICE"})
        if keyword == "survival" and family.has_components and "components" not in family.keywords:
            settings = _SURVIVAL_BY_RESIDENCY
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
    run.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="from which the same command goes on"
    )
    run.add_argument("--checkpoint-every", type=float, metavar="SECONDS", help="default: 60")
    run.add_argument("--quiet", action="store_true", help="show no progress bar")
