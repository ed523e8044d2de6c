"""How the fuzzer's bytes become a call of a reader.

The first byte chooses the keywords. The rest is the file, or two files parted by `NEXT_FILE`.
"""

import warnings
from contextlib import suppress
from pathlib import Path

from ptecol.core.errors import DataError, DataWarning
from ptecol.data import readers

NEXT_FILE = b"\n~~\n"
ANY_READER: list[dict[str, object]] = [
    {},
    {"header_line": 0},
    {"decimal": ",", "date_order": "mdy"},
    {"date_order": "ym"},
    {"select": {"year": slice(2001, None)}},
]
OWN_KEYWORDS: dict[str, list[dict[str, object]]] = {
    "histories": [
        {"groups": ["male", "female"]},
        {"method_column": "method"},
        {"covariates": ["weight"], "times": [1, 2, 4, 8]},
        {"secondaries": [2, 2]},
    ],
    "batch_marks": [{"secondaries": [2, 2]}, {"time_column": "date"}],
    "counts": [
        {"repeats": "sum", "time_column": "month"},
        {"times": ["dry", "wet"]},
        {"repeats": "sum"},
        {"series_column": ["series", "year"]},
        {"times": [1, 2, 4, 8]},
    ],
    "recoveries": [{"age": "young"}, {"groups": ["young", "adult"]}, {"times": [2001, 2002, 2003]}],
    "site_captures": [{"time_unit": "week"}, {"select": {"site": "north"}}],
    "spatial_captures": [
        {"detector": "multi"},
        {"occasions": 4},
        {"binary_usage": True},
        {"species_column": "session"},
    ],
}


def choices(kind: str) -> list[dict[str, object]]:
    return ANY_READER + OWN_KEYWORDS[kind]


def read(kind: str, data: bytes, folder: Path) -> None:
    """Raises whatever should not come out of the reader, which includes others' warnings."""
    keywords = choices(kind)[data[0] % len(choices(kind))] if data else {}
    contents = data[1:].partition(NEXT_FILE)[::2] if kind.endswith("captures") else [data[1:]]
    paths = [folder / f"{number}.txt" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    with warnings.catch_warnings(action="error"), suppress(DataError):
        warnings.simplefilter("ignore", DataWarning)
        str(getattr(readers, f"read_{kind}")(*paths, **keywords))
