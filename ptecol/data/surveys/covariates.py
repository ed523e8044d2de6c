"""Tell whether a covariate is a factor or a number."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError

# These name labels, however they are coded. The others do if their codes are whole numbers.
LABELS = frozenset({"group", "plot", "sex", "site"})
LIKELY_LABELS = LABELS | {
    *("block", "colony", "grid", "island", "lake", "locality", "location", "nest", "pond"),
    *("quadrat", "region", "river", "sector", "station", "stratum", "territory", "transect"),
    *("trap", "zone", "habitat", "treatment", "gear", "method", "observer", "team"),
    *("gender", "morph", "series", "species", "subspecies"),
    *("category", "code", "id", "label", "name", "type"),
}
_SUFFIX = "(?:id|code|name|type|no|nr|num|number)?"
_ONE_WORD = re.compile(f"(?:{'|'.join(sorted(LIKELY_LABELS))}){_SUFFIX}")
# As in distance_to_site and birds_per_plot.
_MEASURING = frozenset({"at", "by", "from", "in", "n", "of", "on", "per", "to", "dist", "distance"})
# A column of labels seldom has over FEW_LEVELS numerals, or over MANY_LEVELS if all are integers.
FEW_LEVELS, MANY_LEVELS = 10, 50
# The share of a column's cells that may be typing errors, and how many a message names.
TYPO_SHARE, TYPOS_LISTED = 0.05, 8


def has_label_name(name: str) -> bool:
    """Whether a name is like ``Site``, ``release_site`` or ``plot.no``, but not ``group_size``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = re.findall(r"[^\W_]+", spaced)
    is_named = any(_ONE_WORD.fullmatch("".join(words[-k:])) for k in (1, 2))
    return is_named and _MEASURING.isdisjoint(words)


def infer_factor(column: pd.Series) -> pd.Series:
    """Turn a column of numbers into ordered categories, if its name says that they are labels."""
    column, name = column.infer_objects(), str(column.name)
    if column.dtype.kind not in "iuf" or not has_label_name(name):
        return column
    is_integer = (column.dropna() % 1 == 0).all() and (column.dropna().abs() < 2**53).all()
    if not (is_integer or name.casefold() in LABELS):
        return column
    codes, levels = pd.factorize(column, sort=True)
    levels = pd.Index(np.asarray(levels, np.int64 if is_integer else float))
    factor = pd.Categorical.from_codes(codes, levels, ordered=True)
    return pd.Series(factor, column.index, name=name)


def check_not_mistyped(column: pd.Series, place: Callable[[int], str], otherwise: str) -> None:
    """Refuse text that was meant as numbers, of which each would else get its own coefficient.

    `place` names a row, and `otherwise` says how to ask for a factor after all.
    """
    column, name = column.infer_objects(), str(column.name)
    if not pd.api.types.is_string_dtype(column.dtype) or has_label_name(name):
        return
    text = column.dropna().astype(str)
    readings = (pd.to_numeric(x, errors="coerce") for x in (text, text.str.replace(",", ".")))
    with_point, with_either = (x.to_numpy(float, na_value=np.nan) for x in readings)
    commas = (np.isnan(with_point) & ~np.isnan(with_either)).sum()
    has_commas = commas > (with_point % 1 > 0).sum() + TYPO_SHARE * len(text)
    values = with_either if has_commas else with_point
    typos = np.flatnonzero(column.notna())[np.isnan(values)]
    levels = np.unique(values[~np.isnan(values)])
    is_varied, advice = len(levels) > FEW_LEVELS, f"If it is a factor, {otherwise}."
    # Years are made text on purpose, to give each its own coefficient.
    is_many = len(levels) > MANY_LEVELS and name.casefold() != "year"
    if not len(typos) and is_varied and (is_many or (levels % 1).any()):
        raise DataError(
            f"The covariate {name!r} holds {len(levels):,} different numbers as text. Convert it "
            f"with pandas.to_numeric, or remove leading zeros from the file. {advice}"
        )
    is_few = len(typos) <= max(2, TYPO_SHARE * len(text))
    if 0 < len(typos) < len(text) / 2 and (is_varied or is_few):
        cells = [f"{str(column.iloc[row])!r} for {place(row)}" for row in typos[:TYPOS_LISTED]]
        cells += [f"and {len(typos) - TYPOS_LISTED:,} more"] * (len(typos) > TYPOS_LISTED)
        raise DataError(
            f"The covariate {name!r} holds numbers, except {', '.join(cells)}. Correct "
            f"{'that' if len(typos) == 1 else 'those'}. {advice}"
        )
