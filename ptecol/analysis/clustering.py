"""Clusters of animals, told in ways that do not depend on the components' labels."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from ptecol.analysis.choosing import choose_survey
from ptecol.analysis.membership import animal_table
from ptecol.analysis.partitions import point_partition
from ptecol.analysis.visiting import DRAWS, by_animal, lacks_visits, visits_of
from ptecol.core.arguments import levels
from ptecol.core.compat import Fit, groups_of
from ptecol.core.draws import as_one_chain
from ptecol.core.errors import ModelError
from ptecol.families.survey_model import SurveyModel
from ptecol.storage.records import survey_models

# The rows of a similarity matrix: 800 MB.
MOST_ROWS = 10_000


@dataclass(frozen=True)
class Clusters:
    """A partition of the animals seen. Clusters count from 1, the largest first.

    Attributes
    ----------
    animals : DataFrame
        Indexed by `animal`, with its `row` and `id` as in `membership`, and its `cluster`.
    table : DataFrame
        The `mean`, `median`, `lower` and `upper` ends of `draws`, by `cluster` and `quantity`.
    draws : xarray.Dataset
        Molitor's averages. In each draw, each animal has the `arrival`, `departure` and `capture`
        of its component, and its own `visits`, `visit_length` and `stay`. These are their means
        over the animals of each cluster.
    presence : DataFrame
        As `ptecol.presence`, of the animal in each cluster that is nearest to its mean.
    """

    animals: pd.DataFrame = field(repr=False)
    table: pd.DataFrame
    draws: xr.Dataset = field(repr=False)
    presence: pd.DataFrame = field(repr=False)

    @property
    def sizes(self) -> pd.Series:
        """The animals seen in each."""
        return self.animals["cluster"].value_counts().sort_index().rename("animals")


def similarity(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each pair of animals seen belongs to one component.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    name : str, optional
        The survey's `name`, where there are several.

    Returns
    -------
    DataFrame
        By `animal` both ways, as in `visits`.
    """
    survey = choose_survey(survey_models(idata), name, lacks_visits)
    kinds, index = survey.units().distinct, animal_table(survey).index
    _check_size(len(kinds), "animals")
    matrix = similarity_of_kinds(groups_of(idata)["posterior"], survey)[np.ix_(kinds, kinds)]
    np.fill_diagonal(matrix, 1)
    return pd.DataFrame(matrix, index, index)


def clusters(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> Clusters:
    """Partition the animals seen by variation of information, and describe each cluster.

    Parameters
    ----------
    idata
        A fit of `temporary_emigration`.
    prob : float
        The probability inside each equal-tailed interval.
    name : str, optional
        The survey's `name`, where there are several.
    """
    survey = choose_survey(survey_models(idata), name, lacks_visits)
    return find_clusters(groups_of(idata)["posterior"], survey, prob)[0]


def find_clusters(
    posterior: xr.Dataset, survey: SurveyModel, prob: float = 0.95
) -> tuple[Clusters, np.ndarray]:
    """`clusters`, and the similarity of the distinct histories."""
    kinds = survey.units().distinct
    allocations = visits_of(survey).allocations(as_one_chain(posterior, DRAWS))
    together, animals = _together(allocations), np.bincount(kinds)
    labels = point_partition(together, animals)
    numbers = np.arange(1, labels.max() + 2)
    members = np.eye(len(numbers))[labels] / np.bincount(labels, animals)
    chances, own = by_animal(posterior, survey)
    rates = _own_rates(allocations, animals)
    averages = {name: (x * animals) @ members for name, x in rates.items()}
    averages |= {name: x @ members[kinds] for name, x in own.items()}
    draws = xr.Dataset(
        {k: (("draw", "cluster"), x) for k, x in averages.items()}, {"cluster": numbers}
    )
    traits = [*(x.mean(axis=0) for x in own.values()), rates["capture"].mean(axis=0)[kinds]]
    typical = chances.iloc[_typical(np.column_stack(traits), labels[kinds])]
    typical = typical.set_index(pd.Index(numbers, name="cluster"), append=True).swaplevel()
    table = animal_table(survey).assign(cluster=numbers[labels[kinds]])
    return Clusters(table, _summarise(draws, prob), draws, typical), together


def similarity_of_kinds(posterior: xr.Dataset, survey: SurveyModel) -> np.ndarray:
    return _together(visits_of(survey).allocations(as_one_chain(posterior, DRAWS)))


def _together(allocations: list[tuple[np.ndarray, dict[str, np.ndarray]]]) -> np.ndarray:
    """Given a draw's components, animals are allotted independently."""
    _check_size(allocations[0][0].shape[1], "distinct histories")
    shares = np.vstack([each for each, _ in allocations])
    return shares.T @ shares / len(allocations)


def _own_rates(
    allocations: list[tuple[np.ndarray, dict[str, np.ndarray]]], animals: np.ndarray
) -> dict[str, np.ndarray]:
    """The mean rates of the animals with each history. Expected ones would vary too little."""
    rng, rates = np.random.default_rng(0), []
    for shares, values in allocations:
        allotted = rng.multinomial(animals, (shares / shares.sum(axis=0)).T)
        rates.append([allotted @ each / animals for each in values.values()])
    return dict(zip(allocations[0][1], np.swapaxes(rates, 0, 1), strict=True))


def _typical(traits: np.ndarray, labels: np.ndarray) -> np.ndarray:
    scaled = pd.DataFrame(traits / np.maximum(traits.std(axis=0), 1e-9))
    distances = ((scaled - scaled.groupby(labels).transform("mean")) ** 2).sum(axis=1)
    return distances.groupby(labels).idxmin().to_numpy()


def _summarise(draws: xr.Dataset, prob: float) -> pd.DataFrame:
    values = draws.to_dataarray("quantity").transpose("draw", "cluster", "quantity")
    flat = values.to_numpy().reshape(len(values), -1)
    columns = [flat.mean(axis=0), *np.quantile(flat, levels(prob), axis=0)]
    index = values[0].to_series().index
    return pd.DataFrame(np.column_stack(columns), index, ["mean", "median", "lower", "upper"])


def _check_size(rows: int, what: str) -> None:
    if rows > MOST_ROWS:
        raise ModelError(f"A similarity matrix holds {MOST_ROWS:,} {what} at most, not {rows:,}.")
