"""The flags that state what is known beforehand, and the priors that they stand for."""

import inspect
import itertools
from argparse import ArgumentParser, Namespace
from typing import Any

import ptecol
from ptecol.cli.reading import flag
from ptecol.cli.values import two_numbers, two_times
from ptecol.core.errors import ModelError
from ptecol.families.registry import Family

# The keywords that take a range of probabilities, and what each is the chance of.
_PROBABILITIES = {
    "survival": "staying alive and present for a unit of time",
    "capture": "catching or seeing an animal that is present",
    "detection": "counting an animal that is present",
    "baseline": "detection on one occasion, at a trap on an animal's centre",
    "recovery": "finding a bird that has died",
    "absence": "a part-timer's being away on an occasion",
}


def add_prior_flags(parser: ArgumentParser, family: Family) -> None:
    about = "Ranges that you are 95% sure of."
    if family.has_components and "components" in family.keywords:
        about += " Repeat that of survival or capture to give one for each component, lowest first."
    elif family.has_components:
        about += " Give that of survival twice: for transients, and then for the others."
    group = parser.add_argument_group("priors", about)
    numbers: dict[str, Any] = {"type": two_numbers, "metavar": "LOW,HIGH"}
    if family.has_traps:
        group.add_argument("--scale-range", **numbers, help="σ, the scale of movement")
    for keyword in family.keywords:
        if chance := _PROBABILITIES.get(keyword):
            name, text = flag(f"{keyword}_range"), f"the chance of {chance}"
            group.add_argument(name, **numbers, action="append", help=text)
    if family.has_size:
        group.add_argument(
            "--size-range", **numbers, help="the animals in all, or in each series, site or species"
        )
    if family.has_visits:
        group.add_argument("--visits-range", **numbers, help="an animal's visits in the season")
        group.add_argument("--visit-length-range", **numbers, help="the occasions in a visit")
    for keyword in family.timings:
        about = f"the dates or times of most animals' {keyword}"
        group.add_argument(flag(keyword), type=two_times, metavar="START,END", help=about)
    group.add_argument("--prior-prob", type=float, metavar="P", help="how sure, if not 0.95")


def prior_keywords(options: Namespace, survey: Any) -> dict[str, Any]:
    """The factory's keywords for the ranges that were given."""
    prob = {} if options.prior_prob is None else {"prob": options.prior_prob}

    def elicited(name: str, solve: Any, *arguments: Any) -> Any:
        try:
            return solve(*arguments, **prob)
        except ModelError as error:
            raise ModelError(f"{flag(name)}: {error}") from None

    priors = {}
    for keyword in _PROBABILITIES:
        if ranges := getattr(options, name := f"{keyword}_range", None):
            choice = getattr(options, keyword)
            # With sites, the range is that of each one's own capture on an average visit.
            _check_free(
                keyword, None if options.family.has_sites and isinstance(choice, str) else choice
            )
            _check_ranges(keyword, ranges, options)
            betas = [elicited(name, ptecol.elicit.probability, *ends) for ends in ranges]
            priors[keyword] = betas[0] if len(betas) == 1 else _in_order(betas)
    if getattr(options, "size_range", None):
        priors["intensity"] = elicited("size_range", ptecol.elicit.size, *options.size_range)
    if getattr(options, "scale_range", None):
        priors["scale"] = elicited("scale_range", ptecol.elicit.size, *options.scale_range)
    if ends := getattr(options, "visits_range", None):
        # Imported only now, so that --help is answered at once.
        from ptecol.models.temporary_emigration.season import day_numbers

        days = day_numbers(survey.schedule)[-1] + 1
        priors["arrival"] = elicited("visits_range", ptecol.elicit.visits, *ends, days)
    if ends := getattr(options, "visit_length_range", None):
        priors["departure"] = elicited("visit_length_range", ptecol.elicit.visit_length, *ends)
    curves = {
        f"{name}_curve": elicited(name, ptecol.elicit.timing, *getattr(options, name), survey)
        for name in options.family.timings
        if getattr(options, name)
    }
    if prob and not (priors or curves):
        raise ModelError("--prior-prob says how sure you are of a range, but no range was given.")
    return curves | ({"priors": priors} if priors else {})


def _in_order(betas: list[Any]) -> Any:
    # Imported only now, so that --help is answered at once.
    from custom_steps import OrderedTruncatedBeta
    from custom_steps.samplers.entry_class.recognition import constant_parameters

    pairs = [constant_parameters(beta) or () for beta in betas]
    return OrderedTruncatedBeta.dist(*zip(*(map(float, pair) for pair in pairs), strict=True))


def _check_ranges(keyword: str, ranges: list[list[float]], options: Namespace) -> None:
    """There is one range, or one for each of the probability's rising levels."""
    family, name = options.family, flag(f"{keyword}_range")
    allowed, advice = {1}, "Give it once."
    if family.has_components and "components" in family.keywords:
        defaults = inspect.signature(family.factory).parameters
        choice, components = (
            defaults[key].default if getattr(options, key) is None else getattr(options, key)
            for key in (keyword, "components")
        )
        if "component" in map(str.strip, choice.split("+")):
            allowed, advice = (
                {1, components},
                f"Give one, or one for each of {components} components.",
            )
        else:
            advice = f"Give it once, or let --{keyword} be component or time+component."
    elif family.has_components and keyword == "survival":
        allowed, advice = {2}, "Give it twice: for transients, and then for the others."
    if len(ranges) not in allowed:
        raise ModelError(f"{name} has {len(ranges)} range{'s' * (len(ranges) > 1)}. {advice}")
    for (low, high), (next_low, next_high) in itertools.pairwise(ranges):
        if next_low < low or next_high < high:
            raise ModelError(f"{name}: give the lowest range first, and each above the last.")


def _check_free(keyword: str, choice: Any) -> None:
    if choice is None or (isinstance(choice, str) and "~" not in choice):
        return
    how = "gives it a formula" if isinstance(choice, str) else "fixes it"
    raise ModelError(
        f"--{keyword}-range is a prior on a probability that is estimated as it stands, but "
        f"--{keyword} {how}. Leave out one of them, or use a word such as 'constant' or 'time'."
    )
