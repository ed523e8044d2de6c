"""When each animal seen was present, and how it visited."""

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import chosen
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit
from ptecol.core.draws import as_one_chain
from ptecol.families.survey_model import SurveyModel
from ptecol.mixtures.analysis import animal_table
from ptecol.models.temporary_emigration.results import TemporaryEmigration

# The results by animal and by cluster come from so many evenly spaced draws.
DRAWS = 1000


def presence(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each animal seen was present on each occasion.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        With a row for each `animal`, as in `visits`, and a column for each occasion.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> table = ptecol.presence(fit)
    """
    survey, posterior = chosen(idata, name, TemporaryEmigration, lacks_visits)
    return by_animal(posterior, survey)[0]


def visits(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """How often each animal seen visited, and for how long.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    prob : float
        The probability inside each equal-tailed interval.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        Indexed by `animal`, with its `row` and `id` as in `membership`. Then come the posterior
        means of its `visits`, its mean `visit_length` and its total `stay`, the last two in
        occasions. Each has an interval, as `visits_lower` and `visits_upper`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> table = ptecol.visits(fit)
    """
    survey, posterior = chosen(idata, name, TemporaryEmigration, lacks_visits)
    table, ends = animal_table(survey), levels(prob)[1:]
    for quantity, draws in by_animal(posterior, survey)[1].items():
        table[quantity] = draws.mean(axis=0)
        table[[f"{quantity}_lower", f"{quantity}_upper"]] = np.quantile(draws, ends, 0).T
    return table


def lacks_visits(survey: SurveyModel) -> str | None:
    """Why there are no visits to tell of, if so."""
    if isinstance(survey, TemporaryEmigration):
        return None
    return (
        f"This fit ({survey.title}) has no repeated visits. Those come from temporary_emigration."
    )


def by_animal(
    posterior: xr.Dataset, survey: TemporaryEmigration
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The probabilities of presence, and draws × animals of the visits, their length and stay."""
    total, counts = 0, []
    for is_present, number in survey.presences(as_one_chain(posterior, DRAWS), 0):
        total += is_present
        counts.append([number, is_present.sum(axis=1)])
    number, stay = np.array(counts, np.int16).transpose(1, 0, 2)
    occasions = pd.Index(survey.survey.schedule.occasion_labels, name="occasion")
    chances = pd.DataFrame(total / len(counts), animal_table(survey).index, occasions)
    return chances, {"visits": number, "visit_length": stay / number, "stay": stay}
