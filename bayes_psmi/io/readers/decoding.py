"""From the bytes of a text file to its text."""

import codecs
import re

from bayes_psmi.errors import InputError, Note, doubt

# The UTF-32 marks come first, because one of them begins like a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_REMEDY = 'Give the encoding, as in encoding="cp1250", or save the file as UTF-8.'


def decode(data: bytes, encoding: str | None) -> tuple[str, list[Note]]:
    """Follow the option or what the file shows; else try UTF-8, then Western Windows."""
    encoding = encoding or _evident_encoding(data)
    if encoding is not None:
        return _decoded(data, encoding).removeprefix("\ufeff"), []
    if data.decode("utf-8", errors="ignore").isascii() and not data.isascii():
        text = _decoded(data, "cp1252")
        letters = "".join(dict.fromkeys(re.findall(r"[^\x00-\x7f]", text)))[:12]
        note = doubt(
            f"The file is not UTF-8, and was read as Western European Windows text, with the "
            f'letters {letters!r}. Confirm it with encoding="cp1252", or give another encoding.'
        )
        return text, [note]
    # A mixture of UTF-8 and a code page is refused: either reading would split a level in two.
    return _decoded(data, "utf-8"), []


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="ignore").count("\n") + 1
        raise InputError(
            f"Line {line} has the byte 0x{error.object[error.start]:02X}, which is not "
            f"{encoding} text. {_REMEDY}"
        ) from None
