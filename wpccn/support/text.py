"""From bytes to text, in the encodings that editors and spreadsheets save."""

import codecs
import re

from wpccn.support.errors import InputError, brief, note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Another code page read as Windows-1252 shows as runs of accented letters or as stray symbols.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ÿŒœŠšŽžµ°\u2013\u2014\u2019\xa0]")


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed.

    A guess is Windows-1252. It only matters for names: pass those to `confirm_guess`.
    """
    encoding = encoding or _marked_encoding(content)
    guessed = False
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown text encoding {encoding!r}") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the text is not valid {encoding} ({error})") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\x00" in text:
        raise InputError("this is not a text file: it contains zero bytes")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4:  # mostly ASCII, stored as UTF-16 with no mark
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def confirm_guess(texts: dict[str, str], remedy: str) -> None:
    """Accept text from a guessed encoding if it reads as Western European. `texts` maps each to its place."""
    accented = [text for text in texts if not text.isascii()]
    for text in accented:
        if _NOT_WESTERN.search(text):
            raise InputError(
                f"{texts[text]}: the file is not UTF-8, and {brief(text)} does not look like "
                f"Windows-1252, so its encoding is unknown; {remedy}"
            )
    if accented:
        note(f"the file is not UTF-8; it was read as Windows-1252, giving {brief(accented[0])}")


def spreadsheet_text(name: str) -> str:
    """A name for a CSV cell: a leading apostrophe stops a spreadsheet from running it as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "'")) else name
