"""Write capture histories, for MARK, RMark or any program that takes a table."""

from typing import Any

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike
from ptecol.data.readers import read_histories
from ptecol.data.readers.source import listing
from ptecol.data.surveys import Histories
from ptecol.data.writers.choices import check_kind, choose_layout
from ptecol.data.writers.history_tables import draft_long, draft_row_per_history
from ptecol.data.writers.mark import draft_mark
from ptecol.data.writers.saving import save


def write_histories(
    survey: Histories, path: PathLike, layout: str | None = None, *, overwrite: bool = False
) -> dict[str, Any]:
    """Write capture histories as a MARK file, or as a `ch`, wide or long table.

    Parameters
    ----------
    survey : Histories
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
    """
    check_kind(survey, Histories)
    layout = choose_layout(path, layout, ("ch", "inp", "wide", "long"))
    if survey.methods and layout != "long":
        raise DataError(
            f"{path}: The layout {layout!r} has no place for the methods of sighting "
            f"{listing(survey.methods)}. Use layout='long'."
        )
    if layout == "inp":
        draft = draft_mark(survey, path)
    elif layout == "long":
        draft = draft_long(survey, path)
    else:
        draft = draft_row_per_history(survey, path, wide=layout == "wide")
    return save(draft, read_histories, overwrite)
