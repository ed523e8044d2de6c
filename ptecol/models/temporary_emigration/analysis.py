"""When each animal seen was present, how it visited, and to which cluster it belongs.

Clusters do not depend on the components' labels. One partition stands for the posterior of many, by
Wade and Ghahramani's variation of information. Animals with one history are alike in every draw, so
they are placed together, as one *kind*.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from custom_steps.likelihoods.visits.smoothing import ARRIVES, DEPARTS
from ptecol.analysis.names import survey_draws
from ptecol.core.arguments import levels
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit, as_one_chain
from ptecol.families.survey_model import SurveyModel
from ptecol.grid.results import present_from
from ptecol.mixtures.analysis import animal_table
from ptecol.models.temporary_emigration.results import Allocation, TemporaryEmigration

# The results by animal and by cluster come from so many evenly spaced draws.
DRAWS = 1000
# The search starts from the best cut of a dendrogram into at most so many clusters.
MAX_CUTS = 12
# The rows of a similarity matrix: 800 MB.
MAX_ROWS = 10_000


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
    return by_animal(*survey_draws(idata, name, TemporaryEmigration, lacks_visits))[0]


def visits(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """How often each animal seen visited, and for how long.

    Parameters
    ----------
    idata, name
        As in `presence`.
    prob : float
        The probability inside each equal-tailed interval.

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
    survey, posterior = survey_draws(idata, name, TemporaryEmigration, lacks_visits)
    table, ends = animal_table(survey), levels(prob)[1:]
    for quantity, draws in by_animal(survey, posterior)[1].items():
        table[quantity] = draws.mean(axis=0)
        table[[f"{quantity}_lower", f"{quantity}_upper"]] = np.quantile(draws, ends, 0).T
    return table


