"""Labels in MARK's and secr's files, which have no quotes. See `ptecol.data.readers.remarks`."""

import re
from collections.abc import Iterable

NOT_IN_WORDS = re.compile(r"[^\w.+=:@()-]")
NOT_IN_COMMENTS = re.compile(r"[*/;%\x00-\x1f]|[^\S ]|^ | $")
ESCAPED = "ptecol escaped: percent-encoding"


def as_word(label: str) -> str:
    """Without spaces or punctuation that could end a field: 'a b' becomes a%20b."""
    return NOT_IN_WORDS.sub(_percent_encoded, label)


def as_comment(label: str) -> str:
    """On one line, and without what ends a comment or a record."""
    return f"/* {NOT_IN_COMMENTS.sub(_percent_encoded, label)} */"


def remark(subject: str, labels: Iterable[object]) -> str:
    """The text of a comment that our readers understand."""
    return " ".join([f"ptecol {subject}:", *(as_word(str(label)) for label in labels)])


def _percent_encoded(found: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in found[0].encode())
