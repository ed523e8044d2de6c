"""How a family of models declares itself and its command-line flags.

Every ``--help`` imports this module, so it imports nothing heavy.
"""

from __future__ import annotations

import pkgutil
from argparse import ArgumentTypeError, Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar, get_args

import ptecol
from ptecol.core.errors import ModelError

if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor import TensorVariable

    from ptecol.families.survey_model import SurveyModel

T = TypeVar("T")
ScheduledKind = Literal["histories", "batch-marks", "counts", "recoveries"]
SurveyKind = Literal[ScheduledKind, "site-captures", "spatial-captures", "histories-and-counts"]


def resolve(reference: T | str) -> T:
    """The object itself, or that which a string such as "package.module:name" points to."""
    return pkgutil.resolve_name(reference) if isinstance(reference, str) else reference


def choice_help(words: str, formula: str) -> str:
    """What ``--help`` says of the flags that are a `CHOICE`."""
    return f"A CHOICE is a word ({words}), a formula ('{formula}') or numbers."


@dataclass(frozen=True)
class Flag:
    """How the command line takes one keyword. ``max_age`` becomes ``--max-age``.

    Attributes
    ----------
    parse : callable, optional
        From the text after the flag to its value, as argparse's ``type``.
    metavar, help : str, optional
        For ``--help``.
    choices : sequence of str, optional
    repeats : bool
        Whether it may be given several times, which makes its value a list.
    convert : callable, optional
        From the value and the survey, once that has been read, to the factory's argument.

    Examples
    --------
    >>> flags = {"max_age": ptecol.Flag(int, "AGE", "the last age class")}
    """

    parse: Callable[[str], object] | None = None
    metavar: str | None = None
    help: str | None = None
    choices: Sequence[str] | None = None
    repeats: bool = False
    convert: Callable[..., object] | None = None


@dataclass(frozen=True)
class PriorFlag:
    """A flag that states what is known beforehand, and the prior that it stands for.

    Attributes
    ----------
    flag : Flag
    key : str
        Under which the factory takes the prior, in ``priors=``.
    elicit : callable
        From the flag's value and the survey to the prior. It is also given ``prob=`` if the user
        says how sure they are.
    check : callable, optional
        Given all the options, it raises `ModelError` if others contradict this one.
    is_keyword : bool
        Whether `key` is a keyword of the factory itself, and not of ``priors=``.

    Examples
    --------
    >>> def elicit(mean, survey, **prob):
    ...     return pm.Exponential.dist(1 / mean)
    >>> priors = {"typical_size": ptecol.PriorFlag(ptecol.Flag(float), "intensity", elicit)}
    """

    flag: Flag
    key: str
    elicit: Callable[..., object]
    check: Callable[[Namespace], None] | None = None
    is_keyword: bool = False


class ResultFile(NamedTuple):
    """A table that the command line writes beside the summary.

    `make` points to a function from a fit to a DataFrame. The file begins with `header`, by which
    one that an earlier fit left is told from a user's own.
    """

    name: str
    make: str
    header: str


class RankingCommand(NamedTuple):
    """A command that fits several models to one survey, and ranks them.

    `function` points to what does so, and `models` to the names of all that it can fit. It takes
    the keywords of `flags` and of `fit`, and returns a `Ranking`.
    """

    name: str
    about: str
    function: str
    models: str
    flags: Mapping[str, Flag]


@dataclass(frozen=True, kw_only=True)
class Family:
    """A family of models: where its parts are, and how the command line offers it.

    A function or class may be given as a string, "package.module:name", which is imported only
    when it is needed. That keeps ``ptecol --help`` from waiting for PyMC.

    Attributes
    ----------
    name : str
        As in its `SurveyModel.family`. With hyphens, it is the MODEL of ``ptecol fit MODEL``.
    about : str
        What it estimates, and from what, for ``--help``.
    survey : str
        The kind of survey that it reads, as in ``ptecol inspect --kind``.
    build : callable or str
        The factory, which takes the survey and returns a PyMC model.
    results : type or str
        Its `SurveyModel`.
    simulate : callable or str, optional
        Its simulator, for the plans of ``ptecol study``.
    section : type or str, optional
        Its `ReportSection`, if it has answers, tables or figures of its own.
    flags : dict
        A `Flag` for each of the factory's keywords that the command line takes.
    priors : dict
        Each `PriorFlag`, by its name.
    flags_help, priors_help : str
        What ``--help`` says above each of those.
    suits : callable, optional
        Given the survey, whether ``ptecol inspect`` recommends the family. In place of True it may
        return further arguments that the command needs, as a string. By default it always does.
    references : sequence of str
        The works that a methods paragraph cites for it, each as "Authors (year). Title. Journal."
    order : int
        Lists of families are in rising order of this, and then of their names.

    Examples
    --------
    >>> family = ptecol.Family(
    ...     name="closed",
    ...     about="a closed population from capture histories",
    ...     survey="histories",
    ...     build="my_package.closed:closed",
    ...     results="my_package.closed:Closed",
    ... )
    """

    name: str
    about: str
    survey: SurveyKind
    build: Callable[..., pm.Model] | str
    results: type[SurveyModel] | str
    simulate: Callable[..., object] | str | None = None
    section: type | str = "ptecol.reporting.sections:ReportSection"
    flags: Mapping[str, Flag] = field(default_factory=dict)
    priors: Mapping[str, PriorFlag] = field(default_factory=dict)
    flags_help: str = choice_help("constant, time, age, …", "~ group + time")
    priors_help: str = ""
    suits: Callable[..., bool | str] | None = None
    references: Sequence[str] = ()
    order: int = 1000
    # Its place among the recommendations of `ptecol inspect`, if that is not `order`.
    advice_order: int | None = None
    # The `SurveyView` that its figures are drawn from.
    view: type | str = "ptecol.plots.view:SurveyView"
    files: Sequence[ResultFile] = ()
    rankings: Sequence[RankingCommand] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise ModelError(f"A family's name must be like a function's, not {self.name!r}.")
        if self.survey not in (kinds := get_args(SurveyKind)):
            raise ModelError(f"survey must be one of {', '.join(kinds)}, not {self.survey!r}.")

    @property
    def factory(self) -> Callable[..., pm.Model]:
        return resolve(self.build)

    @property
    def survey_model(self) -> type[SurveyModel]:
        return resolve(self.results)

    @property
    def command(self) -> str:
        return self.name.replace("_", "-")


