"""Capture histories as tables: a `ch` column, a column per occasion, or a row per capture."""

from typing import Any

import numpy as np

from ptecol.core.files import PathLike
from ptecol.data.readers.column import key_of
from ptecol.data.readers.history_tables import ID_KEYS
from ptecol.data.readers.numerals import is_missing
from ptecol.data.surveys import Histories
from ptecol.data.writers.cells import history_texts
from ptecol.data.writers.history_parts import groups_of, signed_frequencies, stated_occasions
from ptecol.data.writers.occasions import at_rows, occasion_columns, occasion_headers
from ptecol.data.writers.saving import Draft
from ptecol.data.writers.tables import Columns, columns_of, table_lines


def draft_row_per_history(survey: Histories, path: PathLike, *, wide: bool) -> Draft:
    covariates = columns_of(survey.covariates)
    labels: Columns = []
    # Without this column, a covariate such as `ring` would be taken for the label.
    if survey.ids is not None or any(key_of(name) in ID_KEYS for name, _ in covariates):
        labels = [("individual", _numbers(survey) if survey.ids is None else survey.ids)]
    freq: Columns = [("freq", signed_frequencies(survey))]
    if wide:
        headers = occasion_headers(survey.schedule)
        columns = [*labels, *zip(headers, survey.captures.T, strict=True), *freq]
        hints: list[dict[str, Any]] = [{"occasion_columns": headers}]
    else:
        # RMark wants the histories first.
        columns = [("ch", history_texts(survey.captures)), *freq, *labels]
        hints = stated_occasions(survey)
    lines = table_lines(path, columns + covariates)
    return Draft(survey, [(path, lines)], _group_order(survey), hints)


def draft_long(survey: Histories, path: PathLike) -> Draft:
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
    lines = table_lines(path, columns + at_rows(columns_of(survey.covariates), animal))
    return Draft(survey, [(path, lines)], keywords, [{"time_column": when[-1][0]}])


def _has_row(cells: np.ndarray) -> np.ndarray:
    """By animal, occasion and method: all but the zeros that can go without saying."""
    has_row = cells != 0
    has_row[0] |= ~has_row.any(axis=0)
    has_row[:, -1, 0] |= ~(cells == 1).any(axis=(1, 2))
    return has_row


def _distinct_labels(survey: Histories) -> np.ndarray:
    """Rows that shared a label would be one animal."""
    if survey.ids is not None:
        distinct = {label.strip() for label in survey.ids.tolist()}
        if len(distinct) == len(survey.ids) and not any(map(is_missing, distinct)):
            return survey.ids.astype(object)
    return _numbers(survey)


def _numbers(survey: Histories) -> np.ndarray:
    return np.arange(len(survey.captures)) + 1


def _group_order(survey: Histories) -> dict[str, Any]:
    """A table gives its groups back in alphabetical order, and the first is the baseline."""
    if (groups := groups_of(survey)) is None:
        return {}
    names = [str(name) for name in groups.categories]
    is_implied = names == sorted(map(str, groups.remove_unused_categories().categories))
    return {} if is_implied else {"groups": names}
