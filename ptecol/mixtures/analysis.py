"""Which component each animal belongs to, and how well the components are told apart."""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d
from scipy.stats import mannwhitneyu

from ptecol.analysis.names import some, survey_draws
from ptecol.core.errors import ModelError
from ptecol.core.fits import Fit
from ptecol.families.survey_model import SurveyModel
from ptecol.mixtures.results import MixtureModel

# The columns of the table that are not probabilities.
ABOUT_THE_ANIMAL = ("row", "id", "component")
# The slices of equal probability into which two posteriors, pooled, are cut.
SLICES = 4096
# Over the cube root of the number of draws, the share of them across which noise is smoothed.
BANDWIDTH = 0.6

Classes = Sequence[Hashable] | Mapping[str, Hashable] | np.ndarray


def membership(idata: Fit, *, name: str | None = None) -> pd.DataFrame:
    """The probability that each animal seen belongs to each component.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`.
    name : str, optional
        The survey's `name`, where several have components.

    Returns
    -------
    DataFrame
        Indexed by `animal`, counted from 1 as in the posterior. `row` is the animal's row in the
        `Histories`, counted from 0, and `id` is that row's id, if they have ids. A history with a
        frequency of three gives three animals, and one with a frequency of zero gives none.

        Then come the probabilities, under the components' labels, and the most probable
        `component`. A tie goes to the first.

    Raises
    ------
    ModelError
        If the model has no components.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> fit = ptecol.fit(ptecol.residency_mixture(survey))
    >>> table = ptecol.membership(fit)
    """
    return membership_table(*survey_draws(idata, name, MixtureModel, lacks_components))


def lacks_components(survey: SurveyModel) -> str | None:
    """Why there are no components to tell of, if so."""
    if isinstance(survey, MixtureModel):
        return None
    return (
        f"This fit ({survey.title}) has no components with fixed labels. Those come from "
        "mixture_jolly_seber and residency_mixture."
    )


def lacks_two_components(survey: SurveyModel) -> str | None:
    """Why there are no components to tell apart, if so."""
    if isinstance(survey, MixtureModel) and len(survey.labels) == 1:
        return "This fit has one component, so there is no other to tell it from."
    return lacks_components(survey)


def membership_table(survey: MixtureModel, posterior: xr.Dataset) -> pd.DataFrame:
    """`membership`, for a caller that has chosen the survey."""
    probabilities = survey.membership(posterior)[survey.units().distinct]
    table = animal_table(survey)
    table[survey.labels] = probabilities
    best = pd.Categorical.from_codes(probabilities.argmax(axis=1), pd.Index(survey.labels))
    return table.assign(component=best)


def animal_table(survey: SurveyModel) -> pd.DataFrame:
    """Each animal's row in its histories, and that row's id."""
    histories = survey.survey
    rows = np.repeat(np.arange(len(histories.freq)), histories.freq)
    columns = {"row": rows} | ({} if histories.ids is None else {"id": histories.ids[rows]})
    return pd.DataFrame(columns, pd.RangeIndex(1, len(rows) + 1, name="animal"))


