"""How well the probabilities of membership find classes that are known."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptecol.analysis.choosing import choose_survey
from ptecol.analysis.membership import ABOUT_THE_ANIMAL, lacks_rivals, membership_table
from ptecol.analysis.rows import some
from ptecol.core.compat import Fit, groups_of
from ptecol.core.errors import ModelError
from ptecol.storage.records import survey_models


def auc(idata: Fit | pd.DataFrame, classes: Any, *, name: str | None = None) -> float:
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

    Returns
    -------
    float

    Raises
    ------
    ModelError
        If the model has no components, a class is not one of them, or fewer than two occur.
    """
    if isinstance(idata, pd.DataFrame):
        table = idata
    else:
        survey = choose_survey(survey_models(idata), name, lacks_rivals)
        table = membership_table(groups_of(idata)["posterior"], survey)
    labels = [label for label in table if label not in ABOUT_THE_ANIMAL]
    scores = table[labels].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(scores).all():
        raise ModelError("Each probability of membership must be a number, and none be missing.")
    codes = _codes(_of_each_animal(classes, table), labels)
    members = {k: scores[codes == k] for k in np.unique(codes[codes >= 0])}
    if len(members) < 2:
        raise ModelError("An AUC needs animals of at least two classes.")
    pairs = itertools.permutations(members, 2)
    return float(np.mean([_share_above(members[k][:, k], members[j][:, k]) for k, j in pairs]))


def _of_each_animal(classes: Any, table: pd.DataFrame) -> np.ndarray:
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


def _by_id(classes: Any, table: pd.DataFrame) -> np.ndarray:
    ids = table.get("id", table.index)
    if pd.Index(ids).inferred_type != "string":
        raise ModelError("These animals have no ids to match. Give classes as a list, in order.")
    known = {str(key): label for key, label in classes.items()}
    if len(known) < len(classes):
        raise ModelError("classes names an animal more than once.")
    if strangers := sorted(known.keys() - set(ids)):
        raise ModelError(f"classes names animals that were not seen: {some(strangers)}.")
    return np.array([known.get(each) for each in ids], dtype=object)


def _codes(known: np.ndarray, labels: list[Any]) -> np.ndarray:
    """The column of each animal's class, or −1 where it has none."""
    codes = pd.Index(labels, dtype=object).get_indexer(pd.Index(known, dtype=object))
    if len(strangers := pd.unique(known[(codes < 0) & ~pd.isna(known)])):
        raise ModelError(
            f"classes holds {some(map(repr, strangers))}, but the components are "
            f"{some(map(repr, labels), len(labels))}. Give each class its component's label."
        )
    return codes


def _share_above(own: np.ndarray, others: np.ndarray) -> float:
    """Of all pairs, the share in which `own` is the higher, with ties counted half."""
    ordered = np.sort(others)
    below, up_to = np.searchsorted(ordered, own, "left"), np.searchsorted(ordered, own, "right")
    return float((below + up_to).mean() / (2 * len(others)))
