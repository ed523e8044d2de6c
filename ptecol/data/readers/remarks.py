"""The comments in which our writers keep what MARK's and secr's formats have no place for.

Each is a line such as ``/* ptecol groups: male female */``, whose words are percent-encoded.
"""

import re
from urllib.parse import unquote

from ptecol.data.readers.limits import MAX_LINE_LENGTH
from ptecol.data.readers.source import Source

REMARK = re.compile(r"(?:/\*|#) ptecol (\w+):(.*)\n")


def read_remarks(source: Source) -> dict[str, list[str]]:
    """Those that open the file."""
    remarks: dict[str, list[str]] = {}
    place = 0
    while not source.is_workbook and (found := REMARK.match(source.text, place, MAX_LINE_LENGTH)):
        remarks[found[1]] = [unquote(word) for word in found[2].partition("*/")[0].split()]
        if len(set(remarks[found[1]])) < len(remarks[found[1]]):
            line = 1 + source.text.count("\n", 0, place)
            raise source.error("This comment gives one name twice. Correct or delete it.", line)
        place = found.end()
    return remarks
