"""Capture histories as an .inp file for Program MARK."""

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.data.readers.source import listing
from ptecol.data.surveys import Histories, Schedule
from ptecol.data.surveys.arrays import plural
from ptecol.data.writers.cells import cells_of, history_texts
from ptecol.data.writers.escaping import ESCAPED, as_comment, remark
from ptecol.data.writers.history_parts import groups_of, signed_frequencies, stated_occasions
from ptecol.data.writers.saving import Draft


def draft_mark(survey: Histories, path: PathLike) -> Draft:
    groups, notes = groups_of(survey), []
    if groups is not None and len(groups.categories) > 1 and not survey.freq.all():
        empty = plural((survey.freq == 0).sum(), "history", "histories")
        notes.append(f"Left out {empty} of frequency 0, which in MARK would belong to no group.")
        survey = _with_animals(survey)
        groups = groups_of(survey)
    covariates = _numeric_covariates(survey, notes)
    fields = [history_texts(survey.captures), *_frequency_columns(survey, groups, path)]
    fields += [cells_of(values, missing=".") for values in covariates.values()]
    comments = [] if groups is None else [remark("groups", groups.categories)]
    if covariates:
        comments.append(remark("covariates", covariates))
    if survey.ids is not None:
        fields.insert(0, cells_of(survey.ids, as_comment))
        comments.append(ESCAPED)
    lines = [f"/* {comment} */" for comment in [*comments, _set_up(survey.schedule)]]
    lines += [" ".join(record) + ";" for record in zip(*fields, strict=True)]
    return Draft(survey, [(path, lines)], hints=stated_occasions(survey), notes=notes)


def _with_animals(survey: Histories) -> Histories:
    arguments = survey.arguments()
    for name in ("captures", "freq", "lost", "covariates", "ids"):
        if arguments[name] is not None:
            arguments[name] = arguments[name][survey.freq > 0]
    return Histories(**arguments)


def _numeric_covariates(survey: Histories, notes: list[str]) -> dict[str, pd.Series]:
    others = survey.covariates.drop(columns="group", errors="ignore").infer_objects()
    numeric = {str(name): values for name, values in others.items() if values.dtype.kind in "biuf"}
    if len(numeric) < len(others.columns):
        notes.append(
            "MARK's covariates are numbers: code labels as 0 and 1, or name their column 'group'."
        )
    if gaps := [name for name, values in numeric.items() if values.isna().any()]:
        notes.append(f"Missing values of {listing(gaps)} are dots. Fill them in for MARK.")
    return numeric


def _frequency_columns(
    survey: Histories, groups: pd.Categorical | None, path: PathLike
) -> list[np.ndarray]:
    freq = signed_frequencies(survey)
    if groups is None:
        return [freq]
    if (groups.codes < 0).any():
        raise DataError(
            f"{path}: MARK needs every animal's group, but that of "
            f"{survey.describe_row(int(np.argmin(groups.codes)))} is missing. Fill it in, or use "
            "layout='ch'."
        )
    return [np.where(groups.codes == code, freq, "0") for code in range(len(groups.categories))]


def _set_up(schedule: Schedule) -> str:
    """What MARK asks for when it opens the file. Intervals within a primary period are 0."""
    intervals = np.diff(schedule.positions[schedule.period])
    text = plural(schedule.n_occasions, "occasion")
    if (intervals != 1).any():
        text += ", with time intervals " + " ".join(f"{interval:g}" for interval in intervals)
    return text