def similarity(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each pair of animals seen belongs to one component.

    Parameters
    ----------
    idata, name
        As in `presence`.

    Returns
    -------
    DataFrame
        By `animal` both ways, as in `visits`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> table = ptecol.similarity(fit)
    """
    survey, posterior = survey_draws(idata, name, TemporaryEmigration, lacks_visits)
    kinds, index = survey.units().distinct, animal_table(survey).index
    _check_size(len(kinds), "animals")
    together = _co_clustering(survey.allocations(as_one_chain(posterior, DRAWS)))
    matrix = together[np.ix_(kinds, kinds)]
    np.fill_diagonal(matrix, 1)
    return pd.DataFrame(matrix, index, index)


def clusters(idata: Fit, *, prob: float = 0.95, name: str | None = None) -> Clusters:
    """Partition the animals seen by variation of information, and describe each cluster.

    Parameters
    ----------
    idata, prob, name
        As in `visits`.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.temporary_emigration(80, 20, random_seed=1)
    >>> fit = ptecol.fit(ptecol.temporary_emigration(survey))
    >>> sizes = ptecol.clusters(fit).sizes
    """
    return find_clusters(*survey_draws(idata, name, TemporaryEmigration, lacks_visits), prob)[0]


def lacks_visits(survey: SurveyModel) -> str | None:
    """Why there are no visits to tell of, if so."""
    if isinstance(survey, TemporaryEmigration):
        return None
    return (
        f"This fit ({survey.title}) has no repeated visits. Those come from temporary_emigration."
    )


def by_animal(
    survey: TemporaryEmigration, posterior: xr.Dataset
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The probabilities of presence, and draws × animals of the visits, their length and stay."""
    history, rng = survey.units().distinct, np.random.default_rng(0)
    total, counts = np.zeros((len(history), survey.survey.n_occasions), int), []
    for draw in survey.components(as_one_chain(posterior, DRAWS)):
        records, _, _ = draw.draw_animals(history, rng)
        arrives, departs = ((records & event > 0).view(np.int8) for event in (ARRIVES, DEPARTS))
        is_present = present_from(arrives, departs)
        total += is_present
        counts.append([arrives.sum(axis=1), is_present.sum(axis=1)])
    number, stay = np.array(counts, np.int16).transpose(1, 0, 2)
    occasions = pd.Index(survey.survey.schedule.occasion_labels, name="occasion")
    chances = pd.DataFrame(total / len(counts), animal_table(survey).index, occasions)
    return chances, {"visits": number, "visit_length": stay / number, "stay": stay}


def find_clusters(
    survey: TemporaryEmigration, posterior: xr.Dataset, prob: float = 0.95
) -> tuple[Clusters, np.ndarray]:
    """`clusters`, and the similarity of the distinct histories."""
    kinds = survey.units().distinct
    allocations = survey.allocations(as_one_chain(posterior, DRAWS))
    together, animals = _co_clustering(allocations), np.bincount(kinds)
    labels = point_partition(together, animals)
    numbers = np.arange(1, labels.max() + 2)
    members = np.eye(len(numbers))[labels] / np.bincount(labels, animals)
    chances, own = by_animal(survey, posterior)
    rates = _own_rates(allocations, animals)
    averages = {name: (x * animals) @ members for name, x in rates.items()}
    averages |= {name: x @ members[kinds] for name, x in own.items()}
    variables = {name: (("draw", "cluster"), x) for name, x in averages.items()}
    draws = xr.Dataset(variables, {"cluster": numbers})
    traits = [*(x.mean(axis=0) for x in own.values()), rates["capture"].mean(axis=0)[kinds]]
    typical = chances.iloc[_most_typical(np.column_stack(traits), labels[kinds])]
    typical = typical.set_index(pd.Index(numbers, name="cluster"), append=True).swaplevel()
    table = animal_table(survey).assign(cluster=numbers[labels[kinds]])
    return Clusters(table, _summarise(draws, prob), draws, typical), together


def _co_clustering(allocations: list[Allocation]) -> np.ndarray:
    """P(two kinds share a component). Given a draw, animals are allotted independently."""
    _check_size(allocations[0][0].shape[1], "distinct histories")
    shares = np.vstack([each for each, _ in allocations])
    return shares.T @ shares / len(allocations)


def _own_rates(allocations: list[Allocation], animals: np.ndarray) -> dict[str, np.ndarray]:
    """The mean rates of the animals with each history. Expected ones would vary too little."""
    rng, rates = np.random.default_rng(0), []
    for shares, values in allocations:
        allotted = rng.multinomial(animals, (shares / shares.sum(axis=0)).T)
        rates.append([allotted @ each / animals for each in values.values()])
    return dict(zip(allocations[0][1], np.swapaxes(rates, 0, 1), strict=True))


def _most_typical(traits: np.ndarray, labels: np.ndarray) -> np.ndarray:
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
    if rows > MAX_ROWS:
        raise ModelError(f"A similarity matrix holds {MAX_ROWS:,} {what} at most, not {rows:,}.")


def point_partition(together: np.ndarray, animals: np.ndarray) -> np.ndarray:
    """Each kind's cluster, from 0 for the largest. No move of one kind lowers the bound."""
    labels = np.zeros(len(animals), int)
    if len(animals) > 1:
        # Kinds that are equally in doubt belong together, however seldom they share a cluster.
        squares = np.add.outer(together.diagonal(), together.diagonal()) - 2 * together
        tree = linkage(np.sqrt(squareform(squares, checks=False).clip(0)), "average")
        cuts = (fcluster(tree, k, "maxclust") - 1 for k in range(1, MAX_CUTS + 1))
        labels = min(cuts, key=lambda cut: expected_distance(cut, together, animals))
    while _reassign(labels, together, animals):
        pass
    order = np.argsort(-np.bincount(labels, animals), kind="stable")
    return np.argsort(order)[labels]


def expected_distance(labels: np.ndarray, together: np.ndarray, animals: np.ndarray) -> float:
    """Wade and Ghahramani's lower bound on the expected variation of information, in bits.

    `together` is the probability that two different animals of each pair of kinds share a cluster,
    and `animals` counts each kind.
    """
    members = np.eye(labels.max() + 1)[labels] * animals[:, None]
    company = together @ members + (1 - together.diagonal())[:, None]
    everyone = together @ animals + 1 - together.diagonal()
    own = company[np.arange(len(labels)), labels]
    distances = np.log2(members.sum(axis=0)[labels] * everyone / own**2)
    return float(np.average(distances, weights=animals))


def _reassign(labels: np.ndarray, together: np.ndarray, animals: np.ndarray) -> bool:
    """Move each kind in turn to its best cluster, which may be a new one. Say if any moved."""
    own = 1 - together.diagonal() + (together * (labels[:, None] == labels)) @ animals
    has_moved = False
    for kind, (weight, row) in enumerate(zip(animals, together, strict=True)):
        before, others, width = labels[kind], animals.astype(float), labels.max() + 2
        others[kind] = 0
        own -= weight * row * (labels == before)
        own[kind] = 1  # It has no weight among the others, but must have a logarithm.
        sizes = np.bincount(labels, others, width)
        company = np.bincount(labels, others * row, width) + 1 + (weight - 1) * row[kind]
        gains = np.bincount(labels, others * np.log1p(weight * row / own), width)
        costs = (sizes + weight) * np.log(sizes + weight) - sizes * np.log(np.maximum(sizes, 1))
        costs -= 2 * (gains + weight * np.log(company))
        if costs.min() < costs[before] - 1e-9:
            labels[kind], has_moved = costs.argmin(), True
        own += weight * row * (labels == labels[kind])
        own[kind] = company[labels[kind]]
    return has_moved
