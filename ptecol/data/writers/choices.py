"""Check what a writer was given, and choose its layout."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ptecol.core.errors import DataError
from ptecol.core.files import PathLike


def check_kind(survey: Any, kind: type) -> None:
    if not isinstance(survey, kind):
        raise DataError(
            f"This writer takes a {kind.__name__} and then a path, but was given a "
            f"{type(survey).__name__}."
        )


def choose_layout(path: PathLike, given: str | None, layouts: Sequence[str]) -> str:
    """By default "inp" for a file so named, and otherwise the first."""
    if given is None:
        return "inp" if Path(path).suffix.lower() == ".inp" and "inp" in layouts else layouts[0]
    if given not in layouts:
        raise DataError(f"layout must be one of {list(layouts)}, not {given!r}.")
    return given
