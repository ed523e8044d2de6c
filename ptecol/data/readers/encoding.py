"""Turn the bytes of a text file into text."""

import codecs
import re
import unicodedata

from ptecol.core.errors import DataError

# UTF-32 comes first, because its mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")
FULL_WIDTH = re.compile("[\xa0\u3000\uff01-\uff5e]+")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
PIECE = re.compile(r"(?s).{1,200}[^\x00-\x7f]{0,100}")
# In a quoted cell that is guarded as a formula, a carriage return belongs to the label.
RETURN = re.compile("(\"'+\r)|\r")
DETECTOR_SAMPLE = 200_000
NOT_TEXT = "This is not a text file or an .xlsx workbook. Save the data as CSV."


def decode(content: bytes, encoding: str | None) -> tuple[str, str, str | None]:
    """Return the text, its encoding, and a note if that had to be guessed."""
    if content.startswith(OLD_EXCEL):
        raise DataError("This is an old .xls or a locked workbook. Save it as .xlsx or CSV.")
    known = encoding or _evident_encoding(content)
    note = None
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if known:
            raise DataError(
                f"The file is not valid {known}. Save it as UTF-8, or give its encoding=."
            ) from None
        text, known, note = _guess(content)
    # DOS programs end a file with Ctrl-Z.
    text = tidy(text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n"))
    _check_is_text(text)
    if not text or text.isspace():
        raise DataError("The file is empty. Export the data again.")
    if "'\r" in text and "\n" in text:
        text = RETURN.sub(lambda found: found[1] or "\n", text)
    else:
        text = text.replace("\r", "\n")
    return text, known or "utf-8", note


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


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows as a zero beside each digit and separator.
    head = content[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guess(content: bytes) -> tuple[str, str, str]:
    _check_is_text(content.rstrip(b"\x1a").decode("latin-1"))
    as_utf8 = content.decode(errors="replace")
    beyond_ascii = len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore"))
    if 3 * as_utf8.count("\ufffd") <= beyond_ascii:
        line = 1 + as_utf8.count("\n", 0, as_utf8.index("\ufffd"))
        raise DataError(
            f"The file is mostly UTF-8, but line {line} is not, so one label could be read as "
            "two. Retype that line and save as UTF-8, or give encoding=."
        )
    encoding = "cp1252"
    # Western accents come singly, and are too few for a detector to tell code pages apart.
    if found := re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content):
        from charset_normalizer import from_bytes

        # Whole lines, so that no character is cut in two.
        first = content.rfind(b"\n", 0, max(found.start() - DETECTOR_SAMPLE, 0)) + 1
        last = content.find(b"\n", found.end() + DETECTOR_SAMPLE)
        best = from_bytes(content[first : None if last < 0 else last]).best()
        if best is None:
            raise DataError("The encoding is unknown. Save the file as UTF-8, or give encoding=.")
        encoding = best.encoding
    text = content.decode(encoding, errors="replace")
    start = next(re.finditer(r"[^\x00-\x7f]|\Z", text)).start()
    example = text[max(start - 5, 0) : start + 8]
    note = (
        f"The file is not UTF-8, and was read as {encoding}, giving {example!r}. "
        "If that is garbled, give encoding=."
    )
    return text, encoding, note