def auc(idata: Fit | pd.DataFrame, classes: Classes, *, name: str | None = None) -> float:
    """Hand and Till's multi-class AUC of the probabilities of membership.

    Take an animal from each of two classes. The AUC is the chance that the first has the higher
    probability of the first's class, with a tie counted half, averaged over the ordered pairs of
    classes. It is 1 where the classes are told apart without fail, and 0.5 for a guess.

    Parameters
    ----------
    idata
        A fit of `mixture_jolly_seber` or `residency_mixture`. Or a DataFrame with a row for each
        animal and a column of probabilities for each class, such as `membership` gives.
    classes : sequence or dict
        The label of each animal's true component, in the order of `membership`. A dict, or a
        Series indexed by text, is matched to the animals by their ids. Animals without a class,
        or with None or NaN, play no part. Nor does a component that is no animal's class.
    name : str, optional
        The survey's `name`, where several have components.

    Raises
    ------
    ModelError
        If the model has no components, a class is not one of them, or fewer than two occur.

    Examples
    --------
    >>> chances = pd.DataFrame({"resident": [0.9, 0.2], "transient": [0.1, 0.8]})
    >>> ptecol.auc(chances, ["resident", "transient"])
    1.0
    """
    if isinstance(idata, pd.DataFrame):
        table = idata
    else:
        table = membership_table(*survey_draws(idata, name, MixtureModel, lacks_two_components))
    labels = [label for label in table if label not in ABOUT_THE_ANIMAL]
    scores = table[labels].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(scores).all():
        raise ModelError("Each probability of membership must be a number, and none be missing.")
    codes = _codes(_of_each_animal(classes, table), labels)
    members = {k: scores[codes == k] for k in np.unique(codes[codes >= 0])}
    if len(members) < 2:
        raise ModelError("An AUC needs animals of at least two classes.")
    pairs = [(members[k][:, k], members[j][:, k]) for k, j in itertools.permutations(members, 2)]
    areas = [mannwhitneyu(x, y, method="asymptotic").statistic / len(x) / len(y) for x, y in pairs]
    return float(np.mean(areas))


def _of_each_animal(classes: Classes, table: pd.DataFrame) -> np.ndarray:
    if isinstance(classes, Mapping) or (
        isinstance(classes, pd.Series) and classes.index.inferred_type == "string"
    ):
        return _by_id(classes, table)
    known = np.asarray(classes, dtype=object)
    if known.shape != (len(table),):
        raise ModelError(
            f"classes has shape {known.shape}, but needs one label for each of the {len(table):,} "
            "animals. If you have one for each history, take them at the 'row' column of "
            "ptecol.membership."
        )
    return known


def _by_id(classes: Mapping[str, Hashable], table: pd.DataFrame) -> np.ndarray:
    ids = table.get("id", table.index)
    if pd.Index(ids).inferred_type != "string":
        raise ModelError("These animals have no ids to match. Give classes as a list, in order.")
    known = {str(key): label for key, label in classes.items()}
    if len(known) < len(classes):
        raise ModelError("classes names an animal more than once.")
    if strangers := sorted(known.keys() - set(ids)):
        raise ModelError(f"classes names animals that were not seen: {some(strangers)}.")
    return np.array([known.get(each) for each in ids], dtype=object)


def _codes(known: np.ndarray, labels: list[Hashable]) -> np.ndarray:
    """The column of each animal's class, or −1 where it has none."""
    codes = pd.Index(labels, dtype=object).get_indexer(pd.Index(known, dtype=object))
    if len(strangers := pd.unique(known[(codes < 0) & ~pd.isna(known)])):
        raise ModelError(
            f"classes holds {some(map(repr, strangers))}, but the components are "
            f"{some(map(repr, labels), len(labels))}. Give each class its component's label."
        )
    return codes


def overlap(idata: Fit, var_name: str = "survival", *, name: str | None = None) -> pd.Series:
    """The `overlap_index` of a variable's posteriors, for each pair of components.

    Parameters
    ----------
    idata, name
        As in `membership`.
    var_name : str
        A variable that has a value for each component, such as "survival" or "capture_mean".
        It may leave out the survey's prefix.

    Returns
    -------
    Series
        Indexed by `component` and `other`, and then by time if the variable varies with that.

    Raises
    ------
    ModelError
        If the model has no components, or the variable is the same for all of them.

    Examples
    --------
    >>> survey, _ = ptecol.simulate.residency_mixture(200, 10, random_seed=1)
    >>> fit = ptecol.fit(ptecol.residency_mixture(survey))
    >>> shared = ptecol.overlap(fit, "survival")
    """
    survey, posterior = survey_draws(idata, name, MixtureModel, lacks_two_components)
    labels, variable = survey.labels, _by_component(posterior, survey, var_name)
    draws = variable.to_numpy().reshape(len(labels), -1, np.prod(variable.shape[-2:]))
    pairs = list(itertools.combinations(range(len(labels)), 2))
    indices = [overlap_index(*x) for k, j in pairs for x in zip(draws[k], draws[j], strict=True)]
    others = [str(dim) for dim in variable.dims[1:-2]]
    places = list(itertools.product(*(variable[dim].to_numpy() for dim in others)))
    index = pd.MultiIndex.from_tuples(
        [(labels[k], labels[j], *place) for k, j in pairs for place in places],
        names=["component", "other", *(dim.removeprefix(survey.prefix) for dim in others)],
    )
    return pd.Series(indices, index, name="overlap")


