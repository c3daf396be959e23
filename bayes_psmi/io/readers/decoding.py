"""From the bytes of a text file to its text."""

import codecs
from collections.abc import Iterable

from bayes_psmi.messages import Note, doubt, refusal, say

# The UTF-32 marks come first, because one of them begins like a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_REMEDY = say('Give the encoding, as in {encoding="cp1250"}, or save the file as UTF-8.')


def decode(data: bytes, encoding: str | None) -> tuple[str, list[Note]]:
    """Follow the option or what the file shows; else try UTF-8, then Western Windows."""
    encoding = encoding or _evident_encoding(data)
    if encoding is not None:
        return _decoded(data, encoding).removeprefix("\ufeff"), []
    if _is_code_page(data):
        return _decoded(data, "cp1252"), [_code_page_doubt(_high_bytes(data))]
    # A mixture of UTF-8 and a code page is refused: either reading would split a level in two.
    return _decoded(data, "utf-8"), []


class BlockDecoder:
    """``decode`` for a file that begins with ``start``, and comes in blocks of whole lines."""

    def __init__(self, start: bytes, encoding: str | None) -> None:
        self._encoding = encoding or _evident_encoding(start)
        self._unmarked = codecs.lookup(self._encoding or "utf-8").name.removesuffix("-sig")
        self._code_page: bool | None = None
        self._letters: dict[int, None] = {}

    @property
    def extends_ascii(self) -> bool:
        """Whether ASCII bytes always stand for themselves, without which lines cannot be cut."""
        return self._unmarked.startswith(("utf-8", "ascii", "cp125", "iso8859", "mac-roman"))

    def decode(self, data: bytes, first_line: int) -> str:
        if self._encoding is not None:
            if first_line == 1:
                return decode(data, self._encoding)[0]
            return _decoded(data, self._unmarked, first_line)
        if self._code_page is None and not data.isascii():
            self._code_page = _is_code_page(data)
        if not self._code_page or data.isascii():
            return _decoded(data, "utf-8", first_line)
        if not _is_code_page(data):
            raise refusal("It mixes UTF-8 with another encoding. {remedy}", remedy=_REMEDY)
        self._letters |= _high_bytes(data)
        return _decoded(data, "cp1252", first_line)

    def notes(self) -> list[Note]:
        """What ``decode`` would say of the blocks so far."""
        return [_code_page_doubt(self._letters)] if self._code_page else []


def _is_code_page(data: bytes) -> bool:
    return not data.isascii() and data.decode("utf-8", errors="ignore").isascii()


def _high_bytes(data: bytes) -> dict[int, None]:
    """The bytes beyond ASCII, in the order in which they first occur."""
    return dict.fromkeys(data.translate(None, bytes(range(128))))


def _code_page_doubt(high_bytes: Iterable[int]) -> Note:
    return doubt(
        "guessed_encoding",
        "The file is not UTF-8, and was read as Western European Windows text, with the letters "
        '{letters!r}. Confirm it with {encoding="cp1252"}, or give another encoding.',
        letters=bytes(high_bytes)[:12].decode("cp1252", errors="ignore"),
    )


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _decoded(data: bytes, encoding: str, first_line: int = 1) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="ignore").count("\n") + first_line
        fault = f"Line {line} has the byte 0x{error.object[error.start]:02X}"
        fault += f", which is not {encoding} text."
        raise refusal("{fault:text} {remedy}", fault=fault, remedy=_REMEDY) from None
