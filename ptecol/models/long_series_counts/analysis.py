"""In which periods of the year the data ask for detail."""

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.names import choose_survey
from ptecol.analysis.summaries import summary
from ptecol.core.fits import Fit, flat_draws, groups_of
from ptecol.families.survey_model import SurveyModel
from ptecol.families.times import day_and_month
from ptecol.grid.analysis import LAST_DAY, common_origin, seasons_of
from ptecol.models.long_series_counts.model import ROLES, LongSeriesCounts
from ptecol.storage.records import survey_models


def split_probabilities(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """How likely each period of entry and of exit is to be split among its parts, and not flat.

    Parameters
    ----------
    idata
        A fit of `long_series_counts`.
    name : str, optional
        The survey's `name`, where several have such periods.

    Returns
    -------
    DataFrame
        Indexed by `role` ("entry" or "exit") and `period`: "3/2" is the second part of the third.

        `level`, `first_day` and `last_day` place the period, and so do its `dates`, in a year
        without 29 February, if the survey has dates. `split` is the probability that it is split,
        for which every period around it must be. `stop` is the probability that it is flat given
        that it is reached: that those are split. It is NaN if no draw reaches it. `prior_split`
        and `prior_stop` are the same under the prior, and `ess` is the effective number of draws
        behind `split`.

    Raises
    ------
    ModelError
        If the model has no optional tree.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.long_series_counts(years=2, random_seed=1)
    >>> fit = ptecol.fit(ptecol.long_series_counts(survey, periods=(4, 2)))
    >>> table = ptecol.split_probabilities(fit)
    """
    survey = choose_survey(survey_models(idata), name, lacks_splits)
    table = splits_table(groups_of(idata)["posterior"], survey)
    assert isinstance(survey, LongSeriesCounts)
    return table.assign(ess=summary(idata, survey.indicators())["ess_bulk"].to_numpy())


def lacks_splits(survey: SurveyModel) -> str | None:
    """Why there are no periods to tell of, if so."""
    if isinstance(survey, LongSeriesCounts) and survey.indicators():
        return None
    return (
        f"This fit ({survey.title}) has no periods that may be split. Those come from "
        "long_series_counts, with two levels or more in periods=."
    )


def splits_table(posterior: xr.Dataset, survey: SurveyModel) -> pd.DataFrame:
    """`split_probabilities` without `ess`, for a survey that `lacks_splits` has passed."""
    assert isinstance(survey, LongSeriesCounts)
    level, first, last = survey.split_periods().T
    places = pd.DataFrame({"level": level, "first_day": first, "last_day": last})
    if (origin := common_origin(seasons_of(survey))) is not None:
        ends = (origin + pd.to_timedelta(np.minimum(x, LAST_DAY), "D") for x in (first, last))
        places["dates"] = [" to ".join(map(day_and_month, x)) for x in zip(*ends, strict=True)]
    is_parent = (level == level[:, None] - 1) & (first <= first[:, None]) & (last >= last[:, None])
    tables = {}
    for role, variable in zip(ROLES, survey.indicators(), strict=True):
        split = flat_draws(posterior, variable).mean(axis=0)
        reached = np.where(level == 1, 1, is_parent @ split)
        tables[role] = places.assign(
            split=split,
            prior_split=(1 - survey.stop) ** level,
            stop=1 - split / np.where(reached > 0, reached, np.nan),
            prior_stop=float(survey.stop),
        ).set_axis(posterior[variable][posterior[variable].dims[-1]].to_numpy().astype(str))
    return pd.concat(tables, names=["role", "period"])
