"""Record how a model read each covariate, and find that record again."""

import re
from collections.abc import Mapping

import pandas as pd

from ptecol.core.text import plural
from ptecol.parameters.syntax import asks_for_factor, without_levels

FACTOR, NUMBER = "a factor", "a number"
LISTED = 6


def readings(keyword: str, formula: str | None, table: pd.DataFrame) -> dict[str, str]:
    """Entries for `choices`, one for each column. Without a formula, all are factors."""
    return {
        f"covariate {name} in {keyword}": (
            _number(column)
            if formula and column.dtype.kind in "iuf" and not asks_for_factor(formula, str(name))
            else _factor(column)
        )
        for name, column in table.items()
    }


def recorded_readings(choices: Mapping[str, str], keyword: str | None = None) -> dict[str, str]:
    """By covariate, how it was read in one keyword. Without one, by covariate and keyword."""
    ending = "" if keyword is None else f" in {re.escape(keyword)}"
    found = ((re.fullmatch(f"covariate (.+){ending}", key), text) for key, text in choices.items())
    return {key[1]: text for key, text in found if key}


def note_on_term(term: str, read: Mapping[str, str]) -> str:
    """How the covariates of one coefficient were read."""
    # A tree's terms are written as site=2.
    bare = next((name for name in read if term.startswith(f"{name}=")), without_levels(term))
    used = (name for name in read if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.(])", bare))
    return "; ".join(f"{name} is {read[name].partition(':')[0]}" for name in used)


def is_reading(note: str) -> bool:
    """Whether a note is from `note_on_term`, and so no warning."""
    return f" is {FACTOR}" in note or f" is {NUMBER}" in note


def _number(column: pd.Series) -> str:
    return f"{NUMBER}: from {column.min():g} to {column.max():g}"


def _factor(column: pd.Series) -> str:
    levels = [str(level) for level in pd.factorize(column, sort=True)[1]]
    shown = levels if len(levels) <= LISTED else [*levels[: LISTED - 2], "…", levels[-1]]
    return f"{FACTOR} with {plural(len(levels), 'level')}: {', '.join(shown)}"
