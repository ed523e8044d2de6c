"""Write capture histories: a MARK file, a `ch` column, a wide table or a long one."""

import numpy as np
import pandas as pd

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.core.text import plural, quote_list
from ptecol.data.readers import read_histories
from ptecol.data.readers.column import key_of
from ptecol.data.readers.histories import ID_KEYS
from ptecol.data.readers.parsing import is_missing
from ptecol.data.surveys import Histories, Schedule
from ptecol.data.writers.formatting import (
    ESCAPED,
    Columns,
    as_comment,
    at_rows,
    cells_of,
    columns_of,
    history_texts,
    metadata_comment,
    occasion_columns,
    occasion_headers,
    table_lines,
)
from ptecol.data.writers.saving import Draft, check_kind, choose_layout, save


def write_histories(
    survey: Histories, path: PathLike, layout: str | None = None, *, overwrite: bool = False
) -> dict[str, object]:
    """Write capture histories as a MARK file, or as a `ch`, wide or long table.

    Parameters
    ----------
    survey : Histories
        The capture histories to write.
    path : str or path
        A table is CSV, or tab-separated if this ends in .txt, .tsv or .tab.
    layout : {"inp", "ch", "wide", "long"}, optional
        By default "inp" if the path ends in .inp, and otherwise "ch". Only "long" holds several
        methods of sighting.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    dict
        The keywords with which `read_histories` gives the survey back, such as `times`.

    Raises
    ------
    DataError
        If the layout cannot hold the data. Nothing is written.

    Warns
    -----
    DataWarning
        Once, naming everything that the file does not hold.

    Examples
    --------
    >>> birds = ptecol.Histories(["1101", "0110"], freq=[3, 2])
    >>> keywords = ptecol.write_histories(birds, "birds.inp")
    >>> ptecol.read_histories("birds.inp", **keywords) == birds
    True
    """
    check_kind(survey, Histories)
    layout = choose_layout(path, layout, ("ch", "inp", "wide", "long"))
    if survey.methods and layout != "long":
        raise DataError(
            f"{path}: The layout {layout!r} has no place for the methods of sighting "
            f"{quote_list(survey.methods)}. Use layout='long'."
        )
    if layout == "inp":
        draft = _draft_mark(survey, path)
    elif layout == "long":
        draft = _draft_long(survey, path)
    else:
        draft = _draft_row_per_history(survey, path, wide=layout == "wide")
    if not survey.varying_covariates:  # Plain covariates may be named w1, w2 and so on.
        draft.hints += [hint | {"varying_covariates": {}} for hint in [{}, *draft.hints]]
    return save(draft, read_histories, overwrite)


def _draft_mark(survey: Histories, path: PathLike) -> Draft:
    groups, notes = _groups_of(survey), []
    if groups is not None and len(groups.categories) > 1 and not survey.freq.all():
        empty = plural((survey.freq == 0).sum(), "history", "histories")
        notes.append(f"Left out {empty} of frequency 0, which in MARK would belong to no group.")
        survey = _with_animals(survey)
        groups = _groups_of(survey)
    covariates = _numeric_covariates(survey, notes)
    fields = [history_texts(survey.captures), *_frequency_columns(survey, groups, path)]
    fields += [cells_of(values, missing=".") for values in covariates.values()]
    comments = [] if groups is None else [metadata_comment("groups", groups.categories)]
    if covariates:
        comments.append(metadata_comment("covariates", covariates))
    if survey.ids is not None:
        fields.insert(0, cells_of(survey.ids, as_comment))
        comments.append(ESCAPED)
    lines = [f"/* {comment} */" for comment in [*comments, _occasions_comment(survey.schedule)]]
    lines += [" ".join(record) + ";" for record in zip(*fields, strict=True)]
    return Draft(survey, [(path, lines)], hints=_stated_occasions(survey), notes=notes)


def _with_animals(survey: Histories) -> Histories:
    arguments = survey.arguments()
    for name in ("captures", "freq", "lost", "covariates", "ids"):
        if arguments[name] is not None:
            arguments[name] = arguments[name][survey.freq > 0]
    varying = {name: x[survey.freq > 0] for name, x in survey.varying_covariates.items()}
    arguments["varying_covariates"] = varying
    return Histories(**arguments)


def _all_covariates(survey: Histories) -> pd.DataFrame:
    """One that changes has a column for each occasion: mass1, mass2 and so on."""
    columns = {
        f"{name}{'_' * name[-1:].isdigit()}{t + 1}": column
        for name, values in survey.varying_covariates.items()
        for t, column in enumerate(values.T)
    }
    return pd.concat([survey.covariates, pd.DataFrame(columns, range(len(survey.freq)))], axis=1)


def _numeric_covariates(survey: Histories, notes: list[str]) -> dict[str, pd.Series]:
    others = _all_covariates(survey).drop(columns="group", errors="ignore").infer_objects()
    numeric = {str(name): values for name, values in others.items() if values.dtype.kind in "biuf"}
    if len(numeric) < len(others.columns):
        notes.append(
            "MARK's covariates are numbers: code labels as 0 and 1, or name their column 'group'."
        )
    if gaps := [name for name, values in numeric.items() if values.isna().any()]:
        notes.append(f"Missing values of {quote_list(gaps)} are dots. Fill them in for MARK.")
    return numeric


