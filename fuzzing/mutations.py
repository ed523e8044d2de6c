"""Changes that leave a file a table: to a cell, a column or a row."""

import random
import re

from ptecol.cli.file_kinds import KNOWN_KEYS

NAMES = sorted(
    {*KNOWN_KEYS, "lost", "group", "usage", "trap", "session", "total", "u1", "y1", "dead"}
)
VALUES = [
    *("NA", "NONE", "TRUE", "#DIV/0!", "'=a", "%FF", "²", "٣", "\r", "\ufeff", ".", "-", "/"),
    *("/*", "*/", "recovery matrix group=", "sep=", "# ptecol covariates: ", "young", "01"),
    *("0", "1", "2", "-0", "-1", "0.5", "1,200", "1E+04", "999", "43894", "9" * 20),
    *("-1e308", "1e308", "-9e99", "9e99", "1e-320", "1000000000", "2001", "9999", "20010304"),
    *("2001-03-04", "01/02/2001", "1700-01-01", "2199-12-31", "2001-03-04T23:59"),
    *("98", "00", "5.03", "1.1", "2_1", "200111", "21-03-25"),
]
SEPARATOR = re.compile(rb"([,;\t ])")


def mutate_cells(data: bytes, seed: int) -> bytes:
    """The first byte, which chooses the keywords, stays."""
    rng = random.Random(seed)
    rows = [SEPARATOR.split(line) for line in data[1:].split(b"\n")]
    at = rng.randrange(len(rows))
    row = rows[at]
    # The cells are at the even places, between the separators.
    place = 2 * rng.randrange(len(row) // 2 + 1)
    name, value = rng.choice(NAMES).encode(), rng.choice([*VALUES, ""]).encode()
    table = [each for each in rows if len(each) == len(row)]
    match rng.randrange(10):
        case 0:
            table[0][place] = name
        case 1:
            for each in table[1:]:
                each[place] = value
        case 2:
            for each in table:
                del each[max(place - 1, 0) : max(place + 1, 2)]
        case 3:
            for each in table:
                each += [*each[1:2], name if each is table[0] else each[place]]
        case 4:
            rows.insert(rng.randrange(len(rows) + 1), row)
        case 5:
            del rows[at]
        case 6:
            # Some faults need two extremes, such as the first date and the last.
            first = rng.randrange(len(VALUES))
            for number, each in enumerate(table[1:]):
                each[place] = VALUES[(first + number) % len(VALUES)].encode()
        case _:
            row[place] = value
    return data[:1] + b"\n".join(map(b"".join, rows))