def overlap_index(first: ArrayLike, second: ArrayLike) -> float:
    """The area that two densities share: 0 if they lie apart, and 1 if they are the same.

    This is Pastore's index OV = ∫ min(f, g). It is estimated from the ranks of the draws, so it
    is the same on every scale, and a bound, a spike or a long tail does it no harm.

    Parameters
    ----------
    first, second : array
        The draws of one quantity each, as a flat list or by chain and draw. They may be whole
        numbers, and need not be equally many.

    Examples
    --------
    >>> first, second = np.random.default_rng(1).normal([[0], [1]], size=(2, 1000))
    >>> shared = ptecol.overlap_index(first, second)
    """
    samples = [np.sort(_draws(first, "first")), np.sort(_draws(second, "second"))]
    values = np.unique(np.concatenate(samples))
    one, other = (np.append(0, np.searchsorted(x, values, "right")) / len(x) for x in samples)
    width = SLICES * BANDWIDTH / np.cbrt(min(map(len, samples)))
    turns = _turning_values((one + other) / 2, one - other, width)
    return float(np.clip(1 - abs(np.diff([0, *turns, 0])).sum() / 2, 0, 1))


def _turning_values(pooled: np.ndarray, gap: np.ndarray, width: float) -> list[float]:
    """The gap between two distribution functions, at each place where their densities cross.

    Smoothing only tells crossings from noise. The draws themselves give the gap, so that nothing
    leaks across an edge.
    """
    edges = np.linspace(0, 1, SLICES + 1)
    rising = gaussian_filter1d(np.diff(np.interp(edges, pooled, gap)), width, mode="reflect") > 0
    crossings = np.flatnonzero(rising[1:] != rising[:-1]) + 1
    # Each is sought from halfway to the one before, to halfway to the next.
    parts = np.split(gap, np.searchsorted(pooled, edges[(crossings[1:] + crossings[:-1]) // 2]))
    peaks = rising[crossings - 1] if len(crossings) else [gap.max() > -gap.min()]
    return [x.max() if peak else x.min() for x, peak in zip(parts, peaks, strict=True) if len(x)]


def _draws(given: ArrayLike, name: str) -> np.ndarray:
    try:
        draws = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an array of draws. For a fit, use overlap.") from None
    extra = set(given.dims) - {"chain", "draw"} if isinstance(given, xr.DataArray) else ()
    if draws.ndim > 2 or (extra and draws.ndim > 1):
        raise ModelError(f"{name} has shape {draws.shape}. Select the draws of one quantity.")
    if draws.size < 2 or np.isnan(draws).any():
        raise ModelError(f"{name} must hold at least two draws, and no NaN.")
    return draws.ravel()


def _by_component(posterior: xr.Dataset, survey: MixtureModel, var_name: str) -> xr.DataArray:
    """The variable, with the components first and the chains and draws last."""
    dim = survey.dims["component"]
    able = [str(x) for x in posterior.data_vars if dim in posterior[x].dims]
    able = [x for x in able if x.startswith(survey.prefix) or "::" not in x]
    for name in (f"{survey.prefix}{var_name}", var_name):
        if name in able:
            return posterior[name].transpose(dim, ..., "chain", "draw")
    offered = ", ".join(repr(x) for x in able if x not in survey.internal)
    raise ModelError(
        f"This fit has no {var_name!r} for each component. Give var_name one of {offered}."
    )