def as_flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def positive_range(key: str, about: str) -> PriorFlag:
    """A range for a size, a length or another positive number."""

    def elicit(ends: list[float], _: object, **prob: float) -> TensorVariable:
        return ptecol.elicit.size(ends[0], ends[1], **prob)

    return PriorFlag(Flag(two_numbers, "LOW,HIGH", about), key, elicit)


def probability_range(keyword: str, chance: str) -> PriorFlag:
    """A range for the probability `keyword`, which is the chance of `chance`."""

    def elicit(ranges: list[list[float]], _: object, **prob: float) -> TensorVariable:
        return ptecol.elicit.probability(*ranges[0], **prob)

    def check(options: Namespace) -> None:
        check_estimated(keyword, getattr(options, keyword))
        check_range_count(keyword, options)

    flag = Flag(two_numbers, "LOW,HIGH", f"the chance of {chance}", repeats=True)
    return PriorFlag(flag, keyword, elicit, check)


def check_estimated(keyword: str, choice: object) -> None:
    """Refuse a range for a probability that is fixed, or that follows a formula."""
    if choice is None or (isinstance(choice, str) and "~" not in choice):
        return
    how = "gives it a formula" if isinstance(choice, str) else "fixes it"
    raise ModelError(
        f"--{keyword}-range is a prior on a probability that is estimated as it stands, but "
        f"--{keyword} {how}. Leave out one of them, or use a word such as 'constant' or 'time'."
    )


def check_range_count(
    keyword: str, options: Namespace, allowed: Sequence[int] = (1,), advice: str = "Give it once."
) -> None:
    if (count := len(getattr(options, f"{keyword}_range"))) not in allowed:
        raise ModelError(f"--{keyword}-range has {count} range{'s' * (count > 1)}. {advice}")


def list_of(kind: Callable[[str], T]) -> Callable[[str], list[T]]:
    def items(text: str) -> list[T]:
        return [kind(item.strip()) for item in text.split(",")]

    return items


def parameter(text: str) -> str | float | list[float]:
    """Numbers fix a parameter. Anything else is a word or a formula."""
    try:
        values = list_of(float)(text)
    except ValueError:
        return text
    return values if len(values) > 1 else values[0]


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise ArgumentTypeError("use a whole number, 0 or more")
    return int(text)


def two_numbers(text: str) -> list[float]:
    try:
        low, high = map(float, _ends(text))
    except ValueError:
        raise ArgumentTypeError("write it as two numbers, LOW,HIGH") from None
    return [low, high]


def one_or_two_numbers(text: str) -> float | tuple[float, ...]:
    try:
        values = tuple(list_of(float)(text))
    except ValueError:
        values = ()
    if len(values) not in (1, 2):
        raise ArgumentTypeError("write one number, or two as ENTRY,EXIT")
    return values if len(values) == 2 else values[0]


def two_times(text: str) -> list[object]:
    """Numbers, or else text that should be dates."""
    ends = _ends(text)
    if len(ends) != 2 or not all(ends):
        raise ArgumentTypeError("write it as START,END: numbers, or dates as 2021-03-25")
    return [parameter(end) for end in ends]


def _ends(text: str) -> list[str]:
    return list_of(str)(text.replace("..", ","))


# A parameter keyword: a word, a formula, or numbers that fix it.
CHOICE = Flag(parameter, "CHOICE")
LATENTS = Flag(
    choices=["integrated", "sampled"],
    help="sum the latent counts out, which is faster, or keep their draws",
)
SURVIVAL_RANGE = probability_range("survival", "staying alive and present for a unit of time")
CAPTURE_RANGE = probability_range("capture", "catching or seeing an animal that is present")
SIZE_RANGE = positive_range("intensity", "the animals in all, or in each series, site or species")
