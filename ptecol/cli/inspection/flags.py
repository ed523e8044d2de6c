"""The flags of ``ptecol inspect``: those of every reader, since the file's kind is not known."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from ptecol.cli.reading import flag, flags_of
from ptecol.families.registry import FAMILIES

# Each kind of survey, with a family that reads its files as any other would.
KINDS = {
    "histories": FAMILIES["cjs"],
    "batch-marks": FAMILIES["batch_mark"],
    "counts": FAMILIES["open_counts"],
    "recoveries": FAMILIES["ring_recovery"],
    "site-captures": FAMILIES["hddp_mixture"],
    "spatial-captures": FAMILIES["softcore_scr"],
    "histories-and-counts": FAMILIES["captures_and_counts"],
}
TWO_FILES = ("site-captures", "spatial-captures", "histories-and-counts")
ABOUT = "Show what was understood of a file, and which models suit it."


def add_inspect_flags(parser: ArgumentParser) -> None:
    parser.usage, parser.description = "%(prog)s FILE [SECOND_FILE] [flags]", ABOUT
    parser.add_argument("file", type=Path, metavar="FILE", help="the survey, or its captures")
    parser.add_argument(
        "second", type=Path, nargs="?", metavar="SECOND_FILE", help="its visits, traps or counts"
    )
    parser.add_argument(
        "--kind", choices=KINDS, metavar="KIND", help=f"{', '.join(KINDS)}; default: by content"
    )
    group = parser.add_argument_group("reading the files", "Each suits only some kinds of survey.")
    for keyword, settings in _all_flags().items():
        group.add_argument(flag(keyword), **settings)


def flags_given(options: Namespace) -> dict[str, Any]:
    return {key: value for key in _all_flags() if (value := getattr(options, key)) is not None}


def as_typed(keyword: str, value: Any) -> list[str]:
    """The arguments that give a flag this value."""
    values = value if keyword.endswith("select") else [value]
    words = [word for each in values for word in (flag(keyword), _text(each))]
    # Apart from its flag, a value that starts with a minus would be taken for another.
    return [f"{words[0]}={words[1]}"] if words[1].startswith("-") else words


def _all_flags() -> dict[str, dict[str, Any]]:
    flags: dict[str, dict[str, Any]] = {}
    for family in KINDS.values():
        flags |= {key: settings for key, settings in flags_of(family).items() if key not in flags}
    return flags


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, dict):
        return ",".join(f"{key}={_text(each)}" for key, each in value.items())
    return f"{value.start or ''}..{value.stop or ''}" if isinstance(value, slice) else str(value)