def _frequency_columns(
    survey: Histories, groups: pd.Categorical | None, path: PathLike
) -> list[np.ndarray]:
    freq = _signed_frequencies(survey)
    if groups is None:
        return [freq]
    if (groups.codes < 0).any():
        raise DataError(
            f"{path}: MARK needs every animal's group, but that of "
            f"{survey.describe_row(int(np.argmin(groups.codes)))} is missing. Fill it in, or use "
            "layout='ch'."
        )
    return [np.where(groups.codes == code, freq, "0") for code in range(len(groups.categories))]


def _occasions_comment(schedule: Schedule) -> str:
    """What MARK asks for when it opens the file. Intervals within a primary period are 0."""
    intervals = np.diff(schedule.positions[schedule.period])
    text = plural(schedule.n_occasions, "occasion")
    if (intervals != 1).any():
        text += ", with time intervals " + " ".join(f"{interval:g}" for interval in intervals)
    return text


def _draft_row_per_history(survey: Histories, path: PathLike, *, wide: bool) -> Draft:
    covariates = columns_of(_all_covariates(survey))
    labels: Columns = []
    # Without this column, a covariate such as `ring` would be taken for the label.
    if survey.ids is not None or any(key_of(name) in ID_KEYS for name, _ in covariates):
        numbers = np.arange(len(survey.freq)) + 1
        labels = [("individual", numbers if survey.ids is None else survey.ids)]
    freq: Columns = [("freq", _signed_frequencies(survey))]
    if wide:
        headers = occasion_headers(survey.schedule)
        columns = [*labels, *zip(headers, survey.captures.T, strict=True), *freq]
        hints: list[dict[str, object]] = [{"occasion_columns": headers}]
    else:
        # RMark wants the histories first.
        columns = [("ch", history_texts(survey.captures)), *freq, *labels]
        hints = _stated_occasions(survey)
    lines = table_lines(path, columns + covariates)
    return Draft(survey, [(path, lines)], _group_order(survey), hints)


def _draft_long(survey: Histories, path: PathLike) -> Draft:
    layers = np.stack(list(survey.methods.values()) or [survey.captures])
    animal, occasion, method = np.nonzero(_has_row(layers.transpose(1, 2, 0)))
    caught = layers[method, animal, occasion]
    when = occasion_columns(survey.schedule, "D")
    columns = [("individual", _distinct_labels(survey)[animal]), *at_rows(when, occasion)]
    keywords = _group_order(survey)
    if survey.methods:
        columns.append(("method", np.array(list(survey.methods), dtype=object)[method]))
        keywords["method_column"] = "method"
    columns.append(("captured", caught))
    if survey.lost.any():
        last = survey.n_occasions - 1 - (survey.captures == 1)[:, ::-1].argmax(axis=1)
        columns.append(("lost", survey.lost[animal] & (occasion == last[animal])))
    if (survey.freq != 1).any():
        columns.append(("n_animals", survey.freq[animal]))
    lines = table_lines(path, columns + at_rows(columns_of(_all_covariates(survey)), animal))
    return Draft(survey, [(path, lines)], keywords, [{"time_column": when[-1][0]}])


def _has_row(cells: np.ndarray) -> np.ndarray:
    """Which cells, shape (animals, occasions, methods), need a row. Most zeros need none."""
    has_row = cells != 0
    has_row[0] |= ~has_row.any(axis=0)
    has_row[:, -1, 0] |= ~(cells == 1).any(axis=(1, 2))
    return has_row


def _distinct_labels(survey: Histories) -> np.ndarray:
    """The ids if they all differ, and otherwise numbers: rows that shared one would merge."""
    if survey.ids is not None:
        distinct = {label.strip() for label in survey.ids.tolist()}
        if len(distinct) == len(survey.ids) and not any(map(is_missing, distinct)):
            return survey.ids.astype(object)
    return np.arange(len(survey.freq)) + 1


def _group_order(survey: Histories) -> dict[str, object]:
    """A table gives its groups back in alphabetical order, and the first is the baseline."""
    if (groups := _groups_of(survey)) is None:
        return {}
    names = [str(name) for name in groups.categories]
    is_implied = names == sorted(map(str, groups.remove_unused_categories().categories))
    return {} if is_implied else {"groups": names}


def _signed_frequencies(survey: Histories) -> np.ndarray:
    """The frequencies as text, with a minus for animals lost on capture."""
    return np.where(survey.lost, "-", "").astype(object) + cells_of(survey.freq)


def _groups_of(survey: Histories) -> pd.Categorical | None:
    covariates = survey.covariates
    return pd.Categorical(covariates["group"]) if "group" in covariates else None


def _stated_occasions(survey: Histories) -> list[dict[str, object]]:
    """The hint with which histories are read although they look like recoveries or decimals."""
    return [{"secondaries": survey.secondaries} if survey.secondaries else {"times": survey.times}]
