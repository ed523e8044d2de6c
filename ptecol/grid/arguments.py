"""Check a factory's survey and options, and read its keywords as predictors and strata.

Nothing here adds to a model, so a mistake is refused before anything is built.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError, DataWarning, ModelError
from ptecol.data.surveys import Counts, Histories, Schedule
from ptecol.grid.sampled import check_grid_size
from ptecol.individuals.layout import Layout
from ptecol.individuals.terms import refuse_summed_terms, summed_terms
from ptecol.parameters.occasions import find_strata, read_predictor
from ptecol.parameters.places import Axis, Strata, capture_axis, entry_axis, survival_axis
from ptecol.parameters.predictor import Default, Predictor
from ptecol.parameters.values import Keyword
from ptecol.trees import Tree


def check_survey(survey: object, kind: type, sources: str) -> None:
    if not isinstance(survey, kind):
        raise ModelError(
            f"This model takes ptecol.{kind.__name__}, not {type(survey).__name__}. Use {sources}."
        )


def check_latents(latents: str | None) -> None:
    if latents not in (None, "integrated", "sampled"):
        raise ModelError(f"latents must be 'integrated' or 'sampled', not {latents!r}.")


def check_grid_latents(latents: str | None, schedule: Schedule) -> None:
    """`check_latents`, and that a grid which is to be sampled is small enough."""
    check_latents(latents)
    if latents == "sampled":
        check_grid_size(schedule)


def check_sampled(latents: str | None, schedule: Schedule) -> None:
    """The same for models of counts, whose animals cannot be summed out."""
    check_latents(latents)
    if latents == "integrated":
        raise ModelError(
            "Counts do not say which animals were seen before, so this model does not sum its "
            "latent grid out. Leave out latents=, or use 'sampled'."
        )
    check_grid_size(schedule)


def check_histories(
    histories: Histories, *, several_methods: bool = False, m_array: bool = False
) -> None:
    """The keywords say what else the model can take."""
    check_survey(histories, Histories, "ptecol.read_histories(path) or ptecol.Histories(captures)")
    if histories.m_array and not m_array:
        raise ModelError(
            "An m-array does not say which releases were of newly marked animals, which this "
            "model needs. Give it whole histories, or use cjs."
        )
    if histories.n_occasions < 2:
        raise ModelError("Capture histories need at least two occasions.")
    if len(histories.methods) > 1 and not several_methods:
        warnings.warn(
            "This model has one method of sighting, so a sighting by any of "
            f"{list(histories.methods)} counts as a capture.",
            DataWarning,
            stacklevel=3,
        )


def series_covariates(counts: Counts) -> pd.DataFrame:
    """Check the counts, and give a row per series, in which ``series`` serves as a covariate."""
    check_survey(counts, Counts, "ptecol.read_counts(path) or ptecol.Counts(counts)")
    covariates = pd.DataFrame(index=range(len(counts.matrix)))
    if counts.series:
        covariates["series"] = pd.Categorical(counts.series, categories=counts.series)
        if (unvisited := np.isnan(counts.matrix).all(axis=1)).any():
            name = counts.series[np.argmax(unvisited)]
            raise ModelError(f"Series {name} was never visited, so its size cannot be estimated.")
    return covariates


def joint_schedule(histories: Histories, counts: Counts) -> Schedule:
    """Check that two surveys have the same occasions, and pool their occasion covariates."""
    if len(series_covariates(counts)) > 1:
        raise ModelError("This model takes one series of counts, of the histories' population.")
    ours, theirs = histories.schedule, counts.schedule
    if ours.n_occasions != theirs.n_occasions:
        raise DataError(
            f"The histories have {ours.n_occasions} occasions, and the counts have "
            f"{theirs.n_occasions}. List every occasion in both, with NaN where one was not made."
        )
    unstated = theirs.secondaries is None and np.array_equal(
        theirs.times, Schedule(theirs.n_occasions).times
    )
    alike = np.array_equal(ours.period, theirs.period) and np.array_equal(
        ours.period_times, theirs.period_times
    )
    if not (unstated or alike):
        raise DataError(
            f"The histories have {ours}, but the counts have {theirs}. Give both the same times "
            "and secondaries, or give them to the histories alone."
        )
    covariates = ours.occasion_covariates
    for name, column in theirs.occasion_covariates.items():
        if name in covariates and not covariates[name].equals(column):
            raise DataError(f"The two surveys differ in the covariate {name!r}. Rename one.")
        covariates[name] = column
    return Schedule(**ours.arguments() | {"occasion_covariates": covariates})


def check_tree_alone(tree: object, schedule: Schedule, **keywords: object) -> None:
    """Refuse anything but a tree, and the keywords that it takes the place of."""
    if not isinstance(tree, Tree):
        raise ModelError(f"tree= takes an object from ptecol.trees, not {tree!r}.")
    for name, value in keywords.items():
        if value is not None and not isinstance(value, Default):
            raise ModelError(f"tree= takes the place of {name}=. Give one or the other.")
    if schedule.n_periods < 2:
        raise ModelError("A tree needs at least two periods.")


def read_turnover(
    schedule: Schedule, covariates: pd.DataFrame, *, entry: Keyword, survival: Keyword, tree: object
) -> dict[str, Predictor]:
    """Interpret the keywords for when animals come and go."""
    if tree is not None:
        check_tree_alone(tree, schedule, entry=entry, survival=survival)
        return {}
    keywords = [(survival, survival_axis(schedule)), (entry, entry_axis(schedule))]
    return {axis.name: read_predictor(value, axis, covariates) for value, axis in keywords}


def read_detection(value: Keyword, axis: Axis, covariates: pd.DataFrame) -> Predictor:
    """Interpret the keyword of a chance of being seen, which cannot depend on the cohort."""
    predictor = read_predictor(value, axis, covariates)
    if predictor.by_cohort:
        raise ModelError(
            f"{axis.name}={value!r} depends on when an animal entered, which is not observed. Here "
            f"{axis.name} can depend on time and on covariates; cjs takes age and cohort too."
        )
    return predictor


def read_population(
    schedule: Schedule, covariates: pd.DataFrame, *, capture: Keyword, **turnover: Keyword | Tree
) -> dict[str, Predictor]:
    """Interpret the keywords that every open population takes."""
    predictors = read_turnover(schedule, covariates, **turnover)
    return {"capture": read_detection(capture, capture_axis(schedule), covariates)} | predictors


def needs_individuals(
    histories: Histories,
    predictors: Sequence[Predictor],
    latents: str | None,
    always: Sequence[str] = (),
) -> bool:
    """Whether something must be summed out of each animal's whole history.

    `always` names covariates that the model uses even if no predictor does.
    """
    if latents == "sampled":
        refuse_summed_terms(
            histories, predictors, "with latents='sampled'. Leave that out.", always
        )
    if histories.m_array:
        where = "with an m-array, which does not follow single animals. Give whole histories."
        refuse_summed_terms(histories, predictors, where)
    return bool(summed_terms(histories, predictors, always))


def history_strata(
    histories: Histories, predictors: Sequence[Predictor], always: Sequence[str] = ()
) -> Strata:
    """Group the histories that share all their rates and their sampled occasions."""
    return find_strata(
        predictors,
        histories.covariates,
        ~np.isnan(histories.captures),
        always=always,
        freq=histories.freq,
        catches=histories.captures,
        describe_row=histories.describe_row,
    )


def population_strata(
    histories: Histories, predictors: Sequence[Predictor]
) -> tuple[Strata, str | None]:
    """The strata of a population, and the covariate that groups them, if it has one."""
    check_not_by_history(predictors)
    group = "group" if "group" in histories.covariates else None
    strata = history_strata(histories, predictors, always=["group"])
    check_sampled_alike(histories, strata, group)
    return strata, group


def population_layout(histories: Histories, predictors: dict[str, Predictor]) -> Layout:
    """The same where the predictors `needs_individuals`."""
    check_not_by_history(list(predictors.values()))
    group = histories.covariates.get("group")
    always = [] if group is None else ["group"]
    layout = Layout.of(histories, predictors, has_entry=True, always=always)
    is_known = group is not None and not group[histories.freq > 0].hasnans
    check_sampled_alike(histories, layout.kinds, "group" if is_known else None)
    return layout


def check_not_by_history(predictors: Sequence[Predictor]) -> None:
    by_history = (each for each in predictors if each.runs_over("history"))
    for name in (each.name for each in by_history if each.values and each.values.width > 1):
        raise ModelError(
            f"{name}= is a table by history and occasion. That says nothing of the animals never "
            "seen, so their number would come out wrong. For a trap response, use "
            f'capture="~ caught_last". For covariates, use a formula such as {name}="~ mass + '
            'time", '
            "or a table with a row for each group."
        )


def check_sampled_alike(histories: Histories, strata: Strata, group: str | None) -> None:
    """The animals never seen must have had the same occasions as the others in their group."""
    groups = strata.levels(group)[0] if group else np.zeros(len(strata), int)
    model_stratum = np.unique(groups, return_index=True)[1][groups]
    differs = strata.sampled != strata.sampled[model_stratum]
    if differs.any():
        stratum, occasion = np.argwhere(differs)[0]
        one, other = (
            histories.describe_row(strata.example[s]) for s in (stratum, model_stratum[stratum])
        )
        raise DataError(
            f"Occasion {occasion + 1} is marked as not sampled for only one of {one} and {other}. "
            "To count animals never seen, an occasion must be sampled for a whole group or for "
            "none of it. Give such animals their own group, or use cjs."
        )
