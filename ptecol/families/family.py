"""How a family of models declares itself. Every ``--help`` imports this, and nothing heavy."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar, get_args

from ptecol.core.errors import ModelError
from ptecol.families.flags import Flag, PriorFlag, choice_help

if TYPE_CHECKING:
    import pymc as pm

    from ptecol.families.survey_model import SurveyModel

T = TypeVar("T")
SurveyKind = Literal[
    "histories",
    "batch-marks",
    "counts",
    "recoveries",
    "site-captures",
    "spatial-captures",
    "histories-and-counts",
]


def resolve(reference: T | str) -> T:
    """The object itself, or that which a string such as "package.module:name" points to."""
    return pkgutil.resolve_name(reference) if isinstance(reference, str) else reference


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
