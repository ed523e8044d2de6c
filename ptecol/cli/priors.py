"""The flags that state what is known beforehand, and the priors that they stand for."""

from argparse import ArgumentParser, Namespace
from typing import Any

import ptecol
from ptecol.cli.reading import flag
from ptecol.cli.values import two_numbers, two_times
from ptecol.errors import ModelError
from ptecol.models.registry import Family

# The keywords that take a range of probabilities, and what each is the chance of.
_PROBABILITIES = {
    "survival": "staying alive and present for a unit of time",
    "capture": "catching or seeing an animal that is present",
    "detection": "counting an animal that is present",
    "recovery": "finding a bird that has died",
}


def add_prior_flags(parser: ArgumentParser, family: Family) -> None:
    group = parser.add_argument_group("priors", "Ranges that you are 95% sure of.")
    numbers: dict[str, Any] = {"type": two_numbers, "metavar": "LOW,HIGH"}
    for keyword in family.keywords:
        if chance := _PROBABILITIES.get(keyword):
            group.add_argument(flag(f"{keyword}_range"), **numbers, help=f"the chance of {chance}")
    if family.has_size:
        group.add_argument("--size-range", **numbers, help="the animals in each group or series")
    for keyword in family.timings:
        about = f"the dates or times of most animals' {keyword}"
        group.add_argument(flag(keyword), type=two_times, metavar="START,END", help=about)
    group.add_argument("--prior-mass", type=float, metavar="P", help="how sure, if not 0.95")


def prior_keywords(options: Namespace, survey: Any) -> dict[str, Any]:
    """The factory's keywords for the ranges that were given."""
    mass = {} if options.prior_mass is None else {"mass": options.prior_mass}

    def elicited(name: str, solve: Any, *more: Any) -> Any:
        try:
            return solve(*getattr(options, name), *more, **mass)
        except ModelError as error:
            raise ModelError(f"{flag(name)}: {error}") from None

    priors = {}
    for keyword in _PROBABILITIES:
        if getattr(options, name := f"{keyword}_range", None):
            _check_free(keyword, getattr(options, keyword))
            priors[keyword] = elicited(name, ptecol.elicit.probability)
    if getattr(options, "size_range", None):
        priors["intensity"] = elicited("size_range", ptecol.elicit.size)
    curves = {
        name: elicited(name, ptecol.elicit.timing, survey)
        for name in options.family.timings
        if getattr(options, name)
    }
    if mass and not (priors or curves):
        raise ModelError("--prior-mass says how sure you are of a range, but no range was given.")
    return curves | ({"priors": priors} if priors else {})


def _check_free(keyword: str, choice: Any) -> None:
    if choice is None or (isinstance(choice, str) and "~" not in choice):
        return
    how = "gives it a formula" if isinstance(choice, str) else "fixes it"
    raise ModelError(
        f"--{keyword}-range is a prior on a probability that is estimated as it stands, but "
        f"--{keyword} {how}. Leave out one of them, or use a word such as 'constant' or 'time'."
    )
