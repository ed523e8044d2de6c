"""Turn the bytes of a text file into text."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from ptecol.core.errors import DataError

ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")
FULL_WIDTH = re.compile("[\xa0\u3000\uff01-\uff5e]+")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
PIECE = re.compile(r"(?s).{1,200}[^\x00-\x7f]{0,100}")
# In a quoted cell that is guarded as a formula, a carriage return belongs to the label.
RETURN = re.compile("(\"'+\r)|\r")
NOT_TEXT = (
    "This is not a text file or an .xlsx workbook, or it has an unusual encoding. Save the data "
    "as CSV in UTF-8, or give encoding=."
)


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text, with every line ending in a bare newline, and its encoding."""
    if content.startswith(OLD_EXCEL):
        raise DataError("This is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    if encoding:
        try:
            text = content.decode(encoding)
        except LookupError:
            raise DataError(
                f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'."
            ) from None
        except UnicodeError:
            raise DataError(
                f"The file is not valid {encoding}. Save it as UTF-8, or give its encoding=."
            ) from None
    else:
        # With no sample to score, the first encoding that fits wins. The scores are made for
        # prose: by them, a small table in UTF-8 can pass for Windows-1252.
        match = from_bytes(
            content, cp_isolation=ENCODINGS, steps=1, chunk_size=0, preemptive_behaviour=False
        ).best()
        if match is None:
            raise DataError(NOT_TEXT)
        text, encoding = str(match), codecs.lookup(match.encoding).name
    # DOS programs end a file with Ctrl-Z.
    text = tidy(text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n"))
    _check_is_text(text)
    if not text or text.isspace():
        raise DataError("The file is empty. Export the data again.")
    if "'\r" in text and "\n" in text:
        text = RETURN.sub(lambda found: found[1] or "\n", text)
    else:
        text = text.replace("\r", "\n")
    return text, encoding


def tidy(text: str) -> str:
    """Make text that looks the same compare the same."""
    if text.isascii():
        return text
    text = FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return PIECE.sub(lambda found: unicodedata.normalize("NFC", found[0]), INVISIBLE.sub("", text))


def _check_is_text(text: str) -> None:
    if not (found := CONTROL.search(text)):
        return
    around = text[max(found.start() - 1000, 0) : found.start() + 1000]
    if "\n" not in around or 20 * len(CONTROL.findall(around)) > len(around):
        raise DataError(NOT_TEXT)
    line = 1 + text.count("\n", 0, found.start())
    raise DataError(
        f"There is a control character ({found[0]!r}) on line {line}. Delete it; or if this is "
        "not a text file, save the data as CSV."
    )
